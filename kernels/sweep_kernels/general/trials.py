"""Makes a capture rule of a tube that is no capture set.

An attractor may lie closer to the edge of its basin than any tube is wide. Lanes beyond that edge
then pass through the tube too, but they do not stay, and trials show how long they can linger.
"""

from dataclasses import replace

import numpy as np

from sweep_kernels.general.findings import Tube, rescored
from sweep_kernels.general.flow import ROUND, Swarm

TRIALS = 256  # lanes for each kick
KICKS = (0.3, 1.0, 3.0)  # in radii of the tube
DRAWN_IN = 0.1  # of the trials with the largest kick; a set that draws in fewer is no attractor
FEWEST_HITS = 10  # some ten oscillations
CAUTION = (
    3  # times the longest stay among the trials that left; stays are exponential, so this cubes the odds
)


def calibrated(tube: Tube, seeds: Swarm, steps: int) -> tuple[Tube, float]:
    """The tube with enough hits, and the share of the trials that it draws in.

    `seeds` lie on the attractor.
    """
    metric = tube.cloud.metric
    trials = Swarm.concatenate([metric.kicked(seeds, share * tube.radius, tube.absent) for share in KICKS])
    score, best, visits = np.zeros((3, len(trials)), int)
    rounds = steps // ROUND
    for count in range(rounds):
        trials = metric.flow.advance(trials, ROUND)
        held = tube.holds(trials.y)
        score = rescored(score, held)
        best, visits = np.maximum(best, score), visits + held * (count >= rounds - FEWEST_HITS)
    left = visits == 0
    hits = max(FEWEST_HITS, CAUTION * int(best.max(where=left, initial=0)))
    return replace(tube, hits=hits), float(np.mean(~left[-len(seeds) :]))
