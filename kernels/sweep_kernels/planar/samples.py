"""Samples of the return map P on a section, and what they prove about the gaps between them.

Three facts do most of the work. No cycle crosses between a start and its image. A cycle separates the
plane, so none lies between two starts with one limit. And P is continuous between two starts whose
laps surround the same hubs, so a change in the sign of P(r) - r there is a cycle.
"""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.planar.laps import DEPLETED, ESCAPED, Launches, Plane
from sweep_kernels.planar.sections import Sections
from sweep_kernels.table import Table

NOISE = 100.0  # a lap's error is taken to be this many times its precision; typically it is a few times
FINEST_TOLERANCE = 1e-14  # rounding errors take over below it
TANGENT_REACH = 0.45  # of a gap; 1/3 would bound a cubic, and the rest allows for higher terms
ALIKE_TIME, ALIKE_DIVERGENCE = 0.25, 0.7  # laps that differ by more e-folds may have a canard between them
FEW_LAPS = 6.0
STRAIGHT, CURVED = 0.25, 0.8  # of P(r) - r: how far its tangents may stray from its chord across a gap
HUB_MISFIT = 0.4  # how far δ may be from δ(0) + c·r², the form that it has near a focus


@dataclass(frozen=True)
class Samples(Table):
    """In order of section and distance. A section that touches its hub has the hub as its first sample."""

    section: np.ndarray
    distance: np.ndarray  # r, from the hub
    noise: np.ndarray  # the error of `delta`
    forward: np.ndarray  # the outcomes of the laps in each direction of time
    backward: np.ndarray
    route: np.ndarray  # of the forward lap
    signature: np.ndarray  # of the first lap that returned
    inner: np.ndarray  # the stretch of the section that its laps have stepped over
    outer: np.ndarray
    delta: np.ndarray  # δ = (P(r) - r) / r, or its negative for a backward lap; NaN if none returned
    bend: np.ndarray  # dδ/dr
    time: np.ndarray  # that the lap took
    divergence: np.ndarray  # its integral along the lap, forward in time

    @property
    def drift(self) -> np.ndarray:
        """1 outward, -1 inward, and 0 where it is unknown or lost in the noise."""
        return np.where(abs(self.delta) > self.noise, np.sign(self.delta), 0.0)

    @property
    def neutral(self) -> np.ndarray:
        return (abs(self.delta) <= self.noise) & (self.signature > 0)

    @property
    def is_last(self) -> np.ndarray:
        return np.diff(self.section, append=-1) != 0

    def in_order(self) -> "Samples":
        return self[np.argsort(self.section + 1j * self.distance, kind="stable")]


@dataclass(frozen=True)
class Gaps(Table):
    """Row i is about the gap after sample i."""

    low: np.ndarray  # the part of the gap that no lap has stepped over
    high: np.ndarray
    open: np.ndarray  # bool: a cycle may cross it
    linked: np.ndarray  # bool: P is continuous across it
    plain: (
        np.ndarray
    )  # bool: the ends' values and slopes leave room for no root but the one their signs demand


def running_max(section: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Within each section; complex numbers are ordered by their real parts first."""
    keys = np.empty(len(section), complex)
    keys.real, keys.imag = section, values
    return np.maximum.accumulate(keys).imag


def running_max_from_end(section: np.ndarray, values: np.ndarray) -> np.ndarray:
    return running_max(-section[::-1], values[::-1])[::-1]


def launches_at(
    plane: Plane, section: Sections, distance: np.ndarray, direction: np.ndarray, precision: np.ndarray
) -> tuple[Launches, np.ndarray]:
    """Laps whose errors are relative to the distance from the hub, and their noise on that scale."""
    start = section.origin + distance[:, None] * [1.0, 0.0]
    unit = start[:, 0] if plane.system.populations[0] else plane.points.width[section.point, 0]
    share = np.minimum(1.0, distance / unit)
    tolerance = np.maximum(precision * share, FINEST_TOLERANCE)
    return Launches(section, start, direction, tolerance), NOISE * tolerance / share


def is_outside(plane: Plane, point: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Whether a lap ended where no cycle could surround it."""
    on_axis = (outcome >= 0) & ~plane.equilibria.interior[point, outcome.clip(0)]
    return on_axis | (outcome == ESCAPED) | (outcome == DEPLETED)


def gaps_of(plane: Plane, sections: Sections, samples: Samples) -> Gaps:
    r, section, delta = samples.distance, samples.section, samples.delta

    def following(values: np.ndarray) -> np.ndarray:
        return np.roll(values, -1)

    low, high = running_max(section, samples.outer), -following(running_max_from_end(section, -samples.inner))

    point, hub = sections.point[section], sections.equilibrium[section]
    outside = is_outside(plane, point, samples.forward) | is_outside(plane, point, samples.backward)
    inside = (samples.forward == hub) | (samples.backward == hub)
    cleared = (running_max(section, outside) > 0) | (following(running_max_from_end(section, inside)) > 0)
    for outcome in samples.forward, samples.backward:
        cleared |= (outcome >= 0) & (outcome == following(outcome))

    returned = ~np.isnan(delta)
    foreign = returned & (samples.signature < 0)
    linked = (
        ~samples.is_last
        & returned
        & following(returned)
        & (samples.signature == following(samples.signature))
    )

    # The graph of a cubic lies within the polygon of its Bézier points, and changes sign no more often.
    length, last, last_bend = following(r) - r, following(delta), following(samples.bend)
    polygon = np.sign(
        [
            delta,
            delta + TANGENT_REACH * length * samples.bend,
            last - TANGENT_REACH * length * last_bend,
            last,
        ]
    )
    plain = np.sum(polygon[1:] * polygon[:-1] < 0, 0) <= 1
    misfit = abs(last - length * last_bend / 2 - delta) / np.maximum(abs(delta), abs(last))
    plain &= (r > 0) | (misfit < HUB_MISFIT)
    plain &= abs(np.log(following(samples.time) / samples.time)) < ALIKE_TIME
    plain &= abs(following(samples.divergence) - samples.divergence) < ALIKE_DIVERGENCE
    # Where the laps move far, stepping over the gap is cheap, so a curve is trusted only if it is
    # nearly straight.
    shift, rise = delta * r, delta + r * samples.bend
    secant, size = (following(shift) - shift) / length, np.maximum(abs(shift), abs(following(shift)))
    sag = length * np.maximum(abs(rise - secant), abs(following(rise) - secant)) / size
    plain &= (r == 0) | (sag < np.where(high - low < FEW_LAPS * size, STRAIGHT, CURVED))
    return Gaps(low, high, ~samples.is_last & ~cleared & ~(linked & foreign) & (low < high), linked, plain)
