"""What a field does at the edges of its box, learnt from its values there."""

from itertools import combinations

import numpy as np

from sweep.models.declared.declaration import Declaration
from sweep.models.language.interval import plain
from sweep.models.structure.probes import SAMPLES, TRACE_AMOUNT, Probe, fractions
from sweep.models.structure.singularities import has_other_jumps
from sweep_kernels.system import Points, System, Wall

MOST_STATES = 6  # walls and singular origins are sought up to here; their charts take long to compile
INVARIANT = 1e-11  # of the usual rates: a smaller flow across a face is rounding error
NEAR_WALL = 1e-6  # of a share: where the flow beside a wall is taken
DEPTHS = 1e-20, 1e-40  # of the box: where a rare population's growth rates are compared
LEAST_POWER = 0.05  # of 1/x; a decline that quickens more slowly than this may be a logarithm
FINAL_SPEED = 1e10  # times its usual rate: a population that falls this fast has all but reached zero
LOWEST_THRESHOLD = 1e-60  # of the box; the quick chart of the plane ends soon after
RARITIES = 1e-7, 1e-9, 1e-20  # of the box; a term that cancels against 1 is lost only at the last
LOST_TERM = 1e-3  # of the usual growth rate
PLACES = 16  # at which each parameter point is tried for an extinction in finite time


def _rates(probe: Probe, state: np.ndarray) -> np.ndarray:
    return probe.field.probe(probe.t, state, probe.parameters)


def _normal_flow(probe: Probe, wall: Wall, state: np.ndarray, gap: float) -> np.ndarray:
    """The rate at which the shares' sum grows, when they are scaled to leave a gap; in usual rates."""
    own = list(wall.states)
    origins, spans = np.array([wall.origins, wall.spans])[..., None]
    shares = np.array(wall.shares(tuple(state)))
    state = state.copy()
    state[own] = origins + spans * shares / shares.sum(0) * (1 - gap)
    return np.sum(_rates(probe, state)[own] / spans, 0) / np.sum(probe.usual[own, None] / abs(spans))


def _is_invariant(probe: Probe, wall: Wall) -> bool:
    flow = _normal_flow(probe, wall, probe.state, 0.0)
    return bool(np.isfinite(flow).any() and not np.any(abs(flow) > INVARIANT))


def _may_repel(probe: Probe, wall: Wall) -> bool:
    """A carrying capacity that attracts alike whatever the other states do is no wall."""
    here, there = (_normal_flow(probe, wall, own, NEAR_WALL) for own in (probe.state, probe.state[:, ::-1]))
    varies = len(wall.states) == 1 and np.any(abs(here - there) > 1e-3 * abs(here) + INVARIANT)
    return bool(varies or np.any(here < -INVARIANT))


def _is_an_edge(model: Declaration, probe: Probe, wall: Wall) -> bool:
    """With one state every equilibrium is an invariant face, and one that may attract may be a capacity."""
    if len(model.states) > 1:
        return _may_repel(probe, wall)
    end = np.full_like(probe.state, wall.origins[0] + wall.spans[0])
    if model.margins and np.all(model.margins.probe(probe.t, end, probe.parameters) == 0, -1).any():
        return True
    return bool(np.all(_normal_flow(probe, wall, probe.state, NEAR_WALL) < 0))


def walls(model: Declaration, probe: Probe) -> tuple[Wall, ...]:
    """The invariant faces of the box other than zero, and the invariant simplices that it spans."""
    if len(model.states) > MOST_STATES or model.angles:
        return ()
    ends = {
        i: (low.tree, high.tree)
        for i, (low, high) in enumerate(model.box[state] for state in model.states)
        if isinstance(low.tree, float) and isinstance(high.tree, float)
    }
    is_population = [state in model.populations for state in model.states]
    found: list[Wall] = []
    with np.errstate(all="ignore"):
        for i, (low, high) in ends.items():
            low = 0.0 if is_population[i] else low
            upper = Wall((i,), (low,), (high - low,), is_population[i])
            lower = Wall((i,), (high,), (low - high,), False)
            own = [wall for wall, end in ((upper, high), (lower, low)) if end and _is_invariant(probe, wall)]
            if any(_is_an_edge(model, probe, wall) for wall in own):
                found.append(own[0] if len(own) == 1 else Wall((i,), (low,), (high - low,), True))
        fractions = [i for i in ends if is_population[i]]
        for group in (own for size in range(2, len(fractions) + 1) for own in combinations(fractions, size)):
            simplex = Wall(group, (0.0,) * len(group), tuple(ends[i][1] for i in group), True)
            is_free = not any(set(group) & set(wall.states) for wall in found)
            if is_free and _is_invariant(probe, simplex) and _may_repel(probe, simplex):
                found.append(simplex)
    return tuple(found)


def _population_rows(model: Declaration) -> list[int]:
    return [model.states.index(state) for state in model.populations]


def is_singular(model: Declaration, probe: Probe) -> bool:
    """Whether some growth rate depends on the ratio of two populations that are both vanishingly rare."""
    rows = _population_rows(model) if len(model.states) <= MOST_STATES else []
    with np.errstate(all="ignore"):
        for pair in map(list, combinations(rows, 2)):
            growth = []
            for levels in [[1e-50], [1e-47]], [[1e-47], [1e-50]]:
                state = probe.state.copy()
                state[pair] = levels * probe.width[pair]
                growth.append(_rates(probe, state)[rows] / state[rows])
            usual = probe.usual[rows, None] / probe.width[rows]
            if np.any(abs(growth[0] - growth[1]) > NEAR_WALL * (usual + np.minimum(*map(abs, growth)))):
                return True
    return False


def is_scale_free(model: Declaration, probe: Probe) -> bool:
    """Whether the origin is singular through amounts, as in an epidemic with the incidence S·I/N.

    Near it the rates are then proportional to the size of the state, yet not linear.
    """
    if len(model.populations) == len(model.states) or model.angles or np.any(probe.points.low < 0):
        return False

    def scaled(direction: np.ndarray, depth: float) -> np.ndarray:
        return _rates(probe, depth * direction * probe.width) / depth

    one, other = fractions(len(model.states), seed=6), fractions(len(model.states), seed=7)
    with np.errstate(all="ignore"):
        rates, deeper = (scaled(one, depth) for depth in DEPTHS)
        excess = scaled(one + other, DEPTHS[1]) - scaled(other, DEPTHS[1]) - deeper
        slack = NEAR_WALL * (abs(deeper) + probe.usual[:, None])
        return bool(np.all(abs(rates - deeper) <= slack) and np.any(abs(excess) > slack))


def rectified(model: Declaration, probe: Probe) -> tuple[int, ...]:
    """The states whose inflow at zero is positive in a part of the box, and exactly zero in another."""
    found: list[int] = []
    is_plain = np.arange(SAMPLES) % 4 == 2  # at the other samples a high power may underflow
    for i, name in enumerate(model.states):
        if name not in (*model.populations, *model.angles) and np.all(probe.points.low[:, i] >= 0):
            # Near the origin a drive such as 1 - Σx is on, which it seldom is in a box of many states.
            state = probe.state * np.where(np.arange(SAMPLES) % 2, fractions(1, seed=10) ** 3, 1.0)
            state[i] = 0
            inflow = _rates(probe, state)[i]
            found += [i] * bool(
                np.any(inflow > 0) and np.any(inflow[is_plain] == 0) and not np.any(inflow < 0)
            )
    return tuple(found)


def _decline_power(
    model: Declaration, i: int, t: np.ndarray, state: np.ndarray, points: Points
) -> np.ndarray:
    """The q of a growth rate that falls like -1/x^q as population i vanishes; otherwise 0."""
    growth = []
    for depth in DEPTHS:
        state[i] = depth * points.width[:, i]
        growth.append(model.lasting_field.probe(t, state, points.parameters.T)[i] / state[i])
    with np.errstate(all="ignore"):
        power = np.log(growth[1] / growth[0]) / np.log(DEPTHS[0] / DEPTHS[1])
    return np.where((growth[1] < 0) & (power > LEAST_POWER), power, 0.0)


def collapsing(model: Declaration, probe: Probe) -> tuple[int, ...]:
    """The populations that may reach zero in finite time, as one with a rate of -√x does."""
    rows = _population_rows(model)
    return tuple(i for i in rows if _decline_power(model, i, probe.t, probe.state.copy(), probe.points).any())


def with_collapses(model: Declaration, rows: tuple[int, ...], points: Points) -> Points:
    """The points with a threshold at which each collapsing population has all but arrived at zero."""
    if not rows:
        return points
    each = points[np.repeat(np.arange(len(points)), PLACES)]
    shares = np.tile(fractions(len(model.states) + 1, seed=4)[:, :PLACES], len(points))
    time = shares[-1] * np.nan_to_num(each.forcing_period)
    threshold = points.threshold.copy()
    for i in rows:
        power = _decline_power(model, i, time, each.low.T + shares[:-1] * each.width.T, each)
        power = power.reshape(-1, PLACES).max(-1)
        level = np.maximum(FINAL_SPEED ** (-1 / np.maximum(power, LEAST_POWER)), LOWEST_THRESHOLD)
        threshold[:, i] = np.maximum(threshold[:, i], level * points.width[:, i] * (power > 0))
    return points.replace(threshold=threshold)


def notes(model: Declaration, probe: Probe, system: System) -> list[str]:
    """What a user should know of the edges and the switches, at a sample of a job's points."""
    found = [] if model.domain else _of_negative_states(model, probe)
    if len(model.states) == 1 and model.populations and not system.walls:
        found += _of_an_invariant_end(model, probe)
    if cancelling := [state for state in model.populations if _cancels(probe, model.states.index(state))]:
        found.append(
            f"Rounding takes a term out of the rate of {' and '.join(cancelling)} when it is very "
            "rare, so labels may be wrong. Write 1 - exp(-u) as -expm1(-u), log(1 + u) as log1p(u), and any "
            "other difference of nearly equal terms with the population as a factor."
        )
    if has_other_jumps(probe, system.switches):
        found.append(
            "The rates jump where no sign, heav or comparison marks the place, as with floor or abs(x)/x. "
            "What rests or slides there is missed, so labels may be wrong. Write each jump with sign or heav."
        )
    return found


def _cancels(probe: Probe, i: int) -> bool:
    """Whether a population's growth rate settles as it becomes rare, and then jumps to another value."""
    growth = []
    with np.errstate(all="ignore"):
        for rarity in RARITIES:
            state = probe.state.copy()
            state[i] = rarity * probe.width[i]
            growth.append(_rates(probe, state)[i] / state[i])
        drift, jump = abs(np.diff(growth, axis=0))
        least = LOST_TERM * probe.usual[i] / probe.width[i]
        return bool(np.mean((drift < np.minimum(least, LOST_TERM * jump)) & (jump > least)) > 0.5)


def _of_negative_states(model: Declaration, probe: Probe) -> list[str]:
    leaking = []
    for i, name in enumerate(model.states):
        if name not in (*model.populations, *model.angles) and np.all(probe.points.low[:, i] == 0):
            state = probe.state.copy()
            state[i] = TRACE_AMOUNT * probe.width[i]
            leaks = _rates(probe, state)[i] < -INVARIANT * probe.usual[i]
            if model.margins:  # those of its totals
                leaks &= np.all(model.margins.probe(probe.t, state, probe.parameters) >= 0, 0)
            leaking += [name] * bool(leaks.any())
    domain = ", ".join(f'"{name} >= 0"' for name in leaking)
    return [
        f"The box of {' and '.join(leaking)} starts at 0, but the flow goes on to negative values, and "
        f"trajectories are followed there. If those mean nothing, give the model domain=[{domain}], "
        "which labels such starts `left_domain`. Otherwise start the box below 0."
    ] * bool(leaking)


def _of_an_invariant_end(model: Declaration, probe: Probe) -> list[str]:
    """x' = x(1 - x)(x - a) is a population with an Allee effect, or the share of a strategy in a game."""
    (name,) = model.states
    end = model.box[name][1].tree
    if not isinstance(end, float) or not np.any(probe.rates < 0):
        return []
    return [
        f"{name} = {plain(end)} is an equilibrium at the end of the box, and is counted as interior, as a "
        f'carrying capacity is. If {name} is a share, give the model domain=["{name} <= {plain(end)}"]. '
        f"Otherwise end the box beyond {plain(end)}."
    ] * _is_invariant(probe, Wall((0,), (0.0,), (end,), True))
