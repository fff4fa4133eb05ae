"""The census beyond the plane, in these steps.

1. The equilibria are found, and the sinks get their ellipsoids (`entries`, `hopf`, `widening`).
2. A few pilots of each point go first, and find most of its cycles and aperiodic attractors.
3. The other pilots fly against those capture sets, and any that outlast a stage are examined in their turn.
   One of them starts from the model's own start, if it has one.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sweep_kernels.coordinates.domain import leaks
from sweep_kernels.equilibria.index import checked_equilibria
from sweep_kernels.equilibria.stability import Linearised, linearise
from sweep_kernels.equilibria.switched import is_pseudo
from sweep_kernels.general import stages
from sweep_kernels.general.entries import missing_sinks, with_sinks
from sweep_kernels.general.following import Purpose, follow
from sweep_kernels.general.hopf import with_weak_foci
from sweep_kernels.general.pilots import Pilots, beside_initial, beside_unstable, over_the_box
from sweep_kernels.general.sliding import with_sinks_at_switches
from sweep_kernels.general.widening import with_wider_sinks
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.poles import drains_into_poles
from sweep_kernels.results import FLAGGED_FATES, ORBIT_SAMPLES, UNDECIDED, Census, Cycles, Kind, no_census
from sweep_kernels.settings import PILOTS
from sweep_kernels.starts import Starts
from sweep_kernels.table import anywhere

Sampler = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # as `Flow.states_at`


def _with_equilibria(flow: Flow, census: Census, known: Census | None) -> tuple[Census, Linearised]:
    system, points = flow.system, flow.points
    if known is None:
        found = checked_equilibria(system, points, flow.instrumented)
        linear, census = found.linear, census.replace(full=found.full, incomplete=found.incomplete)
    else:
        table = known.equilibria
        listed = np.nonzero((table.type >= 0) & ~np.any(flow.populations & (table.state < 0), -1))
        linear, census = (
            linearise(system, points, listed[0], table.state[listed]),
            census.replace(full=known.full),
        )
    return census.replace(equilibria=linear.equilibria().spread(linear.point, len(points))), linear


def _with_flags(census: Census, point: np.ndarray, fate: np.ndarray, codes: dict[str, int]) -> Census:
    flags = {
        name: getattr(census, name) | anywhere(point[fate == code], len(census))
        for name, code in codes.items()
    }
    return census.replace(**flags)


def general_census(flow: Flow, for_basins: bool, known: Census | None = None) -> Census:
    """A census whose tables of cycles and equilibria `completed` has yet to fill.

    It takes the equilibria from the `known` census, if there is one.
    """
    system, points = flow.system, flow.points
    census = no_census(len(points), system.size).replace(
        leaves=leaks(system, points), diverges=drains_into_poles(system, points)
    )
    purpose = Purpose.SETS if for_basins else Purpose.REGIME
    every = np.arange(len(points))
    main_wave = [over_the_box(flow, every, range(PILOTS.first, purpose.effort.pilots))]
    if not system.forced:
        census, linear = _with_equilibria(flow, census, known)
        at_switches = linear[:0]
        if system.switches:
            census = with_sinks_at_switches(flow, census, linear, purpose.effort)
            linear, at_switches = linear[~is_pseudo(linear.spectrum)], linear[is_pseudo(linear.spectrum)]
        census = with_sinks(flow, census, linear[np.all(linear.spectrum.real <= 0, -1)])
        census, repelled = with_weak_foci(flow, census, linear)
        census = with_wider_sinks(flow, census, linear) if for_basins else census
        repelled = np.pad(repelled, (0, len(at_switches)))
        main_wave.append(beside_unstable(flow, Linearised.concatenate([linear, at_switches]), repelled))

    point, state = over_the_box(flow, every, range(PILOTS.first))
    census, fate, _ = follow(flow, census, Starts.of_list(point, state), purpose, stages.FIRST_PILOTS)
    census = _with_flags(census, point, fate, FLAGGED_FATES)
    main_wave.append((point[fate == UNDECIDED], state[fate == UNDECIDED]))

    def piloted(census: Census, pilots: list[Pilots], schedule: Sequence[stages.Stage]) -> Census:
        point, state = map(np.concatenate, zip(*pilots, strict=True))
        census, fate, _ = follow(flow, census, Starts.of_list(point, state), purpose, schedule)
        return _with_flags(census, point, fate, FLAGGED_FATES | {"undecided": UNDECIDED})

    census = piloted(census, main_wave, stages.of_pilots(flow))
    # This one flies alone, since a crowd is thinned out.
    census = piloted(census, [beside_initial(flow)], stages.of_own_pilot(flow))
    if for_basins:
        return census
    fates = census.attractors.interior.sum(-1) + sum(getattr(census, name) for name in FLAGGED_FATES)
    last_wave = over_the_box(flow, np.flatnonzero(fates != 1), range(purpose.effort.pilots, PILOTS.most))
    return piloted(census, [last_wave], stages.of_pilots(flow))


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
