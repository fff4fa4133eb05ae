"""Newton's method for the fixed points of return maps, on the device.

It works in the direction of time in which each cycle attracts, where it is well conditioned.
A step that would leave the bracket is replaced by a bisection.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.device.loops import as_one_function, fence
from sweep_kernels.device.matrices import choose
from sweep_kernels.device.rows import group_size
from sweep_kernels.device.transfer import Layout, Packed
from sweep_kernels.planar.lap_kernel import Laps, Launch
from sweep_kernels.planar.passes import POLISHING, SETTLED, Tables, no_rows
from sweep_kernels.planar.samples import FINEST_TOLERANCE, tolerance_at
from sweep_kernels.planar.sections import Sections
from sweep_kernels.results import RETURNED
from sweep_kernels.system import Count, Flag, Scalar
from sweep_kernels.table import Table

PRECISION = 1e-8  # times |1 - multiplier|, which makes it the precision of the fixed point
LAST_STEP = 1e-6  # of the distance from the hub: a Newton step this small ends the search
SAME_PERIOD = 3e-5  # beside a saddle the period needs far more precision than the position does
MOST_LAPS = 30


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Brackets(Table):
    """Each holds a fixed point. Positions are distances from the hub."""

    direction: Scalar  # of time
    low: Scalar
    high: Scalar
    distance: Scalar  # the best guess
    error: Scalar  # a bound on the error of that guess
    precision: Scalar  # of the next lap, relative to its distance


# A bracket, and its last lap that returned. It is shorter than a row of the survey, whose memory it uses.
SEARCH = Layout.of((no_rows(Brackets), no_rows(Laps)), 1)


def _narrowed(section: Sections, now: Brackets, lap: Laps, period: Scalar) -> tuple[Brackets, Flag]:
    """After a lap from the guess; and whether the search is over. `period` is that of the lap before."""
    here = now.distance
    tolerance, noise = tolerance_at(section, here, now.precision, jnp)
    noise *= here
    move = lap.distance - here
    low = jnp.where(move > noise, here, now.low)
    high = jnp.where(move < -noise, here, now.high)
    step = move / (1 - lap.slope)
    blur = noise / abs(1 - lap.slope)
    sound = (lap.slope < 1) & (here + step > low - noise) & (here + step < high + noise)
    steady = abs(lap.time / period - 1) < SAME_PERIOD
    exhausted = (tolerance <= FINEST_TOLERANCE) & (abs(move) <= noise)
    after = now.replace(
        low=low,
        high=high,
        distance=jnp.where(sound, here + step, (low + high) / 2),
        error=jnp.fmin(high - low, jnp.where(sound, blur + 0.01 * abs(step), np.nan)),
        precision=jnp.fmin(now.precision / 3, PRECISION * jnp.minimum(abs(1 - lap.slope), 0.5)),
    )
    return after, (sound & steady & (abs(step) < LAST_STEP * here)) | exhausted


def polished(tables: Tables, laps: Packed, sections: Packed, brackets: Packed, count: Count) -> Tables:
    """One iteration for each of the first `count` courses that is being polished. Each has one slot."""

    def of_course(course: Count, *given: Array) -> tuple[Array, ...]:
        """`flown` counts its laps so far. With none it only starts from its bracket."""
        own, start, result, search, (code, flown) = given
        section, lap = sections.layout.record(own), laps.layout.record(result)
        before, best = SEARCH.record(search)
        now, is_over = _narrowed(section, before, lap, jnp.where(flown > 1, best.time, np.nan))
        now = choose(flown == 0, brackets.layout.record(start), now)
        best = choose((flown == 1) | (lap.outcome == RETURNED), lap, best)
        goes_on = (code == POLISHING) & ((flown == 0) | (~is_over & (flown < MOST_LAPS)))
        tolerance, _ = tolerance_at(section, now.distance, now.precision, jnp)
        launch = Launch(course, section.origin[0] + now.distance, goes_on * now.direction, tolerance, 0.0)
        after = jnp.where(code == POLISHING, jnp.hstack(jax.tree.leaves((now, best))), search)
        return after, jnp.hstack(launch), jnp.array([jnp.where(goes_on, POLISHING, SETTLED), flown + 1])

    capacity = tables.status.shape[1]
    group = group_size(capacity)
    assert capacity % group == 0

    def advance(k: Count, now: Tables) -> Tables:
        matrices = sections.matrix, brackets.matrix, laps.matrix, now.rows, now.status
        # Without the fences, XLA copies the whole of each table to write one group.
        *given, rows, status = fence([lax.dynamic_slice_in_dim(own, k * group, group, 1) for own in matrices])
        courses = k * group + jnp.arange(group)
        after = jax.vmap(of_course, (0, 1, 1, 1, 1, 1), 1)(courses, *given, rows[: SEARCH.size], status)
        written = zip(now, fence(after), strict=True)
        return Tables(*(lax.dynamic_update_slice_in_dim(old, new, k * group, 1) for old, new in written))

    groups = -(-count // group) * jnp.any(tables.status[0] == POLISHING)
    return as_one_function(lambda: lax.fori_loop(0, groups, advance, tables))
