"""The equilibria of a system with switches: those of each side that lie on that side, and those on a switch.

A pseudo-equilibrium is a point of a switch at which some convex combination of the two fields vanishes. With
the weight as a further state it is an equilibrium of a smooth system, and is found as any other is.
It attracts or repels across the switch in finite time, which its spectrum shows as an infinite eigenvalue.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.coordinates.domain import in_domain, in_range
from sweep_kernels.coordinates.filippov import ON_A_SWITCH
from sweep_kernels.device.rows import each
from sweep_kernels.equilibria.search import SAME, search
from sweep_kernels.equilibria.stability import Linearised, linearise
from sweep_kernels.field import BATCH_VALUES, Frame, frames_of
from sweep_kernels.geometry import difference, spread_evenly
from sweep_kernels.system import Points, Scalar, State, Switches, System, Vector
from sweep_kernels.table import anywhere, rank_within

MOST_ENUMERATED = 4  # switches; with more, only the combinations of sides that samples of the box show
SAMPLES, MOST_COMBINATIONS = 256, 32
WEIGHTS = -0.01, 1.01  # the box of the weight; below zero, so that it is a plain state
TANGENT = 1e-9  # a cosine: a jump that is this nearly along the switch leads to no sliding
NEUTRAL = 1e-9  # of the largest rate: an eigenvalue that counts as zero
NUDGE = 1e-3  # of a state's unit, for the slope of a switch's level


@dataclass(frozen=True)
class _Combination:
    """The convex combination of the fields beside a switch, and that switch's level.

    The weight is the last state. The parameters end with the sides, and then with a 1 for this switch.
    """

    switches: Switches

    def __call__(self, t: Scalar, state: Vector, parameters: Vector) -> Vector:
        count, (*x, weight) = self.switches.count, state
        own, sides, chosen = parameters[: -2 * count], parameters[-2 * count : -count], parameters[-count:]
        above, below = (
            self.switches.sided(
                t, tuple(x), (*own, *(s + c * (way - s) for s, c in zip(sides, chosen, strict=True)))
            )
            for way in (1.0, -1.0)
        )
        level = sum(c * h for c, h in zip(chosen, self.switches.surfaces(t, tuple(x), own), strict=True))
        return (*(b + weight * (a - b) for a, b in zip(above, below, strict=True)), level)


def _levels(switches: Switches, row: tuple[Frame, State]) -> State:
    return jnp.stack(switches.surfaces(0.0, tuple(row[1]), tuple(row[0].parameters)))


def levels_at(system: System, points: Points, point: np.ndarray, state: np.ndarray) -> np.ndarray:
    """(item, switch)"""
    return each(
        _levels, system.switches, (frames_of(points, point), state), batch=BATCH_VALUES // system.size
    )


def nearest_switch(
    system: System, points: Points, linear: Linearised, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Its direction and its distance from each equilibrium, in that one's units."""
    size = system.size
    nudges = NUDGE * np.eye(size + 1, size, -1) * unit[:, None]
    places = (linear.state[:, None] + nudges).reshape(-1, size)
    levels = levels_at(system, points, np.repeat(linear.point, size + 1), places)
    levels = levels.reshape(len(linear), size + 1, -1)
    slopes = (levels[:, 1:] - levels[:, :1]) / NUDGE
    distances = np.nan_to_num(abs(levels[:, 0]) / np.linalg.norm(slopes, axis=1), nan=np.inf)
    normal = slopes[np.arange(len(linear)), :, distances.argmin(-1)]
    return normal / np.linalg.norm(normal, axis=-1, keepdims=True), distances.min(-1)


def is_on_a_switch(system: System, points: Points, linear: Linearised) -> np.ndarray:
    """There the spectrum of one side does not say whether an equilibrium attracts, and trajectories must."""
    if not (system.switches and len(linear)):
        return np.zeros(len(linear), bool)
    return nearest_switch(system, points, linear, points.width[linear.point])[1] < ON_A_SWITCH


def _combinations(system: System, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Points, and for each the sides (row, switch) of a region that is searched."""
    assert system.switches
    every = np.arange(len(points))
    if system.switches.count <= MOST_ENUMERATED:
        sides = np.array(list(product((-1.0, 1.0), repeat=system.switches.count)))
        return np.repeat(every, len(sides)), np.tile(sides, (len(points), 1))
    state = points.low[:, None] + spread_evenly(0, SAMPLES, system.size) * points.width[:, None]
    point = np.repeat(every, SAMPLES)
    sides = np.where(levels_at(system, points, point, state.reshape(len(point), -1)) < 0, -1.0, 1.0)
    rows = np.unique(np.column_stack([point, sides]), axis=0)
    rows = rows[rank_within(rows[:, 0]) < MOST_COMBINATIONS]
    return rows[:, 0].astype(int), rows[:, 1:]


def _roots(system: System, points: Points) -> tuple[Linearised, np.ndarray]:
    found = search(system, points)
    return linearise(system, points, found.roots.point, found.roots.state, found.roots.room), found.full


def switched_equilibria(system: System, points: Points) -> tuple[Linearised, np.ndarray]:
    """In order of point and state; and the points that have too many."""
    assert system.switches
    point, sides = _combinations(system, points)
    regions = points[point].replace(parameters=np.hstack([points.parameters[point], sides]))
    regular, full = _roots(system.on_one_side(), regions)
    regular = regular[
        np.all(sides[regular.point] * levels_at(system, points, point[regular.point], regular.state) >= 0, -1)
    ]

    row, switch = np.nonzero(sides > 0)
    chosen = np.eye(system.switches.count)[switch]
    pseudo, crowded = _pseudo_equilibria(system, regions[row], chosen)
    levels = levels_at(system, points, point[row[pseudo.point]], pseudo.state)
    pseudo = pseudo[np.all((sides[row[pseudo.point]] * levels >= 0) | (chosen[pseudo.point] > 0), -1)]

    both = Linearised.concatenate(
        [regular.replace(point=point[regular.point]), pseudo.replace(point=point[row[pseudo.point]])]
    )
    both = both[in_domain(system, points, both.point, both.state)]
    shares = np.round(both.state / points.width[both.point], 9)
    both = both[np.lexsort((*shares.T[::-1], both.point))]
    # An equilibrium that lies right on a switch is found from both sides, and with the weights 0 and 1.
    gaps = abs(difference(system, both.state[1:], both.state[:-1])) / points.width[both.point[1:]]
    repeats = (
        (np.diff(both.point) == 0)
        & np.all(gaps < SAME**2, -1)
        & np.all(both.absent[1:] == both.absent[:-1], -1)
    )
    return both[np.append(True, ~repeats)[: len(both)]], anywhere(
        np.append(point[full], point[row[crowded]]), len(points)
    )


def _pseudo_equilibria(system: System, regions: Points, chosen: np.ndarray) -> tuple[Linearised, np.ndarray]:
    assert system.switches
    extended = System(
        _Combination(system.switches),
        (*system.populations, False),
        (*system.angles, False),
        digest=system.digest,
    )
    further = (0, 0), (0, 1)
    points = replace(
        regions,
        parameters=np.hstack([regions.parameters, chosen]),
        low=np.pad(regions.low, further, constant_values=WEIGHTS[0]),
        high=np.pad(regions.high, further, constant_values=WEIGHTS[1]),
        threshold=np.pad(regions.threshold, further),
    )
    linear, full = _roots(extended, points)
    linear = linear[(linear.state[:, -1] > 0) & (linear.state[:, -1] < 1)]
    state, absent = linear.state[:, :-1], linear.absent[:, :-1]
    spectrum, jacobian = linear.spectrum[:, :-1].copy(), linear.jacobian[:, :-1, :-1].copy()
    for face in np.unique(absent, axis=0):
        rows, free = np.flatnonzero(np.all(absent == face, -1)), np.flatnonzero(~face)
        block = linear.jacobian[np.ix_(rows, *[np.append(free, -1)] * 2)]
        turning = partial(_turning_rates, system, points, linear[rows])
        spectrum[np.ix_(rows, free)], jacobian[np.ix_(rows, free, free)] = _along_the_switch(block, turning)
    interior = ~absent.any(-1) & in_range(system, regions, linear.point, state)
    return Linearised(linear.point, state, absent, interior, jacobian, spectrum), full


def _along_the_switch(block: np.ndarray, turning: Callable[[], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The spectra and the Jacobians of the flow on the switch, from those of the extended system.

    The weight is a feedback that keeps the level at zero. It is chosen so that the directions which it
    controls decay faster than all others, and their eigenvalues are then replaced.
    """
    matrix, jump, normal = block[:, :-1, :-1], block[:, :-1, -1:], block[:, -1:, :-1]
    size = matrix.shape[-1]

    def cosine(row: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(row, axis=(1, 2)) * np.linalg.norm(jump, axis=(1, 2))
        return np.nan_to_num((row @ jump)[:, 0, 0] / lengths)

    # Where the jump is along the switch, orbits cross it, and wind round the point as round a focus.
    slides = abs(cosine(normal)) > TANGENT
    winds = ~slides & (abs(cosine(normal @ matrix)) > TANGENT) & (size > 1)
    held = np.where(slides[:, None, None], normal, normal @ matrix)
    gain = jump / (held @ jump)
    plain = np.nan_to_num(matrix - gain @ held @ matrix, posinf=0, neginf=0)
    rate = np.maximum(abs(plain).sum((1, 2)), abs(matrix).sum((1, 2)))[:, None, None]
    fast = 4 * np.where(rate > 0, rate, 1.0)
    feedback = np.where(slides[:, None, None], fast * normal, 3 * fast * held + 2 * fast**2 * normal)
    closed = np.nan_to_num(plain - gain @ feedback, posinf=0, neginf=0)
    values = np.linalg.eigvals(closed).astype(complex)
    values = np.take_along_axis(values, np.argsort(abs(values), -1), -1)
    values = np.where(
        abs(values.real) > NEUTRAL * rate[:, 0],
        values,
        1j * values.imag * (abs(values.imag) > NEUTRAL * rate[:, 0]),
    )

    draws = (held @ jump)[:, 0, 0] < 0
    values[:, -1] = np.where(slides & draws, -np.inf, np.inf)
    values[winds & ~draws, -2 % size] = -np.inf
    if len(rows := np.flatnonzero(winds & draws)):
        values.real[rows, -2:] = turning()[rows, None]
        values.imag[rows, -2:] = np.inf, -np.inf
    return values, closed


def _turning_rate(switches: Switches, row: tuple[Frame, State]) -> Scalar:
    """The rate at which orbits spiral out from a fused focus, as Filippov gives it.

    With the level's second and third derivatives b and c along each field, a lap adds (2/3)·v²·[c/b²] to the
    speed v across the switch, and takes the time 2·v·[1/b], where [·] is the value below less that above.
    """
    frame, (*state, _) = row
    count = switches.count
    parameters = frame.parameters
    own, sides, chosen = parameters[: -2 * count], parameters[-2 * count : -count], parameters[-count:]

    def derivatives(side: Scalar) -> tuple[Scalar, Scalar]:
        values = (*own, *jnp.where(chosen > 0, side, sides))

        def along(function: Callable[[Vector], Scalar]) -> Callable[[Vector], Scalar]:
            return lambda x: jax.jvp(function, (x,), (switches.sided(0.0, x, values),))[1]

        second = along(along(lambda x: jnp.sum(chosen * jnp.stack(switches.surfaces(0.0, x, tuple(own))))))
        return second(tuple(state)), along(second)(tuple(state))

    b, c = jax.vmap(derivatives)(np.array([1.0, -1.0]))
    change = jnp.diff(c / b**2)[0]
    return jnp.where(abs(change) > NEUTRAL * jnp.sum(abs(c / b**2)), change / (3 * jnp.diff(1 / b)[0]), 0.0)


def _turning_rates(system: System, points: Points, linear: Linearised) -> np.ndarray:
    rows = frames_of(points, linear.point), linear.state
    return each(_turning_rate, system.switches, rows, batch=BATCH_VALUES // system.size**2)


def is_pseudo(spectrum: np.ndarray) -> np.ndarray:
    return np.isinf(spectrum).any(-1)
