"""Carries a lane past an axis equilibrium at which a rare population barely grows.

There the growth rate is g + a·u with g zero or nearly so. Once u is tiny, that rate is smaller than the
rounding error of the equations, so no solver can follow it; but its solution is known.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from sweep_kernels.coordinates.chart import Chart
from sweep_kernels.field import growth
from sweep_kernels.results import Equilibria
from sweep_kernels.system import Points, Scalar, System, Vector

RARE = 1e-7  # of the box: the leap ends here, where a·u is good to nine digits and u² is negligible
LONGEST_PASSAGE = 1e290  # stands for any longer time, and leaves room to multiply by a rate
SETTLED = 1e-7  # how near the other state must be to the equilibrium, in its own length


def slow_passages(
    system: System, points: Points, equilibria: Equilibria
) -> tuple[np.ndarray, tuple[Any, ...]]:
    """The point of each passage, and the columns that `leap` takes.

    Those are the rare population; the other state's level and length; log u at the end of the leap; and
    the growth rates g and g + a·u there; and the other eigenvalue.
    A population's length is its level, so the origin is never near.
    """
    rates = equilibria.eigenvalues.real
    point, entry = np.nonzero((rates[..., 0] >= 0) & (rates[..., 0] < -RARE * rates[..., 1]))
    row, lost = np.nonzero(np.array(system.populations) & (equilibria.state[point, entry] == 0))
    point, entry = point[row], entry[row]
    place = equilibria.state[point, entry]
    every = np.arange(len(point))
    level = place[every, 1 - lost]
    length = np.where(np.array(system.populations)[1 - lost], level, points.width[point, 1 - lost])
    place[every, lost] = RARE * points.width[point, lost]
    last_rate = np.zeros(0)
    if len(point):
        nudged = place + np.eye(2)[1 - lost] * RARE * length[:, None]
        here, beside = growth(system, points, point, np.stack([place, nudged], 1)).swapaxes(0, 1)
        onto_nullcline = (here / (here - beside))[every, 1 - lost]
        last_rate = here[every, lost] + onto_nullcline * (beside - here)[every, lost]
    columns = (
        lost,
        level,
        length,
        np.log(place[every, lost]),
        rates[point, entry, 0],
        last_rate,
        rates[point, entry, 1],
    )
    return point[last_rate > 0], tuple(column[last_rate > 0] for column in columns)


def leap(chart: Chart, passages: tuple[Any, ...], y: Vector) -> tuple[Vector, Scalar, Scalar]:
    """A new position in the logarithmic chart, going forward.

    Also the time that the lane has skipped, and the integral of the divergence over that time.
    """
    state = chart.state(y)
    skipped = shrinking = jnp.zeros_like(y[0])
    for lost, level, length, end, first_rate, last_rate, other_rate in zip(*passages, strict=True):
        depth = end - jnp.where(lost == 0, *y)
        leaps = (depth > np.log(2)) & (abs(jnp.where(lost == 0, *state[::-1]) - level) < SETTLED * length)
        share = jnp.minimum(first_rate / last_rate, 1)
        hyperbolic = jnp.logaddexp(jnp.log(first_rate / last_rate) + depth, jnp.log1p(-share)) / first_rate
        time = jnp.minimum(
            jnp.where(first_rate > 0, hyperbolic, jnp.expm1(depth) / last_rate), LONGEST_PASSAGE
        )
        skipped = jnp.where(leaps, time, skipped)
        shrinking = jnp.where(leaps, time * other_rate, shrinking)
        y = tuple(jnp.where(leaps & (lost == i), end, z) for i, z in enumerate(y))
    return y, skipped, shrinking
