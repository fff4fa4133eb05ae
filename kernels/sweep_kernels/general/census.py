"""The census beyond the plane: sinks by Newton's method, and all other attractors by pilots."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sweep_kernels.coordinates.domain import in_domain, leaks
from sweep_kernels.equilibria.index import checked_equilibria
from sweep_kernels.equilibria.stability import Linearised, linearise
from sweep_kernels.general.entries import missing_sinks, with_sinks
from sweep_kernels.general.following import BUDGET, Purpose, follow
from sweep_kernels.general.pilots import APERIODIC_AGE
from sweep_kernels.geometry import directions, spread_evenly
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.poles import drains_into_poles
from sweep_kernels.results import (
    FLAGGED_FATES,
    FLYING,
    ORBIT_SAMPLES,
    UNDECIDED,
    Census,
    Cycles,
    Kind,
    no_census,
)
from sweep_kernels.table import rank_within

PILOTS = 512  # they miss a basin that fills 1% of the box less than once in a hundred times
FEW_PILOTS = 128  # a regime map sends no more if all have one fate; they seldom miss a basin of 4%
VANGUARD = 8  # of them go first, so that the others find most capture sets ready
HUGGING = 8  # one in so many starts near the faces of the box; more would thin out the rest
OVERSAMPLING = 32  # a domain that fills less than one part in so many of the box gets fewer pilots
UNSTABLE_SOURCES = 32  # so many unstable equilibria send out pilots; small attractors lie near them
NUDGE = 1e-3  # of the box: how far from them those pilots start

Sampler = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # as `Flow.states_at`


def _beside_unstable(flow: Flow, linear: Linearised) -> tuple[np.ndarray, np.ndarray]:
    """Starts on both sides of each unstable equilibrium. A saddle's two branches may have different fates."""
    sources = linear[np.any(linear.spectrum.real > 0, -1) & ~linear.absent.any(-1)]
    sources = sources[rank_within(sources.point) < UNSTABLE_SOURCES]
    rates, vectors = np.linalg.eig(sources.jacobian)
    way = np.take_along_axis(vectors, rates.real.argmax(-1)[:, None, None], -1)[..., 0]
    # A part of a generic direction takes a start out of any invariant subspace.
    way = way.real + way.imag + directions(flow.system.size, 7)[-1] * NUDGE
    width = flow.points.width[sources.point]
    levels = np.where(flow.populations, sources.state / width, 1.0)
    way = NUDGE * way * width / np.max(abs(way) / levels, -1, keepdims=True)
    point = np.tile(sources.point, 2)
    state = np.vstack([sources.state + way, sources.state - way])
    inside = np.all((state > flow.points.low[point]) & (state < flow.points.high[point]), -1)
    return point[inside], state[inside]


def _pilots(flow: Flow) -> tuple[np.ndarray, np.ndarray]:
    """Their points and states, evenly spread over the part of the box that is in the domain."""
    count = PILOTS * (OVERSAMPLING if flow.system.domain else 1)
    shares = spread_evenly(0, count, flow.system.size)
    # Some start near the faces of the box. Thin tongues that lead to extinction or to infinity lie there.
    shares[VANGUARD::HUGGING] = 1 / (1 + (1 / shares[VANGUARD::HUGGING] - 1) ** 3)
    point = np.repeat(np.arange(len(flow.points)), count)
    state = flow.points.low[point] + np.tile(shares, (len(flow.points), 1)) * flow.points.width[point]
    rows = np.flatnonzero(in_domain(flow.system, flow.points, point, state))
    rows = rows[rank_within(point[rows]) < PILOTS]
    return point[rows], state[rows]


def general_census(flow: Flow, for_basins: bool, known: Census | None = None) -> Census:
    """A census whose tables of cycles and equilibria `completed` has yet to fill.

    It takes the equilibria from the `known` census, if there is one.
    """
    system = flow.system
    points = flow.points
    census = no_census(len(points), system.size).replace(
        leaves=leaks(system, points), diverges=drains_into_poles(system, points)
    )
    point, state = _pilots(flow)
    rank = rank_within(point)
    if not system.forced:
        if known is None:
            found = checked_equilibria(system, points)
            linear, full = found.linear, found.full
            census = census.replace(incomplete=found.incomplete)
        else:
            listed = np.nonzero(
                (known.equilibria.type >= 0) & ~np.any(flow.populations & (known.equilibria.state < 0), -1)
            )
            linear, full = linearise(system, points, listed[0], known.equilibria.state[listed]), known.full
        census = census.replace(equilibria=linear.equilibria().spread(linear.point, len(points)), full=full)
        census = with_sinks(flow, census, linear[np.all(linear.spectrum.real <= 0, -1)])
        point, state = map(np.concatenate, zip((point, state), _beside_unstable(flow, linear), strict=True))
    viable = np.all(~flow.populations | (state > points.threshold[point]), -1)
    viable &= in_domain(system, points, point, state)
    rank = np.pad(rank, (0, len(point) - len(rank)), constant_values=VANGUARD)
    purpose = Purpose.SETS if for_basins else Purpose.REGIME
    for first, last in pairwise((0, VANGUARD, FEW_PILOTS, PILOTS)):
        fates = census.attractors.interior.sum(-1) + sum(getattr(census, name) for name in FLAGGED_FATES)
        wanted = (fates != 1) | (for_basins or last < PILOTS)
        rows = np.flatnonzero(viable & (rank >= first) & (rank < last) & wanted[point])
        budget = BUDGET * flow.effort if first else APERIODIC_AGE
        census, fate, _ = follow(flow, census, point[rows], state[rows], purpose, budget)
        if not first:  # the vanguard stops early, and its slow pilots fly again with the next wave
            rank[rows[fate == UNDECIDED]] = VANGUARD
            fate[fate == UNDECIDED] = FLYING
        for name, code in (FLAGGED_FATES | {"undecided": UNDECIDED}).items():
            getattr(census, name)[point[rows[fate == code]]] = True
    return census


def _orbits(flow: Flow, states_at: Sampler, point: np.ndarray, cycles: Cycles) -> np.ndarray:
    """One lap of each cycle, sampled half by time and half by length, so that fast parts are smooth too."""
    evenly = np.linspace(0, 1, ORBIT_SAMPLES)
    times = cycles.period[:, None] * evenly
    for _ in range(2):
        states = states_at(point, cycles.state, times)
        chords = np.linalg.norm(np.diff(states, axis=1) / flow.points.width[point, None], axis=-1)
        length = np.nan_to_num(np.cumsum(np.pad(chords, ((0, 0), (1, 0))), -1))
        progress = (np.nan_to_num(length / length[:, -1:]) + times / times[:, -1:]) / 2
        times = np.reshape(
            [np.interp(evenly, *own) for own in zip(progress, times, strict=True)], times.shape
        )
    return states_at(point, cycles.state, times).astype(np.float32)


def completed(flow: Flow, census: Census, known: np.ndarray, states_at: Sampler | None) -> Census:
    """The census with the cycles and sinks of its attractors, after the first `known` of each point.

    The cycles get their orbits if there is a function to sample them.
    """
    attractors = census.attractors
    is_new = np.arange(attractors.kind.shape[1]) >= known[:, None]
    point, entry = np.nonzero(is_new & (attractors.kind == Kind.CYCLE) & attractors.interior)
    own = attractors[point, entry]
    no_orbit = np.zeros((len(own), 0, flow.system.size), np.float32)
    new = Cycles(
        own.state, own.period, np.exp(own.exponent * own.period), own.interior, own.low, own.high, no_orbit
    )
    if states_at and len(new):
        new = new.replace(orbit=_orbits(flow, states_at, point, new))
    cycles, _ = census.cycles.appended(~np.isnan(census.cycles.period), point, new)
    innermost_first = np.argsort(cycles.high[..., 0] - cycles.low[..., 0], axis=1, kind="stable")
    census = census.replace(cycles=cycles[np.arange(len(census))[:, None], innermost_first])
    point, state = missing_sinks(flow, census)
    if not len(point):
        return census
    sinks = linearise(flow.system, flow.points, point, state).equilibria()
    return census.replace(equilibria=census.equilibria.appended(census.equilibria.type >= 0, point, sinks)[0])
