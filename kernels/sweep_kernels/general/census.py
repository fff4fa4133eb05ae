"""The census of one parameter point by pilots, and its extension by what the capture finds later."""

import numpy as np

from sweep_kernels.attractors import (
    no_attractors,
    no_boxes,
    no_ellipsoids,
    no_equilibria,
    no_intervals,
    no_tubes,
)
from sweep_kernels.equilibria import find_equilibria
from sweep_kernels.general.flow import Flow
from sweep_kernels.general.following import follow
from sweep_kernels.general.ledger import Ledger, entry_of
from sweep_kernels.general.shooting import lap_of
from sweep_kernels.geometry import directions, spread_evenly
from sweep_kernels.results import (
    AT_REST,
    DIVERGED,
    ORBIT_SAMPLES,
    UNDECIDED,
    Attractors,
    CaptureSets,
    Census,
    Cycles,
    Equilibria,
    Kind,
)
from sweep_kernels.stability import linearise

PILOTS = 512  # they miss a basin that fills 1% of the box less than once in a hundred times
UNSTABLE_SOURCES = (
    32  # at most this many unstable equilibria send out a pilot each; small attractors lie near them
)
NUDGE = 1e-3  # of the box: how far from them those pilots start


def _cycles(flow: Flow, attractors: Attractors, orbits: bool) -> Cycles:
    own = attractors[(attractors.kind == Kind.CYCLE) & attractors.interior]
    orbit = np.zeros((len(own), ORBIT_SAMPLES * orbits, flow.system.size), np.float32)
    for k in range(len(own) * orbits):
        lap = flow.state(lap_of(flow, flow.launch(own.state[[k]]), own.period[k]).y)
        orbit[k] = lap[np.linspace(0, len(lap) - 1, ORBIT_SAMPLES).astype(int)]
    return Cycles(
        own.state,
        own.period,
        np.exp(own.exponent * own.period),
        np.ones(len(own), bool),
        own.low,
        own.high,
        orbit,
    )


def _innermost_first(cycles: Cycles) -> Cycles:
    return cycles[np.argsort(cycles.high[:, 0] - cycles.low[:, 0], kind="stable")]


def _with_sinks(flow: Flow, equilibria: Equilibria, attractors: Attractors) -> Equilibria:
    """The equilibria, followed by the attracting ones that Newton's method had missed."""
    sinks = attractors[(attractors.kind == Kind.EQUILIBRIUM) & attractors.interior & (not flow.system.forced)]
    lost = flow.populations & (equilibria.state == 0)
    listed = no_attractors((len(equilibria),), flow.system.size).replace(state=equilibria.state, lost=lost)
    state = sinks.state[[entry_of(flow, listed, sinks[[k]], False) is None for k in range(len(sinks))]]
    if not len(state):
        return equilibria
    return Equilibria.concatenate(
        [equilibria, linearise(flow.system, flow.point, np.zeros(len(state), int), state).equilibria()]
    )


def general_census(flow: Flow, orbits: bool) -> Census:
    system, point, size = flow.system, flow.point, flow.system.size
    ledger = Ledger(
        flow,
        no_equilibria((0,), size),
        no_attractors((0,), size),
        no_ellipsoids((0,), size),
        no_tubes((0,), size),
    )
    starts, full = point.low + spread_evenly(0, PILOTS, size) * flow.width, False
    if not system.forced:
        roots, (full,) = find_equilibria(system, point)
        linear = linearise(system, point, roots.point, roots.state)
        ledger.equilibria = linear.equilibria()
        ledger.add_equilibria(linear[np.all(linear.spectrum.real <= 0, -1)])
        sources = linear.state[np.any(linear.spectrum.real > 0, -1) & ~linear.absent.any(-1)][
            :UNSTABLE_SOURCES
        ]
        nudged = sources + NUDGE * (directions(size, 7)[-1]) * np.where(flow.populations, sources, flow.width)
        starts = np.vstack([starts, nudged[np.all((nudged > point.low) & (nudged < point.high), -1)]])
    starts = starts[np.all(~flow.populations | (starts > point.threshold), -1)]
    fate = follow(ledger, flow, starts)
    sets = CaptureSets(
        ledger.ellipsoids[None], no_boxes((1, 0), size), no_intervals((1, 0)), ledger.tube_table()[None]
    )
    return Census(
        _with_sinks(flow, ledger.equilibria, ledger.attractors)[None],
        _innermost_first(_cycles(flow, ledger.attractors, orbits))[None],
        ledger.attractors[None],
        sets,
        *(
            np.array([flag])
            for flag in (
                np.any(fate == DIVERGED),
                np.any(fate == AT_REST),
                np.any(fate == UNDECIDED),
                full or ledger.full,
            )
        ),
    )


def _used(census: Census) -> tuple[Equilibria, Cycles, Attractors]:
    equilibria, cycles, attractors = census.equilibria[0], census.cycles[0], census.attractors[0]
    return (
        equilibria[equilibria.type >= 0],
        cycles[~np.isnan(cycles.period)],
        attractors[attractors.kind >= 0],
    )


def ledger_of(flow: Flow, census: Census) -> Ledger:
    """From the census of a single point."""
    (equilibria, _, attractors), ellipsoids, tubes = (
        _used(census),
        census.sets.ellipsoids[0],
        census.sets.tubes[0],
    )
    # A planar census leaves a focus to its section, which a ledger cannot use. The pilots make their own.
    usable = (ellipsoids.fate >= 0) & (not flow.system.planar)
    return Ledger(flow, equilibria, attractors, ellipsoids[usable], tubes[tubes.fate >= 0])


def extended(flow: Flow, census: Census, found: Attractors, orbits: bool) -> tuple[Census, list[int]]:
    """The census of a single point with more attractors, and the entry of each."""
    (equilibria, cycles, attractors), entries = _used(census), []
    before = len(attractors)
    for k in range(len(found)):
        entry = entry_of(flow, attractors, found[[k]], False)
        if entry is None:
            entry, attractors = len(attractors), Attractors.concatenate([attractors, found[[k]]])
        attractors.interior[entry] |= found.interior[k]
        entries.append(entry)
    cycles = _innermost_first(Cycles.concatenate([cycles, _cycles(flow, attractors[before:], orbits)]))
    equilibria = _with_sinks(flow, equilibria, attractors[before:])
    return census.replace(
        equilibria=equilibria[None], cycles=cycles[None], attractors=attractors[None]
    ), entries
