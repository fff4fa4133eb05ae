"""Whether an equilibrium attracts, and a Lyapunov ellipsoid round it if it does.

Nearness to a non-hyperbolic equilibrium proves nothing. With one zero eigenvalue the flow along the
centre manifold decides; with more, only a ball that the field enters everywhere.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_kernels.field import growth_by_state, rates
from sweep_kernels.geometry import difference, directions
from sweep_kernels.results import Ellipsoids
from sweep_kernels.stability import Linearised
from sweep_kernels.system import Points, System
from sweep_kernels.table import Table

LARGEST = 0.25  # of the box: the first radius that is tried
SMALLEST = 1e-13  # of the box; the field is rounding error closer in
ROUNDING = 1e-14  # of the terms of a rate; along a line of equilibria the drift is no more than this
CLEARANCE = 0.7  # of the way to another equilibrium, or to the loss of a population
SHELLS = np.array([1.0, 0.72, 0.4])  # of the radius: where the field is checked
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
    """P with JᵀP + PJ = -I, scaled so that its ellipsoid's longest semi-axis is 1."""
    size = matrix.shape[-1]
    eye = np.eye(size)
    operator = np.einsum("rki,lj->rijkl", matrix, eye) + np.einsum("ki,rlj->rijkl", eye, matrix)
    operator = np.nan_to_num(operator.reshape(-1, size**2, size**2), posinf=0, neginf=0)
    operator[np.linalg.slogdet(operator).sign == 0] = -np.eye(
        size**2
    )  # as at a singularity; the check of the field decides
    solution = np.linalg.solve(operator, -eye.ravel()).reshape(-1, size, size)
    return solution / np.linalg.eigvalsh(solution)[:, :1, None]


def _centre_flow(
    system: System, points: Points, linear: Linearised, matrix: np.ndarray, sign: float, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For one zero eigenvalue: its direction, the drift (side, offset) away from the equilibrium, and P."""
    u, singular, vt = np.linalg.svd(matrix)
    right, left = vt[:, -1], u[:, :, -1]
    right = right * np.where(np.sum(right * linear.absent, -1, keepdims=True) < 0, -1, 1)
    neutral = linear.absent & (linear.spectrum == 0)
    left = np.where(
        neutral.any(-1, keepdims=True), neutral, left
    )  # exact, where rounding would swamp the drift
    overlap = np.sum(left * right, -1, keepdims=True)
    left = left / np.where(
        abs(overlap) > SMALLEST, overlap, np.inf
    )  # without a centre direction there is no drift
    along = right[:, :, None] * left[:, None, :]
    across = np.eye(system.size) - along
    rate = singular[:, -2, None, None] if system.size > 1 else 1.0
    shifted = matrix - rate * along
    offsets = np.array([1, -1])[:, None] * CENTRE_OFFSETS * room[:, None, None]
    place = offsets[..., None] * right[:, None, None]
    width, correction = points.width[linear.point, None, None], np.linalg.pinv(shifted) @ across
    for _ in range(6):  # chord iterations onto the manifold; each gains a factor of about the offset
        flow = sign * rates(system, points, linear.point, linear.state[:, None, None] + place * width) / width
        place = place - np.einsum("rij,rabj->rabi", correction, flow)
    terms = np.einsum("ri,rij,rj->r", abs(left), abs(linear.jacobian), abs(linear.state / width[:, 0, 0]))
    drift = np.einsum("ri,rabi->rab", left, flow)
    drift = np.sign(drift * offsets) * (abs(drift) > ROUNDING * terms[:, None, None])
    drift[neutral.any(-1), 1] = drift[neutral.any(-1), 0]  # a population has no negative side
    form = left[:, :, None] * left[:, None, :] + across.mT @ _lyapunov(shifted) @ across
    return right, drift, form


def _checked_radius(
    system: System, points: Points, linear: Linearised, shape: np.ndarray, absent: np.ndarray,
    sign: float, radius: np.ndarray, shells: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The radius, shrunk until |shape · offset| falls at every checked place; 0 if it never does."""

    # Arrays are (state, shell, direction, row), or the last axes of that.
    def times(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("ijr,jdr->idr", np.ascontiguousarray(matrix.transpose(1, 2, 0)), vectors)

    unit = directions(system.size, 10 * system.size if system.size < 3 else 64 * system.size)
    unit = times(np.linalg.inv(shape), np.broadcast_to(unit.T[..., None], (*unit.T.shape, len(shape))))
    unit = np.where(absent.T[:, None], 0.0, np.where(linear.absent.T[:, None], abs(unit), unit))
    length = np.sqrt(np.sum(times(shape, unit) ** 2, 0))
    unit, idle = unit / np.where(length > 0, length, 1.0), length == 0  # wholly among the absent populations
    normal = sign * times(shape.mT @ shape, unit)
    linear_fall = -np.sum(normal * times(linear.jacobian, unit), 0)
    width, hyperbolic = points.width[linear.point].T[:, None], np.all(linear.spectrum.real != 0, -1)
    radius = np.where(hyperbolic, radius, np.minimum(radius, LARGEST_DEGENERATE))
    unit, normal = unit * width, normal / width
    todo = np.arange(len(radius))
    while len(todo := todo[radius[todo] > SMALLEST]):
        size = radius[todo] * shells[:, None, None]
        place = [
            x[todo] + size * offset.take(todo, -1) for x, offset in zip(linear.state.T, unit, strict=True)
        ]
        field = growth_by_state(system, points, linear.point[todo], place)
        terms = zip(normal, field, place, system.populations, strict=True)
        fall = sum(n.take(todo, -1) * (g * x if population else g) for n, g, x, population in terms) / -size
        straight = linear_fall.take(todo, -1)
        excess = abs(fall - straight) / (NEARLY_LINEAR * np.maximum(straight, 0.0))
        fails = ~np.all(np.where(hyperbolic[todo], excess < 1, fall > 0) | idle.take(todo, -1), (0, 1))
        # The nonlinear terms grow in proportion to the radius, which says where they would balance.
        factor = np.where(hyperbolic[todo], np.clip(0.85 / np.fmax.reduce(excess[0], 0), 0.01, 0.7), 0.5)
        radius[todo[fails]] *= np.nan_to_num(factor[fails], nan=0.5)
        todo = todo[fails]
    return np.where(radius > SMALLEST, MARGIN * radius, 0.0)


def attraction(
    system: System,
    points: Points,
    linear: Linearised,
    others: np.ndarray,
    absent: np.ndarray,
    sign: float = 1.0,
    largest: Any = LARGEST,
) -> Attraction:
    """How each equilibrium acts on starts that lack the `absent` populations, in time direction `sign`.

    `others` (row, entry, state) holds the equilibria at each row's point, padded with NaN. No radius
    above `largest` is tried.
    """
    count, eye, width = len(linear), np.eye(system.size), points.width[linear.point]
    spectrum = np.where(absent, -1.0, sign * linear.spectrum)
    possible, n_zero = np.all(spectrum.real <= 0, -1), np.sum(spectrum.real == 0, -1)
    rate = np.max(abs(linear.jacobian), (1, 2), keepdims=True, initial=np.finfo(float).tiny)
    matrix = np.where(absent[:, :, None] | absent[:, None, :], -eye, sign * linear.jacobian / rate)
    gaps = difference(system, others, linear.state[:, None]) / width[:, None]
    gaps[~np.any(abs(gaps) > 0, -1)] = np.nan
    room = np.fmin.reduce(np.linalg.norm(gaps, axis=-1), axis=-1, initial=1.0)

    form, centre = np.tile(eye, (count, 1, 1)), linear.state.copy()
    hyperbolic, single = possible & (n_zero == 0), possible & (n_zero == 1)
    form[hyperbolic] = _lyapunov(matrix[hyperbolic])
    sides, settled, axis = np.zeros((count, 2), bool), np.zeros(count, bool), np.zeros_like(centre)
    if single.any():
        masked = linear[single].replace(spectrum=spectrum[single])
        axis[single], drift, form[single] = _centre_flow(
            system, points, masked, matrix[single] * rate[single], sign, room[single]
        )
        sides[single], settled[single] = np.all(drift < 0, -1), np.all(abs(drift.sum(-1)) == 2, -1)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(form).all((1, 2), keepdims=True), form, eye))
    shape = np.sqrt(abs(values))[:, :, None] * vectors.mT

    extent = np.linalg.norm(np.linalg.inv(shape), axis=-1) * width
    present = np.array(system.populations) & ~linear.absent
    to_loss = np.where(present, (linear.state - points.threshold[linear.point]) / extent, np.inf).min(-1)
    to_other = np.fmin.reduce(np.linalg.norm(gaps @ shape.mT, axis=-1), axis=-1, initial=np.inf)
    limit = np.minimum(largest, CLEARANCE * np.minimum(to_loss, to_other))

    radius = np.zeros(count)
    degenerate = possible & (n_zero > 1) & np.all(spectrum.imag == 0, -1)
    for rows, shells in ((hyperbolic | sides.all(-1), SHELLS), (degenerate, DEGENERATE_SHELLS)):
        if rows.any():
            masked = linear[rows].replace(spectrum=spectrum[rows])
            radius[rows] = _checked_radius(
                system, points, masked, shape[rows], absent[rows], sign, limit[rows], shells
            )
    radius[degenerate & (radius < CENTRE_OFFSETS[-1] * room)] = (
        0.0  # so small a ball passes by rounding alone
    )
    # Where the centre flow attracts, a ball no larger than the offsets at which that was seen is safe.
    # If only one side attracts, the ball lies on that side and touches the equilibrium.
    small = np.minimum(CENTRE_OFFSETS[0] * room, limit) / 2
    radius = np.where(
        sides.any(-1), np.maximum(radius, small), np.where(hyperbolic, np.maximum(radius, SMALLEST), radius)
    )
    centre += (radius * (sides[:, 0] * 1.0 - sides[:, 1]))[:, None] * axis * width
    attracts = (radius > 0) & (to_loss > 0)
    ellipsoid = Ellipsoids(
        np.zeros(count, np.int16), centre, shape / (radius[:, None] * width)[:, None], absent
    )
    return Attraction(attracts, possible & ~attracts & ~settled & (to_loss > 0), ellipsoid)
