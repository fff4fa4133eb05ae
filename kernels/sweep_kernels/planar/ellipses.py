"""Lyapunov ellipses round the sinks of a planar system.

In the plane Lyapunov's equation has a closed form, so the device makes the whole ellipse of a hyperbolic
sink. The few other equilibria need their centre manifolds, which `attraction` follows.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from sweep_kernels.device.loops import fence
from sweep_kernels.device.rows import each
from sweep_kernels.equilibria.ellipsoids import (
    CLEARANCE,
    LARGEST,
    SMALLEST,
    Attraction,
    Ball,
    attraction,
    checked_radius,
    checked_ways,
    nearest,
    to_a_loss,
)
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.planar.surroundings import Surroundings
from sweep_kernels.results import Ellipsoids
from sweep_kernels.system import MOST_POINTS, Count, Flag, Matrix, Points, Scalar, State, System
from sweep_kernels.table import picked

SLOW_SPIRAL = 0.05  # real over imaginary part; such a focus gains less than a third in a lap


class _Site(NamedTuple):
    point: Count
    state: State
    jacobian: Matrix
    largest: Scalar  # radius that is tried
    hyperbolic: Flag
    degenerate: Flag
    shape: Matrix  # as for a `Ball`; it is not read at a hyperbolic equilibrium


def _lyapunov_shape(matrix: Matrix) -> Matrix:
    """The closed form of `lyapunov_shape`."""
    (a, b), (c, d) = fence(matrix / jnp.max(abs(matrix)))
    determinant = a * d - b * c
    # This form is a positive multiple of P, where JᵀP + PJ = -I.
    first, mixed, last = fence((c * c + d * d + determinant, -(b * d + a * c), a * a + b * b + determinant))
    half = (first - last) / 2
    spread = fence(jnp.sqrt(half**2 + mixed**2))  # half the gap between its eigenvalues
    ratio = ((first + last) / 2 + spread) / jnp.sqrt(abs(first * last - mixed**2))  # of the ellipse's axes
    short_axis = fence(
        jnp.where(half > 0, jnp.array([spread + half, mixed]), jnp.array([mixed, spread - half]))
    )
    cosine, sine = fence(short_axis / jnp.sqrt(jnp.sum(short_axis**2)))
    shape = jnp.array([[-sine, cosine], [ratio * cosine, ratio * sine]])
    return jnp.where(jnp.isfinite(ratio * sine), shape, np.eye(2))  # a circle has no axes


def _ellipse(system: System, site: _Site, surroundings: Surroundings, sign: Scalar) -> tuple[Scalar, Matrix]:
    """The checked radius; and the shape of a hyperbolic sink's capture set, or NaN if it has no room."""
    frame, threshold = fence(surroundings.points.at(site.point))
    shape = fence(jnp.where(site.hyperbolic, _lyapunov_shape(sign * site.jacobian), site.shape))
    inverse = fence(shape.T / jnp.sum(shape**2, -1))  # its rows are at right angles
    gaps = fence((surroundings.equilibria.of(site.point) - site.state) / frame.width)
    to_loss = to_a_loss(system, site.state, threshold, jnp.sqrt(jnp.sum(inverse**2, -1)) * frame.width, jnp)
    room = jnp.minimum(to_loss, nearest(gaps[:, :1] * shape[:, 0] + gaps[:, 1:] * shape[:, 1], jnp))
    ball = Ball(
        frame=frame,
        state=site.state,
        jacobian=site.jacobian,
        one_sided=np.array(system.populations) & (site.state == 0),
        absent=np.zeros(2, bool),
        shape=shape,
        inverse=inverse,
        radius=jnp.minimum(site.largest, CLEARANCE * room),
        hyperbolic=site.hyperbolic,
        degenerate=site.degenerate,
    )
    radius = checked_radius(system, ball, jnp.asarray(checked_ways(system)), sign)
    return radius, jnp.where(to_loss > 0, shape / (jnp.maximum(radius, SMALLEST) * frame.width), jnp.nan)


def planar_attraction(
    system: System,
    points: Points,
    surroundings: Surroundings,
    linear: Linearised,
    states: np.ndarray,
    sign: float,
) -> Attraction:
    """As `attraction`, for interior starts. No mode may grow. `states` is (point, entry, state)."""
    # A focus's section does the work of an ellipsoid, so it is not worth checking one there.
    spirals = abs(linear.spectrum[:, 0].real) < SLOW_SPIRAL * abs(linear.spectrum[:, 0].imag)
    largest = np.where(spirals, 0.0, LARGEST)
    hyperbolic = np.all(linear.spectrum.real != 0, -1)
    never, nowhere = np.zeros_like(hyperbolic), np.zeros_like(linear.absent)

    def ellipses(sites: _Site) -> tuple[np.ndarray, np.ndarray]:
        return each(_ellipse, system, sites, surroundings, np.float64(sign), batch=MOST_POINTS)

    unread = linear.jacobian
    sites = _Site(
        linear.point, linear.state, linear.jacobian, largest * hyperbolic, hyperbolic, never, unread
    )
    _, shape = ellipses(sites)
    sets = Ellipsoids(np.zeros(len(linear), np.int16), linear.state.copy("F"), shape, nowhere, nowhere)
    found = Attraction(~np.isnan(shape[:, 0, 0]), never, sets)
    if hyperbolic.all():
        return found
    rows = np.flatnonzero(~hyperbolic)
    point = linear.point[rows]

    def radii(_: System, balls: Ball, sign: float) -> np.ndarray:
        kind = balls.hyperbolic, balls.degenerate
        return ellipses(_Site(point, balls.state, balls.jacobian, balls.radius, *kind, balls.shape))[0]

    others = picked(states, point)
    found.put(
        rows, attraction(system, points, linear[rows], others, nowhere[rows], sign, largest[rows], radii)
    )
    return found
