"""Global bifurcations: placed by the whole census, and named by the cycles that exist on one side only."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.analysis.bifurcation.events import Event, nearest_pairs
from sweep.analysis.bifurcation.grid import Grid
from sweep.analysis.bifurcation.lines import Brackets, Portraits, brackets, on_grid, refined
from sweep.analysis.bifurcation.portraits import census_at, cycle_portraits
from sweep.errors import UndecidedWarning
from sweep_kernels.geometry import difference
from sweep_kernels.results import Cycles, Equilibria, EquilibriumType
from sweep_kernels.system import Points, System

# Of the range, with one swept parameter and with two. Within about 1e-9 the census may be undecided.
PLANAR_TOLERANCE = (1e-7, 1e-5)
OTHER_TOLERANCE = (1e-5, 1e-3)  # beyond the plane a census costs a thousand times more
PLANAR_BATCH = 256  # points that cost about as much as a call's overhead
THINNEST = 2  # tolerances: a thinner strip cannot be told from noise, and its two sides are named together
FARTHER = 300  # brackets: from there to the bracket, a cycle's distance to its saddle falls several times
CLOSING = 0.7  # and it must fall at least to this share
TOUCHING = 0.1  # of a cycle's size: no farther from it is a saddle that ends it
ROUNDED = 1e-5  # of a cycle's size; an orbit in single precision resolves no smaller distance
WEAK = 1e-4  # |Re λ / Im λ| of a focus round which the census may lose sight of a small cycle
SMALL = 0.05  # of the box, for such a cycle
NEUTRAL_SADDLE = 1e-3  # |λ1 + λ2| / |λ1 - λ2|; below this the saddle does not fix the loop's stability
GRAZING = 1.05  # times the extinction threshold: a cycle that dips this low is ended by the threshold
MARGINAL = 0.8  # a multiplier that is on its way to 1
VAGUE = 0.25  # cells: a change within a longer undecided stretch is neither placed nor named


@dataclass(frozen=True)
class Side:
    """The census at one end of a bracket, and the cycles farther from it."""

    sense: float
    point: Points
    equilibria: Equilibria
    cycles: Cycles
    farther: "Side | None"


def _gaps(system: System, cycle: Cycles, states: np.ndarray) -> np.ndarray:
    """From each state to a cycle's orbit, in sizes of the cycle."""
    size = np.maximum(cycle.high - cycle.low, np.finfo(float).tiny ** 0.25)
    orbit = cycle.orbit.astype(float)
    offset = difference(system, states[:, None], orbit[:-1]) / size
    chord = difference(system, orbit[1:], orbit[:-1]) / size
    share = np.sum(offset * chord, -1) / np.maximum(np.sum(chord**2, -1), np.finfo(float).eps ** 2)
    return np.linalg.norm(offset - share.clip(0, 1)[..., None] * chord, axis=-1).min(-1)


def _apart(a: Cycles, b: Cycles, width: np.ndarray) -> np.ndarray:
    """Between the extents of cycles of like stability."""
    distance = np.sum((abs(a.low[:, None] - b.low) + abs(a.high[:, None] - b.high)) / width, -1)
    return np.where(a.stable[:, None] == b.stable, distance, np.inf)


def _touched(system: System, side: Side, row: int) -> Equilibria:
    """The saddles on which a cycle closes in as the bracket nears."""
    types, cycle, farther = side.equilibria.type, side.cycles[row], side.farther
    saddles = side.equilibria[(types == EquilibriumType.SADDLE) | (types == EquilibriumType.NON_HYPERBOLIC)]
    gap = _gaps(system, cycle, saddles.state)
    touched = gap < TOUCHING
    if farther is not None and len(farther.equilibria):
        twin = dict(nearest_pairs(_apart(side.cycles, farther.cycles, side.point.width))).get(row)
        if twin is not None:
            moved = difference(system, saddles.state[:, None], farther.equilibria.state) / side.point.width
            states = farther.equilibria.state[np.argmin(abs(moved).sum(-1), -1)]
            touched &= gap < np.maximum(CLOSING * _gaps(system, farther.cycles[twin], states), ROUNDED)
    return saddles[touched]


def _of_loop(system: System, side: Side, cycle: Cycles, saddles: Equilibria) -> Iterator[tuple[str, float]]:
    # In the plane, an axis is one of a boundary saddle's manifolds, so it has no loop of its own.
    if len(saddles) > 1 or (system.planar and not saddles.interior[0]):
        yield "heteroclinic", side.sense
        return
    real = saddles.eigenvalues[0].real
    if system.planar and real.sum() * (1 if cycle.stable else -1) > NEUTRAL_SADDLE * np.ptp(real):
        # The loop gives birth to a cycle of the other stability, which meets this one exponentially soon.
        yield from (("fold_of_cycles", side.sense), ("homoclinic", -side.sense))
    else:
        yield "homoclinic", side.sense


def _is_faint(side: Side, cycle: Cycles) -> bool:
    """Whether a cycle is small and surrounds a focus that is all but neutral."""
    state, values = side.equilibria.state, side.equilibria.eigenvalues
    weak = np.any(abs(values.real) < WEAK * abs(values.imag), -1)
    inside = np.all((state >= cycle.low) & (state <= cycle.high), -1)
    return bool(np.any(weak & inside) and np.all(cycle.high - cycle.low < SMALL * side.point.width))


def _named(system: System, side: Side, rows: list[int], local: list[Event]) -> Iterator[tuple[str, float]]:
    """What ends the cycles that exist on this side only."""
    cycles = side.cycles
    grazing = np.any((side.point.threshold > 0) & (cycles.low < GRAZING * side.point.threshold), -1)
    stable, unstable = (
        [r for r in rows if cycles.stable[r] == own and not grazing[r]] for own in (True, False)
    )
    a, b = cycles[stable], cycles[unstable]
    overlap = np.all((a.low[:, None] < b.high) & (b.low < a.high[:, None]), -1)
    for i, j in nearest_pairs(
        np.where(overlap, _apart(a, b.replace(stable=~b.stable), side.point.width), np.inf)
    ):
        rows = [row for row in rows if row not in (stable[i], unstable[j])]
        yield "fold_of_cycles", side.sense
    folds = [event.state for event in local if event.kind == "fold" and event.sense != side.sense]
    for row in rows:
        cycle = cycles[row]
        if grazing[row]:
            yield "unknown", side.sense
        elif folds and _gaps(system, cycle, np.array(folds)).min() < TOUCHING:
            yield "saddle_node_on_cycle", -side.sense
        elif len(saddles := _touched(system, side, row)):
            yield from _of_loop(system, side, cycle, saddles)
        elif any(event.kind == "hopf" for event in local) or _is_faint(side, cycle):
            continue
        elif system.size + system.forced == 2 and not system.planar and cycle.multiplier > MARGINAL:
            # On a cylinder the unstable partner is not sought, but a multiplier can only be positive.
            yield "fold_of_cycles", side.sense
        else:
            yield "unknown", side.sense


def _sides(grid: Grid, found: Brackets, tolerance: float) -> Iterator[tuple[Side, Side]]:
    step = FARTHER * np.maximum(np.diff(found.ends), grid.cells(found.line, tolerance)[:, None])
    room = abs(found.limits - found.ends) / 2
    along = np.hstack([found.ends, found.ends + np.minimum(step, room) * [-1, 1]])
    points = grid.points_on(np.repeat(found.line, 4), along.ravel())
    census = census_at(grid.model.system, points, orbits=True)

    def side(row: int, farther: Side | None) -> Side:
        equilibria, cycles = census.equilibria[row], census.cycles[row]
        used = equilibria[equilibria.type >= 0], cycles[~np.isnan(cycles.period)]
        return Side(1.0 if row % 2 else -1.0, points[row], *used, farther)

    for row, telling in enumerate(room > step / np.sqrt(FARTHER)):
        a, b = (side(4 * row + k, side(4 * row + k + 2, None) if telling[k] else None) for k in (0, 1))
        yield a, b


def _changes(system: System, a: Side, b: Side, local: list[Event]) -> dict[str, float]:
    """The sense of each kind of bifurcation in a bracket, other than the local ones."""
    pairs = dict(nearest_pairs(_apart(a.cycles, b.cycles, a.point.width)))
    lone_a = [row for row in range(len(a.cycles)) if row not in pairs]
    lone_b = [row for row in range(len(b.cycles)) if row not in pairs.values()]
    if not (lone_a or lone_b or local):
        return {"unknown": 0.0}
    return dict([*_named(system, a, lone_a, local), *_named(system, b, lone_b, local)])


def all_events(
    grid: Grid, portraits: Portraits, known: Brackets | None, local: list[list[Event]]
) -> list[Event]:
    """The local bifurcations, which lie in the `known` brackets, and the global ones."""
    system, events = grid.model.system, [event for own in local for event in own]
    tolerance = (PLANAR_TOLERANCE if system.planar else OTHER_TOLERANCE)[len(grid.axes) - 1]

    def oracle(line: np.ndarray, along: np.ndarray) -> Portraits:
        return cycle_portraits(grid, grid.points_on(line, along))

    samples, batch = on_grid(grid, portraits, known), PLANAR_BATCH if system.planar else 1
    if not len(samples):
        return events
    samples = refined(grid, samples, oracle, tolerance=tolerance, batch=batch, known=known)
    found = brackets(grid, samples, thinnest=THINNEST * tolerance)
    if not len(found := found[found.differs]):
        return events
    on_line, vague = defaultdict(list), 0
    for index, event in enumerate(events):
        on_line[event.line].append(index)
    slack = THINNEST * grid.cells(found.line, tolerance)
    for row, (a, b) in enumerate(_sides(grid, found, tolerance)):
        line, (low, high) = int(found.line[row]), found.ends[row]
        inside = [i for i in on_line[line] if low - slack[row] <= events[i].along <= high + slack[row]]
        changes = _changes(system, a, b, [events[i] for i in inside])
        if changes.pop("saddle_node_on_cycle", None):
            for i in (i for i in inside if events[i].kind == "fold"):
                events[i] = replace(events[i], kind="saddle_node_on_cycle")
        if changes and high - low > VAGUE:
            changes, vague = {"unknown": 0.0}, vague + 1
        events += [Event(kind, line, (low + high) / 2, sense) for kind, sense in changes.items()]
    if vague:
        warnings.warn(
            f"{vague} of the changes lie in stretches where the census is undecided. Each is reported as "
            "`unknown`, at the middle of its stretch.",
            UndecidedWarning,
            stacklevel=3,
        )
    return events
