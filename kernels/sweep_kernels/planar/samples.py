"""Samples of the return map P on a section, and what they prove about the gaps between them.

Three facts do most of the work. No cycle crosses between a start and its image. A cycle separates the
plane, so none lies between two starts with one limit. And P is continuous between two starts whose
laps surround the same hubs, so a change in the sign of P(r) - r there is a cycle.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.device.loops import fence
from sweep_kernels.planar.sections import Sections
from sweep_kernels.results import DIVERGED, STALLED
from sweep_kernels.settings import RETURN_MAP
from sweep_kernels.system import Count, Flag, Scalar
from sweep_kernels.table import Table

FINEST_TOLERANCE = 1e-14  # rounding errors take over below it
TANGENT_REACH = 0.45  # of a gap; 1/3 would bound a cubic, and the rest allows for higher terms
FEW_LAPS = 6.0
HUB_MISFIT = 0.4  # how far δ may be from δ(0) + c·r², the form that it has near a focus


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Samples(Table):
    """In order of section and distance. A section that touches its hub has the hub as its first sample.

    On the device a table holds one section, and ends in at least one unused row.
    """

    section: Count  # -1 in an unused row
    distance: Scalar  # r, from the hub
    noise: Scalar  # the error of `delta`
    forward: Count  # the outcomes of the laps in each direction of time; FLYING if untried
    backward: Count
    leaves: Flag  # the forward lap ended where no cycle could surround it
    outside: Flag  # one of the laps did
    route: Scalar  # of the forward lap
    signature: Count  # of the first lap that returned
    inner: Scalar  # the stretch of the section that its laps have stepped over
    outer: Scalar
    delta: Scalar  # δ = (P(r) - r) / r, or its negative for a backward lap; NaN if none returned
    bend: Scalar  # dδ/dr
    time: Scalar  # that the lap took
    divergence: Scalar  # its integral along the lap, forward in time
    direction: Scalar  # of the lap that it is waiting for, or 0
    precision: Scalar  # of that lap, relative to r

    @property
    def drift(self) -> np.ndarray:
        """1 outward, -1 inward, and 0 where it is unknown or lost in the noise."""
        return 1.0 * (self.delta > self.noise) - (self.delta < -self.noise)

    @property
    def neutral(self) -> np.ndarray:
        return (abs(self.delta) <= self.noise) & (self.signature > 0)

    @property
    def is_last(self) -> np.ndarray:
        return np.diff(self.section, append=-1) != 0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gaps(Table):
    """Row i is about the gap after sample i."""

    low: Scalar  # the part of the gap that no lap has stepped over
    high: Scalar
    open: Flag  # a cycle may cross it
    linked: Flag  # P is continuous across it
    plain: Flag  # the ends' values and slopes leave room for no root but the one their signs demand


def running_max(section: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Within each section, on the host; complex numbers are ordered by their real parts first."""
    keys = np.empty(len(section), complex)
    keys.real = section
    keys.imag = values
    return np.maximum.accumulate(keys).imag


def running_max_from_end(section: np.ndarray, values: np.ndarray) -> np.ndarray:
    return running_max(-section[::-1], values[::-1])[::-1]


def tolerance_at(section: Sections, distance: Any, precision: Any, xp: Any = np) -> tuple[Any, Any]:
    """The tolerance of a lap whose error is relative to its distance from the hub, and its noise."""
    unit = xp.where(section.relative, section.origin[..., 0] + distance, section.width)
    share = xp.minimum(1.0, distance / unit)
    tolerance = xp.maximum(precision * share, FINEST_TOLERANCE)
    return tolerance, RETURN_MAP.noise * tolerance / share


def following(values: Any) -> Array:
    """Each row's successor in the table of one section."""
    return fence(jnp.roll(values, -1))


def _is_plain(samples: Samples, span: Array) -> Array:
    r, delta, bend = samples.distance, samples.delta, samples.bend
    length = following(r) - r
    last = following(delta)
    last_bend = following(bend)
    # The graph of a cubic lies within the polygon of its Bézier points, and changes sign no more often.
    polygon = delta, delta + TANGENT_REACH * length * bend, last - TANGENT_REACH * length * last_bend, last
    plain = sum(1.0 * (a * b < 0) for a, b in pairwise(polygon)) <= 1
    plain &= (r > 0) | (
        abs(last - length * last_bend / 2 - delta) < HUB_MISFIT * jnp.maximum(abs(delta), abs(last))
    )
    slowing = following(samples.time) / samples.time
    plain &= (slowing < np.exp(RETURN_MAP.alike_time)) & (slowing > np.exp(-RETURN_MAP.alike_time))
    plain &= abs(following(samples.divergence) - samples.divergence) < RETURN_MAP.alike_divergence
    # Where the laps move far, stepping over the gap is cheap, so only a nearly straight curve is trusted.
    shift = delta * r
    last_shift = last * following(r)
    secant = (last_shift - shift) / length
    size = jnp.maximum(abs(shift), abs(last_shift))
    sag = length * jnp.maximum(abs(delta + r * bend - secant), abs(last + following(r) * last_bend - secant))
    return plain & (
        (r == 0) | (sag < size * jnp.where(span < FEW_LAPS * size, RETURN_MAP.straight, RETURN_MAP.curved))
    )


def gaps_of(section: Sections, samples: Samples) -> Gaps:
    """For one section, on the device."""
    row = jnp.arange(len(samples))
    used = samples.section >= 0
    has_gap = following(samples.section) >= 0
    low = jnp.max(jnp.where(row <= row[:, None], samples.outer, -jnp.inf), -1)
    high = jnp.min(jnp.where((row > row[:, None]) & used, samples.inner, jnp.inf), -1)

    inside = (samples.forward == section.equilibrium) | (samples.backward == section.equilibrium)
    cleared = row >= jnp.min(jnp.where(samples.outside & used, row, len(row)))
    cleared |= row < jnp.max(jnp.where(inside & used, row, 0))
    for outcome in samples.forward, samples.backward:
        cleared |= (outcome >= 0) & (outcome == following(outcome))

    has_gap &= used
    linked = has_gap & ~jnp.isnan(samples.delta + following(samples.delta))
    linked &= samples.signature == following(samples.signature)
    is_open = has_gap & ~cleared & ~(linked & (samples.signature < 0)) & (low < high)
    return Gaps(low, high, *(flag > 0 for flag in fence((is_open, linked, _is_plain(samples, high - low)))))


def abridged(section: Sections, samples: Samples, gaps: Gaps, in_full: Flag) -> tuple[Array, Gaps]:
    """The samples of one section that show its regime, and the gaps as they are once the others are left out.

    Those are the two on either side of each cycle, and the first of each run that ends at one limit.
    A section is kept whole if its hub's stability is in doubt, or if it has a neutral or a stalled sample,
    since those are judged by their neighbours.
    """
    used = samples.section >= 0
    drift = fence(samples.drift)
    turns = fence(gaps.linked & (drift != following(drift)))
    has_limit = (samples.forward >= 0) | (samples.forward == DIVERGED)
    is_first = (samples.forward != jnp.roll(samples.forward, 1)) | (jnp.arange(len(samples)) == 0)
    is_whole = in_full | ~(section.sink | section.source)
    is_whole |= jnp.any(used & (samples.neutral | (samples.forward == STALLED)))
    is_kept = used & (is_whole | (has_limit & is_first) | (turns + jnp.roll(turns, 1) > 0))
    has_next = following(is_kept) > 0
    return is_kept, gaps.replace(open=gaps.open & has_next, linked=gaps.linked & has_next)
