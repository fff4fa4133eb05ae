"""Pseudo-arclength continuation of stable cycles along a line, up to where they lose their stability."""

import numpy as np

from sweep.analysis.bifurcation.grid import Grid
from sweep.analysis.bifurcation.periodic_orbits import PARAMETER, Orbits, corrected

FIRST_STEP, LONGEST_STEP = 0.05, 0.5  # in the unknowns, where a whole line has the length 1
SHORTEST_STEP = 1e-6  # a family that needs less is ending in a loop, in a Hopf point or in noise
MOST_STEPS = 48  # a fold takes about ten, and a period that grows without bound would take any number
# A step that turns more, strays farther or moves the multiplier more may have jumped to another family.
STRAIGHT = 0.95  # the cosine between its tangents
STRAY = 0.2  # of its length, from the prediction
LEAP = 0.3
NEUTRAL = 1e-8  # a multiplier this near the unit circle is on it, to the accuracy of the integration
NEARLY_NEUTRAL = 1e-4  # at a branch point the shooting problem is singular, and nothing nearer may be found
MOST_SECANTS = 12  # the Illinois method takes about five


def excess(orbits: Orbits) -> np.ndarray:
    """Negative for a stable cycle, and NaN for an orbit that is no cycle."""
    return abs(orbits.multiplier) - 1


def last_steps(grid: Grid, cycles: Orbits, goal: np.ndarray) -> tuple[Orbits, Orbits]:
    """Both ends of the step in which a cycle turns unstable, for those that do so before their goal.

    A family that turns back and stays stable has passed the cycle or the equilibrium that it branches from.
    """
    here = cycles[np.arange(len(cycles))]
    beyond = cycles[np.arange(len(cycles))]
    heading = np.sign(goal - here.unknowns[:, PARAMETER])
    step = np.full(len(here), FIRST_STEP)
    todo = np.arange(len(here))
    for _ in range(MOST_STEPS):
        if not len(todo):
            break
        start = here[todo]
        rest = (goal[todo] - start.unknowns[:, PARAMETER]) / start.tangent[:, PARAMETER]
        lands = rest <= step[todo]
        length = np.minimum(step[todo], rest)
        guess = start.replace(unknowns=start.unknowns + length[:, None] * start.tangent)
        at_goal = heading[todo, None] * np.eye(start.tangent.shape[1])[PARAMETER]
        end = corrected(grid, guess, np.where(lands[:, None], at_goal, start.tangent))
        is_good = (
            (np.sum(start.tangent * end.tangent, -1) > STRAIGHT)
            & (np.linalg.norm(end.unknowns - guess.unknowns, axis=-1) < STRAY * length + SHORTEST_STEP)
            & (abs(excess(end) - excess(start)) < LEAP)
        )
        is_stable = excess(end) < 0
        here.put(todo[is_good & is_stable], end[is_good & is_stable])
        beyond.put(todo[is_good & ~is_stable], end[is_good & ~is_stable])
        ahead = np.minimum(
            heading[todo] * (goal[todo] - end.unknowns[:, PARAMETER]),
            heading[todo] * end.tangent[:, PARAMETER],
        )
        step[todo] = np.where(is_good, np.minimum(2 * length, LONGEST_STEP), length / 3)
        todo = todo[np.where(is_good, is_stable & ~lands & (ahead > 0), step[todo] > SHORTEST_STEP)]
    crossed = excess(beyond) >= 0
    return here[crossed], beyond[crossed]


def neutral_between(grid: Grid, stable: Orbits, unstable: Orbits) -> Orbits:
    """The cycles whose multiplier is on the unit circle, by the Illinois method. It is NaN where none is."""
    rows = np.arange(len(stable))
    normal = unstable.unknowns - stable.unknowns
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    other = stable.unknowns.copy()
    other_excess = excess(stable)
    latest = unstable[rows]
    best = unstable[rows]
    todo = rows
    for _ in range(MOST_SECANTS):
        if not len(todo):
            break
        last = latest[todo]
        share = excess(last) / (excess(last) - other_excess[todo])
        guess = last.replace(unknowns=last.unknowns + share[:, None] * (other[todo] - last.unknowns))
        new = corrected(grid, guess, normal[todo])
        crossed = excess(new) * excess(last) < 0
        other[todo] = np.where(crossed[:, None], last.unknowns, other[todo])
        other_excess[todo] = np.where(crossed, excess(last), other_excess[todo] / 2)
        is_better = abs(excess(new)) < abs(excess(best[todo]))
        best.put(todo[is_better], new[is_better])
        latest.put(todo, new)
        todo = todo[abs(excess(new)) > NEUTRAL]
    return best.replace(multiplier=np.where(abs(excess(best)) < NEARLY_NEUTRAL, best.multiplier, np.nan))
