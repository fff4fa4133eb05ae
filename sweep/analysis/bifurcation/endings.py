"""What ends a cycle that exists on one side of a bracket only."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweep.analysis.bifurcation.connections import encloses, switching
from sweep.analysis.bifurcation.events import Event, nearest_pairs
from sweep_kernels.field import growth
from sweep_kernels.geometry import difference
from sweep_kernels.results import Cycles, Equilibria, EquilibriumType
from sweep_kernels.system import Points, System

TOUCHING = 0.1  # of a cycle's size: a saddle this near ends it, if nothing more is known
CLOSING = 0.7  # where the cycle is known farther from the bracket, its distance must fall to this share
NEARING = 0.3  # and then this near is enough: a saddle that is almost neutral is approached slowly
ROUNDED = 1e-5  # of a cycle's size; an orbit in single precision resolves no smaller distance
WEAK = 1e-4  # |Re λ / Im λ| of a focus round which the census may lose sight of a small cycle
SMALL = 0.05  # of the box, for such a cycle
NEUTRAL_SADDLE = 1e-3  # |λ1 + λ2| / |λ1 - λ2|; below this the saddle does not fix the loop's stability
RIGID = 1e-16  # beside a loop, a cycle with a smaller multiplier folds nearer to it than floats can tell
GRAZING = 1.05  # times the extinction threshold: a cycle that dips this low is ended by the threshold
TWINS = 0.02  # of a cycle's size: saddles this close have just parted, and a cycle cannot pass only one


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
            touched = gap < np.clip(CLOSING * _gaps(system, farther.cycles[twin], states), ROUNDED, NEARING)
    saddles = saddles[np.flatnonzero(touched)[np.lexsort((gap[touched], ~saddles.interior[touched]))]]
    apart = abs(difference(system, saddles.state[:, None], saddles.state)) > TWINS * (cycle.high - cycle.low)
    return saddles[~np.tril(~apart.any(-1), -1).any(-1)]


def _leads_onto_an_edge(system: System, side: Side, saddles: Equilibria) -> np.ndarray:
    """The saddles by which an orbit from the interior may reach an axis or a wall, as a loop must."""
    absent = np.array(system.populations) & (saddles.state == 0)
    invades = absent & (growth(system, side.point[None], np.zeros(len(saddles), int), saddles.state) > 0)
    return ~saddles.interior & ~(invades.any(-1) & (saddles.type == EquilibriumType.SADDLE))


def _loop_saddles(system: System, side: Side, other: Side, row: int) -> Equilibria:
    """The saddles of the loop in which a cycle ends, if it ends in one."""
    touched = _touched(system, side, row)
    if not system.planar:
        return touched
    if touched.interior.any() and not _leads_onto_an_edge(system, side, touched).any():
        touched = touched[touched.interior]
    if len(touched) == 1 and touched.interior[0]:
        return touched
    cycle = side.cycles[row]
    saddles, twins = (own.equilibria[own.equilibria.type == EquilibriumType.SADDLE] for own in (side, other))
    if not len(saddles) or len(saddles) != len(twins):
        return touched
    # Branches from within a cycle switch too, since they lose their limit.
    both = Points.concatenate([side.point[None], other.point[None]])
    saddles = saddles[
        switching(system, both, saddles.state, twins.state) & ~encloses(cycle.orbit, saddles.state)
    ]
    saddles = saddles[saddles.interior] if saddles.interior.any() else saddles
    if not len(saddles):
        return touched
    gap = _gaps(system, cycle, saddles.state)
    return saddles[gap <= max(gap.min() / CLOSING, TOUCHING)]


def _of_loop(system: System, side: Side, cycle: Cycles, saddles: Equilibria) -> Iterator[tuple[str, float]]:
    # In the plane, an axis is one of a boundary saddle's manifolds, so it has no loop of its own.
    if len(saddles) > 1 or (system.planar and not saddles.interior[0]):
        yield "heteroclinic", side.sense
        return
    real = saddles.eigenvalues[0].real
    is_contrary = real.sum() * (1 if cycle.stable else -1) > NEUTRAL_SADDLE * np.ptp(real)
    if system.planar and is_contrary and RIGID < cycle.multiplier < 1 / RIGID:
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


def _named(
    system: System, side: Side, other: Side, rows: list[int], local: list[Event]
) -> Iterator[tuple[str, float]]:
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
    crossings = [event.state for event in local if event.kind == "transcritical"]
    for row in rows:
        cycle, saddles = cycles[row], _touched(system, side, row)
        if grazing[row]:
            yield "unknown", side.sense
        elif folds and _gaps(system, cycle, np.array(folds)).min() < TOUCHING:
            yield "saddle_node_on_cycle", -side.sense
        elif crossings and len(saddles) < 2 and _gaps(system, cycle, np.array(crossings)).min() < TWINS:
            yield "homoclinic", side.sense  # to the saddle that enters here
        elif not len(saddles) and (any(event.kind == "hopf" for event in local) or _is_faint(side, cycle)):
            continue
        elif len(saddles := _loop_saddles(system, side, other, row)):
            yield from _of_loop(system, side, cycle, saddles)
        else:
            yield "unknown", side.sense


def endings(system: System, a: Side, b: Side, local: list[Event]) -> dict[str, float]:
    """The sense of each kind of bifurcation in a bracket, other than the local ones."""
    pairs = dict(nearest_pairs(_apart(a.cycles, b.cycles, a.point.width)))
    lone_a = [row for row in range(len(a.cycles)) if row not in pairs]
    lone_b = [row for row in range(len(b.cycles)) if row not in pairs.values()]
    return dict([*_named(system, a, b, lone_a, local), *_named(system, b, a, lone_b, local)])
