"""Capture sets for the sinks on a switch or close beside one, where no Lyapunov ellipsoid holds.

Trials start on a ladder of shells round such a sink. Its capture set lies within the widest shell up to which
all of them close in on it.
"""

import numpy as np

from sweep_kernels.coordinates.domain import is_at_home
from sweep_kernels.equilibria.attractors import of_equilibria
from sweep_kernels.equilibria.ellipsoids import CLEARANCE
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.equilibria.switched import is_on_a_switch, is_pseudo, nearest_switch
from sweep_kernels.general.entries import with_attractors, with_ellipsoids
from sweep_kernels.geometry import difference, directions
from sweep_kernels.integration.flow import Flow
from sweep_kernels.results import FLYING, Census, Ellipsoids, no_census
from sweep_kernels.settings import TRIALS, Effort

BESIDE = 1e-3  # of the box; a sink that is further from every switch has room for an ellipsoid
WIDEST, RATIO = 0.08, 4.0  # of the box: the first shell; and of each shell to the next
SHELLS, WINDING_SHELLS = 7, 3  # round a fused focus, a shell of radius r takes about 1/r laps
RARE_UNIT = 4.0  # times a rare population's level: the length that counts as 1 along it
MARGIN = 0.5  # of the widest shell, for whatever lies between its trials
SETTLING, LEG = 1024, 512  # steps; a trial that is not taken by then must shrink from one leg to the next
SHRINKING = 0.999
TOLERANCE = 1e-7


def _close_in(flow: Flow, targets: Ellipsoids, row: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each trial. The flow has a parameter point for each target."""
    empty = no_census(len(targets), flow.system.size)
    alone = flow.against(empty.replace(sets=empty.sets.replace(ellipsoids=targets[:, None])))
    lanes = alone.fly(flow.launch(row, starts), SETTLING, tolerance=TOLERANCE)
    passes, slow = lanes.fate >= 0, np.flatnonzero(lanes.fate == FLYING)
    lanes = lanes[slow]
    reaches = []
    for _ in range(2):
        track = flow.free.track(lanes, LEG, 0, tolerance=TOLERANCE)
        ends = flow.state(np.array([track.instruments.low, track.instruments.high]))
        offsets = difference(flow.system, ends, targets.centre[row[slow]]) / flow.points.width[row[slow]]
        reaches.append(abs(offsets).max((0, 2)))
        lanes = track.lane
    passes[slow] = (lanes.fate == FLYING) & (reaches[1] < SHRINKING * reaches[0])
    return passes


def with_sinks_at_switches(flow: Flow, census: Census, linear: Linearised, effort: Effort) -> Census:
    """The census with those of the equilibria that attract, if only within a face, and lie at a switch."""
    system, points, size = flow.system, flow.points, flow.system.size
    depleted = flow.populations & ~linear.absent & (linear.state < points.threshold[linear.point])
    linear = linear[~depleted.any(-1) & np.all(linear.absent | (linear.spectrum.real < 0), -1)]
    if not len(linear):
        return census
    width = points.width[linear.point]
    unit = np.where(flow.populations & ~linear.absent, np.minimum(width, RARE_UNIT * linear.state), width)
    normal, distance = nearest_switch(system, points, linear, unit)
    near = is_pseudo(linear.spectrum) | (distance < BESIDE)
    if not near.any():
        return census
    linear, unit, normal = linear[near], unit[near], normal[near]
    invaders = linear.absent & (linear.spectrum.real >= 0)
    winds = np.isinf(linear.spectrum.imag).any(-1)

    others = np.linalg.norm(
        difference(system, census.equilibria.state[linear.point], linear.state[:, None]) / unit[:, None],
        axis=-1,
    )
    widest = np.minimum(WIDEST, CLEARANCE * np.min(others, -1, where=others > 0, initial=np.inf))
    shells = np.where(winds, WINDING_SHELLS, SHELLS)

    def ellipsoids(row: np.ndarray, radius: np.ndarray) -> Ellipsoids:
        """Orbits round a fused focus leave the switch only by the square of their radius."""
        flattening = np.where(winds[row], 1 / radius - 1, 0.0)[:, None, None]
        shape = np.eye(size) + flattening * normal[row, :, None] * normal[row, None]
        shape = shape / (radius[:, None] * unit[row])[:, None]
        return Ellipsoids(
            np.zeros(len(row), np.int16), linear.state[row], shape, invaders[row], invaders[row] & False
        )

    row, shell = np.nonzero(np.arange(SHELLS) < shells[:, None])
    ways = directions(size, size * (TRIALS.at_a_switch if effort.tries_sets else TRIALS.fewest // 2))
    offsets = ways @ np.linalg.inv(ellipsoids(row, widest[row] / RATIO**shell).shape).mT
    has_one_side = (flow.populations | flow.amounts[linear.point]) & (linear.state == 0)
    starts = linear.state[row, None] + np.where(has_one_side[row, None], abs(offsets), offsets)
    every = np.arange(len(linear))
    innermost = ellipsoids(every, widest / RATIO**shells)
    trials = np.repeat(row, len(ways)), (starts * ~invaders[row, None]).reshape(-1, size)
    fails = ~_close_in(flow.at(linear.point), innermost, *trials).reshape(len(row), -1).all(-1)
    passed = np.zeros(len(linear), int)  # the widest shell within the last that fails
    np.maximum.at(passed, row[fails], shell[fails] + 1)

    interior = ~invaders.any(-1) & is_at_home(system, points, linear.point, linear.state)
    interior &= (passed < shells) | is_pseudo(linear.spectrum) | ~is_on_a_switch(system, points, linear)
    census, entry = with_attractors(flow, census, linear.point, of_equilibria(linear, interior))
    sets = ellipsoids(every, MARGIN * widest / RATIO**passed).replace(fate=entry.astype(np.int16))
    return with_ellipsoids(census, linear.point[entry >= 0], sets[entry >= 0])
