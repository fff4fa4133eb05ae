"""Whether an equilibrium attracts, and a Lyapunov ellipsoid round it if it does.

Nearness to a non-hyperbolic equilibrium proves nothing. With one zero eigenvalue the flow along the
centre manifold decides; with more, only a ball that the field enters everywhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.coordinates.domain import ON_THE_EDGE, margins
from sweep_kernels.device.rows import each
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.field import BATCH_VALUES, Frame, frames_of, rates, sampled_growth
from sweep_kernels.geometry import ON_THE_BOX, difference, directions
from sweep_kernels.results import Ellipsoids
from sweep_kernels.system import Flag, Mask, Matrix, Points, Scalar, State, System
from sweep_kernels.table import Table, picked

MOST_KRONECKER = 6  # states; up to here Lyapunov's equation is solved as one linear system for all at once
LARGEST = 0.25  # of the box: the first radius that is tried
SMALLEST = 1e-13  # of the box; the field is rounding error closer in
ROUNDING = 1e-14  # of the terms of a rate; along a line of equilibria the drift is no more than this
CLEARANCE = 0.7  # of the way to another equilibrium, or to the loss of a population
SHELLS = np.array([1.0, 0.85, 0.72, 0.55, 0.4])  # of the radius: where the field is checked
NEARLY_LINEAR = 0.7  # of the linear part; where the rest is larger, a cycle could hide between the shells
LARGEST_DEGENERATE = 0.02  # of the box, where there is no linear part to compare with
MARGIN = 0.85  # of the checked radius, for whatever lies between the checked directions
CENTRE_OFFSETS = np.array([1e-3, 1e-4])  # a cubic term is well above rounding at both, and the leading one
DEGENERATE_SHELLS = np.array([1.0, 0.3, 0.1, 1e-2, 1e-3])  # with no linear part to trust, look further in


@dataclass(frozen=True)
class Attraction(Table):
    attracts: np.ndarray  # (row,) bool: it attracts an open set, and `ellipsoid` is part of that set
    unresolved: np.ndarray  # (row,) bool: it may attract, but nothing here can tell
    ellipsoid: Ellipsoids


def _lyapunov(matrix: np.ndarray) -> np.ndarray:
    """P, where JᵀP + PJ = -I. For a singular J the check of the field decides."""
    size = matrix.shape[-1]
    eye = np.eye(size)
    matrix = np.nan_to_num(matrix)
    if size <= MOST_KRONECKER:
        operator = np.einsum("rki,jl->rijkl", matrix, eye) + np.einsum("ik,rlj->rijkl", eye, matrix)
        operator = operator.reshape(len(matrix), size**2, size**2)
        shift = ROUNDING * abs(matrix).max((1, 2), keepdims=True, initial=0.0) + np.finfo(float).tiny
        return np.linalg.solve(operator - shift * np.eye(size**2), -eye.ravel()).reshape(matrix.shape)
    from scipy.linalg import solve_sylvester  # it is slow to import

    return np.reshape([solve_sylvester(own.T, own, -eye) for own in matrix], matrix.shape)


def lyapunov_shape(matrix: np.ndarray) -> np.ndarray:
    """S such that |Sx| falls under a stable x' = Jx. The longest semi-axis of |Sx| < 1 is 1."""
    return _shapes(_lyapunov(matrix))[0] if matrix.size else matrix


def _shapes(form: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """S with SᵀS proportional to the form, and its inverse. The longest semi-axis of |Sx| < 1 is 1."""
    form = np.where(np.isfinite(form).all((1, 2), keepdims=True), form, np.eye(form.shape[-1]))
    values, vectors = np.linalg.eigh(form)
    lengths = np.sqrt(abs(values / values[:, :1]))
    lengths = np.where(np.isfinite(lengths) & (lengths > 0), lengths, 1.0)
    return lengths[:, :, None] * vectors.mT, vectors / lengths[:, None]


def _centre_flow(
    system: System, points: Points, linear: Linearised, matrix: np.ndarray, sign: float, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For one zero eigenvalue: its direction, the drift (side, offset) away from the equilibrium, and P."""
    u, singular, vt = np.linalg.svd(matrix)
    right = vt[:, -1] * np.where(np.sum(vt[:, -1] * linear.absent, -1, keepdims=True) < 0, -1, 1)
    # A neutral population's own direction is exact, where rounding would swamp the drift.
    neutral = linear.absent & (linear.spectrum == 0)
    left = np.where(neutral.any(-1, keepdims=True), neutral, u[:, :, -1])
    # Without a centre direction there is no drift.
    overlap = np.sum(left * right, -1, keepdims=True)
    left = left / np.where(abs(overlap) > SMALLEST, overlap, np.inf)
    along = right[:, :, None] * left[:, None, :]
    across = np.eye(system.size) - along
    shifted = matrix - (singular[:, -2, None, None] if system.size > 1 else 1.0) * along
    offsets = np.array([1, -1])[:, None] * CENTRE_OFFSETS * room[:, None, None]
    place = offsets[..., None] * right[:, None, None]
    width = points.width[linear.point, None, None]
    correction = np.linalg.pinv(shifted) @ across
    for _ in range(6):  # chord iterations onto the manifold; each gains a factor of about the offset
        flow = sign * rates(system, points, linear.point, linear.state[:, None, None] + place * width) / width
        place = place - np.einsum("rij,rabj->rabi", correction, flow)
    terms = np.einsum("ri,rij,rj->r", abs(left), abs(linear.jacobian), abs(linear.state / width[:, 0, 0]))
    drift = np.einsum("ri,rabi->rab", left, flow)
    drift = np.sign(drift * offsets) * (abs(drift) > ROUNDING * terms[:, None, None])
    drift[neutral.any(-1), 1] = drift[neutral.any(-1), 0]  # a population has no negative side
    drift = np.where(np.isnan(drift), drift[:, ::-1], drift)  # nor has a state whose rates are not real there
    transverse = lyapunov_shape(shifted) @ across
    return right, drift, left[:, :, None] * left[:, None, :] + transverse.mT @ transverse


class Ball(NamedTuple):
    """The set |shape · offset| < radius round an equilibrium, with offsets in widths of the box."""

    frame: Frame
    state: State
    jacobian: Matrix
    one_sided: Mask  # the populations that are absent at the equilibrium
    absent: Mask  # those that are absent all over the set
    shape: Matrix
    inverse: Matrix
    radius: Scalar
    hyperbolic: Flag
    degenerate: Flag


def _within_domain(system: System, ball: Ball, place: Array, field: Array, passes: Array) -> Array:
    """The places that pass, if the ball is not to lead out of the domain.

    It may reach across an edge on which its equilibrium lies, if no place drifts to that edge faster than
    an invariant edge allows.
    """
    inside = margins(system, ball.frame)
    fastest = 2 * jnp.max(jnp.sum(abs(ball.jacobian), -1))
    values, slopes = jax.jvp(inside, (place,), (field,))
    is_beyond = jnp.bool_(False)
    for margin, slope, at_centre in zip(values, slopes, inside(ball.state), strict=True):
        on_edge = at_centre <= ON_THE_BOX
        is_beyond |= on_edge & (margin < 0)
        passes &= jnp.where(on_edge, ~(slope + fastest * margin < -ON_THE_EDGE * fastest), margin > 0)
    return passes | is_beyond


def checked_radius(system: System, ball: Ball, ways: Array, sign: Scalar) -> Scalar:
    """The radius, shrunk until |shape · offset| falls at every checked place; 0 if it never does."""

    def times(matrix: Matrix, vectors: Array) -> Array:
        return jnp.sum(matrix[:, :, None] * vectors, 1)

    # Arrays are (state, shell, direction), or some of those axes.
    unit = times(ball.inverse, ways.T)
    unit = jnp.where(ball.absent[:, None], 0.0, jnp.where(ball.one_sided[:, None], abs(unit), unit))
    length = jnp.sqrt(jnp.sum(times(ball.shape, unit) ** 2, 0))
    idle = length == 0  # the direction lies wholly among the absent populations
    unit = unit / jnp.where(idle, 1.0, length)
    normal = sign * times(ball.shape.T, times(ball.shape, unit))
    linear_fall = -jnp.sum(normal * times(ball.jacobian, unit), 0)
    width = ball.frame.width[:, None, None]
    shells = jnp.where(ball.degenerate, DEGENERATE_SHELLS, SHELLS)[:, None]

    def shrunk(trial: tuple[Scalar, Flag]) -> tuple[Scalar, Flag]:
        radius, _ = trial
        place = ball.state[:, None, None] + radius * shells * unit[:, None] * width
        field = jnp.stack(sampled_growth(system, ball.frame, place))
        field = field * jnp.where(np.array(system.populations)[:, None, None], place, 1.0)
        fall = jnp.sum(normal[:, None] / width * field, 0) / -(radius * shells)
        excess = abs(fall - linear_fall) / (NEARLY_LINEAR * jnp.maximum(linear_fall, 0.0))
        # No trajectory is where the field is not real.
        passes = jnp.where(ball.hyperbolic, excess < 1, fall > 0) | idle | jnp.isnan(fall)
        passes = _within_domain(system, ball, place, field, passes) if system.domain else passes
        holds = jnp.all(passes) & ~jnp.all(jnp.isnan(fall) | idle)
        # The nonlinear terms grow in proportion to the radius, which says where they would balance.
        balance = jnp.clip(0.85 / jnp.max(jnp.where(excess[0] >= 0, excess[0], 0.0)), 0.01, 0.7)
        return radius * jnp.where(holds, 1.0, jnp.where(ball.hyperbolic, balance, 0.5)), holds

    radius, _ = lax.while_loop(lambda trial: (trial[0] > SMALLEST) & ~trial[1], shrunk, (ball.radius, False))
    return jnp.where(radius > SMALLEST, MARGIN * radius, 0.0)


def checked_ways(system: System) -> np.ndarray:
    """The directions in which a ball is checked."""
    return directions(system.size, (10 if system.size < 3 else 64) * system.size)


def _checked_radii(system: System, balls: Ball, sign: float) -> np.ndarray:
    batch = BATCH_VALUES // system.size**3
    return each(checked_radius, system, balls, checked_ways(system), np.float64(sign), batch=batch)


def to_a_loss(system: System, state: Any, threshold: Any, extent: Any, xp: Any = np) -> Any:
    """How many times its `extent` along each state a set may grow before some population in it is lost."""
    is_present = np.array(system.populations) & (state != 0)
    return xp.where(is_present, (state - threshold) / extent, np.inf).min(-1)


def nearest(offsets: Any, xp: Any = np) -> Any:
    """The length of the shortest offset (..., entry, state) that is neither zero nor NaN."""
    distance = xp.sqrt(xp.sum(offsets**2, -1))
    return xp.min(xp.where(distance > 0, distance, np.inf), -1, initial=np.inf)


def attraction(
    system: System,
    points: Points,
    linear: Linearised,
    others: np.ndarray,
    absent: np.ndarray,
    sign: float = 1.0,
    largest: Any = LARGEST,
    radii: Callable[[System, Ball, float], np.ndarray] = _checked_radii,
) -> Attraction:
    """How each equilibrium acts on starts that lack the `absent` populations, in time direction `sign`.

    `others` (row, entry, state) holds the equilibria at each row's point, padded with NaN. No radius
    above `largest` is tried. `radii` applies `checked_radius` to each row.
    """
    count = len(linear)
    eye = np.eye(system.size)
    frames = frames_of(points, linear.point)
    spectrum = np.where(absent, -1.0, sign * linear.spectrum)
    possible = np.all(spectrum.real <= 0, -1)
    n_zero = np.sum(spectrum.real == 0, -1)
    hyperbolic = possible & (n_zero == 0)
    single = possible & (n_zero == 1)
    degenerate = possible & (n_zero > 1) & np.all(spectrum.imag == 0, -1)
    rate = np.max(abs(linear.jacobian), (1, 2), keepdims=True, initial=np.finfo(float).tiny)
    matrix = np.where(absent[:, :, None] | absent[:, None, :], -eye, sign * linear.jacobian / rate)
    gaps = np.asfortranarray(difference(system, others, linear.state[:, None]) / frames.width[:, None])
    room = np.minimum(nearest(gaps), 1.0)
    form = _lyapunov(np.where(hyperbolic[:, None, None], matrix, -eye))
    sides = np.zeros((count, 2), bool)  # of a centre manifold, on which the flow is inward
    settled = np.zeros(count, bool)
    axis = np.zeros_like(linear.state)
    if single.any():
        masked = linear[single].replace(spectrum=spectrum[single])
        axis[single], drift, form[single] = _centre_flow(
            system, points, masked, matrix[single] * rate[single], sign, room[single]
        )
        sides[single] = np.all(drift < 0, -1)
        settled[single] = np.all(abs(drift.sum(-1)) == 2, -1)
    shape, inverse = _shapes(form)

    extent = np.sqrt(np.sum(inverse**2, -1)) * frames.width
    to_loss = to_a_loss(system, linear.state, picked(points.threshold, linear.point), extent)
    limit = np.minimum(
        largest, CLEARANCE * np.minimum(to_loss, nearest(np.einsum("rij,rej->rei", shape, gaps)))
    )
    first = np.where(hyperbolic, limit, np.minimum(limit, LARGEST_DEGENERATE) * (sides.all(-1) | degenerate))
    balls = Ball(
        frames,
        linear.state,
        linear.jacobian,
        linear.absent,
        absent,
        shape,
        inverse,
        first,
        hyperbolic,
        degenerate,
    )
    radius = radii(system, balls, sign)
    radius[degenerate & (radius < CENTRE_OFFSETS[-1] * room)] = (
        0.0  # so small a ball passes by rounding alone
    )
    radius[hyperbolic] = np.maximum(radius[hyperbolic], SMALLEST)
    # Where the centre flow attracts, a ball no larger than the offsets at which that was seen is safe.
    # If only one side attracts, the ball lies on that side and touches the equilibrium.
    radius = np.where(
        sides.any(-1), np.maximum(radius, np.minimum(CENTRE_OFFSETS[0] * room, limit) / 2), radius
    )
    centre = linear.state + (radius * (sides[:, 0] * 1.0 - sides[:, 1]))[:, None] * axis * frames.width
    attracts = (radius > 0) & (to_loss > 0)
    shape = shape / (radius[:, None] * frames.width)[:, None]
    ellipsoid = Ellipsoids(np.zeros(count, np.int16), centre, shape, absent, np.zeros_like(absent))
    return Attraction(attracts, possible & ~attracts & ~settled & (to_loss > 0), ellipsoid)
