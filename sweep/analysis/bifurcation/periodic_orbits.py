"""Cycles as the roots of a shooting problem in which the parameter of a grid line is one more unknown."""

from dataclasses import dataclass

import numpy as np

from sweep.analysis.bifurcation.grid import Grid
from sweep_kernels.integration.flow import Flow
from sweep_kernels.periodic import floquet
from sweep_kernels.periodic.shooting import bordered
from sweep_kernels.system import MOST_POINTS
from sweep_kernels.table import Table

PERIOD, PARAMETER = -2, -1  # among the unknowns, after the states
CLOSED = 1e-8  # of the box: a gap that is a hundred times the tolerance of a step, and so above its noise
MOST_ITERATIONS = 6  # a guess that needs more is so far off that it may reach another cycle
NUDGE = 1e-5  # of the range, for the derivative by the parameter; its error only slows Newton's method
MOTIONLESS = 1e-5  # of the box in a period: an orbit this slow is an equilibrium, which has every period
TRIVIAL = 0.01  # the largest error of the multiplier 1 along the flow at which the others are believed
BATCH = MOST_POINTS // 8  # orbits; a flow over more parameter points would be compiled again


@dataclass(frozen=True)
class Orbits(Table):
    """Cycles, or guesses of them.

    The unknowns are a state on the cycle, the logarithm of its period, and its place as a share of the line.
    Populations and amounts that dip count by their logarithms, and other states in widths of the box.
    Under forcing the period is in periods of the forcing, and stays as it is.
    """

    line: np.ndarray
    unknowns: np.ndarray  # (orbit, state + 2)
    lost: np.ndarray  # (orbit, state) bool: the absent populations, whose unknowns stay 0
    dips: np.ndarray  # (orbit, state) bool
    low: np.ndarray  # (orbit, state): a box that does not move with the parameter
    high: np.ndarray
    stiff: np.ndarray  # bool
    steps: np.ndarray  # that a lap is expected to take
    tangent: np.ndarray  # (orbit, state + 2): the unit vector along the family of cycles
    multiplier: np.ndarray  # complex: the leading one; NaN if the orbit is no cycle
    extent: (
        np.ndarray
    )  # (orbit, 2 · state): the least and greatest states in widths of the box, whatever the phase


def along_of(grid: Grid, orbits: Orbits) -> np.ndarray:
    return orbits.unknowns[:, PARAMETER] * grid.length(orbits.line)


def _problem(grid: Grid, orbits: Orbits, along: np.ndarray) -> tuple[Flow, floquet.Arcs]:
    system = grid.model.system
    points = grid.points_on(orbits.line, along).replace(low=orbits.low, high=orbits.high)
    scaled = orbits.unknowns[:, :PERIOD]
    y = np.where(orbits.dips, np.exp(scaled), scaled * np.where(system.populations, 1.0, points.width))
    period = np.exp(orbits.unknowns[:, PERIOD])
    period = np.rint(period) * points.forcing_period if system.forced else period
    arcs = floquet.Arcs(
        wanted=np.ones(len(orbits), bool),
        point=np.arange(len(orbits)),
        y=np.where(orbits.lost, -np.inf, y),
        dips=orbits.dips,
        stiff=orbits.stiff,
        duration=period,
        budget=4.0 * orbits.steps + 256,
        tolerance=np.full(len(orbits), floquet.PRECISE),
    )
    return Flow(system, points), arcs


def periods_of(grid: Grid, orbits: Orbits) -> np.ndarray:
    return _problem(grid, orbits, along_of(grid, orbits))[1].duration


def gaps_half_way(grid: Grid, orbits: Orbits) -> np.ndarray:
    """How far each cycle is from closing after half its period. Under forcing that must be whole periods."""
    flow, arcs = _problem(grid, orbits, along_of(grid, orbits))
    gap = abs(floquet.monodromy(flow, arcs.replace(duration=arcs.duration / 2)).gap).max(-1)
    is_odd = grid.model.system.forced & (np.rint(np.exp(orbits.unknowns[:, PERIOD])) % 2 == 1)
    return np.where(is_odd, np.inf, gap)


def _newton_step(grid: Grid, orbits: Orbits, normal: np.ndarray) -> tuple[Orbits, np.ndarray]:
    """The orbits after one step across `normal`, and the gaps that they had before."""
    system = grid.model.system
    along = along_of(grid, orbits)
    flow, arcs = _problem(grid, orbits, along)
    lap = floquet.monodromy(flow, arcs)
    length = grid.length(orbits.line)
    nudge = grid.cells(orbits.line, NUDGE) * np.where(along < 0.5, 1, -1)
    nudged = floquet.monodromy(*_problem(grid, orbits, along + nudge)).gap
    motion = lap.slope * arcs.duration[:, None]
    speed = np.linalg.norm(motion, axis=-1)

    matrix = np.zeros((len(orbits), system.size + 2, system.size + 2))
    matrix[:, :PARAMETER, :PARAMETER] = bordered(system, lap.matrix, motion)
    matrix[:, :PERIOD, PARAMETER] = (nudged - lap.gap) * (length / nudge)[:, None]
    matrix[:, PARAMETER] = normal
    error = np.linalg.norm(np.einsum("rij,rj->ri", lap.matrix, motion) - motion, axis=-1)
    is_cycle = system.forced | ((speed > MOTIONLESS) & (error < TRIVIAL * speed))
    is_finite = np.asarray(np.isfinite(matrix).all((1, 2)))
    inverse = np.linalg.pinv(np.where(is_finite[:, None, None], matrix, 0.0))
    gap = np.where(is_finite, abs(lap.gap).max(-1), np.nan)
    tangent = inverse[..., PARAMETER]
    after = orbits.replace(
        unknowns=orbits.unknowns - np.einsum("rij,rj->ri", inverse[..., :PERIOD], np.nan_to_num(lap.gap)),
        steps=np.where(is_finite, lap.age, orbits.steps),
        tangent=tangent / np.linalg.norm(tangent, axis=-1, keepdims=True),
        multiplier=np.where(is_cycle & (gap < CLOSED), lap.leading_multiplier, np.nan),
        extent=np.hstack([flow.state(own) / flow.points.width for own in (lap.low, lap.high)]),
    )
    return after, gap


def corrected(grid: Grid, guesses: Orbits, normal: np.ndarray) -> Orbits:
    """The cycle in the hyperplane through each guess, by Newton's method. Tangents point along `normal`."""
    orbits = guesses[np.arange(len(guesses))]
    for first in range(0, len(orbits), BATCH):
        todo = np.arange(first, min(first + BATCH, len(orbits)))
        before = np.full(len(todo), np.inf)
        for _ in range(MOST_ITERATIONS):
            after, gap = _newton_step(grid, orbits[todo], normal[todo])
            orbits.put(todo, after)
            is_near = abs(after.unknowns - guesses.unknowns[todo]).max(-1) < 1
            goes_on = (gap >= CLOSED) & (gap < before) & is_near
            todo = todo[goes_on]
            before = gap[goes_on]
            if not len(todo):
                break
    return orbits
