"""Samples the return map on every section until each gap holds no cycle, or exactly one."""

import numpy as np

from sweep_kernels.planar.laps import UNTRIED, Plane, fly
from sweep_kernels.planar.samples import (
    FINEST_TOLERANCE,
    NOISE,
    Gaps,
    Samples,
    gaps_of,
    is_outside,
    launches_at,
)
from sweep_kernels.planar.sections import Sections

FIRST = np.array([0.0437, 0.0953, 0.2089])  # box widths from the hub; not round, as textbook cycles are
FIRST_SHARES = np.array([0.002, 0.35, 0.7])  # of a section that does not touch the hub
END_SHARE = 0.998  # of a section; at its very end the field is tangent to it
APPROACH = 0.03  # of the way left to an end, for each sample while the laps there return
NARROWEST_AT_END = 1e-8  # of the box; the ends are not known better
PRECISION = 1e-6  # of a lap, relative to the distance from the hub, unless its gap or its drift needs more
GAP_PRECISION = 1e-3  # of the gap that a sample splits
ORDINARY_LAP = 10.0  # steps, times tolerance^(-1/5); a longer lap's noise grows in proportion
SHARPENING = 1e-3  # of the precision, each time that a drift is lost in the noise
WIDEST = 0.08  # of the box; also, no open gap's ends differ by more than the factor below
WIDEST_RATIO = 2.6
NARROWEST = 1e-10  # of the box: a jump of the return map is not placed more finely than this
NARROWEST_AT_HUB = 1e-6  # of the box; closer to a hub, rounding hides the drift
PINNED = 0.05  # a root whose neighbours' images leave this share of its gap needs no more samples
EDGE = 0.003  # of the way from a gap's open part to the sample beyond it
TOWARDS_HUB = 1.4  # power of the share; it splits the hub's gap in about the ratio above
SINGLE_SPLITS = 6  # passes that halve a gap; later ones, which few points need, quarter it
MOST_PASSES = 60  # twice what it takes to reach the narrowest gap
MOST_SAMPLES = 600  # on one section


def _blank(section: np.ndarray, distance: np.ndarray) -> Samples:
    untried, unknown = np.full(len(section), UNTRIED), np.full(len(section), np.nan)
    zeros = np.zeros_like(section)
    return Samples(
        section, distance, unknown, untried, untried, zeros, zeros, distance, distance, *[unknown] * 4
    )


def _hub_samples(plane: Plane, sections: Sections) -> Samples:
    rows = np.flatnonzero(sections.near == 0)
    own, zeros = sections[rows], np.zeros(len(rows))
    real = plane.equilibria.eigenvalues[own.point, own.equilibrium].real
    is_sink = np.any(plane.sinks.ellipsoids.fate[own.point] == own.equilibrium[:, None], -1)
    forward, backward = (
        np.where(ends_there, own.equilibrium, UNTRIED) for ends_there in (is_sink, real[:, 1] > 0)
    )
    return _blank(rows, zeros).replace(
        noise=zeros, forward=forward, backward=backward,
        signature=1 << own.hub, delta=own.gain, bend=zeros, time=own.period,
        divergence=2 * np.log1p(own.gain),
    )  # fmt: skip


def _measured(
    plane: Plane, sections: Sections, samples: Samples, direction: np.ndarray, precision: np.ndarray
) -> Samples:
    """The samples, each with one more lap.

    A drift that is lost in the noise is measured again more finely.
    """
    r, forward = samples.distance, direction > 0
    launches, noise = launches_at(plane, sections[samples.section], r, direction, precision)
    laps = fly(plane, launches)
    noise = noise * np.maximum(1.0, laps.steps * launches.tolerance**0.2 / ORDINARY_LAP)
    blur, known = noise * np.fmax(r, laps.distance), ~np.isnan(samples.delta)
    measured = samples.replace(
        noise=np.where(known, samples.noise, noise),
        forward=np.where(forward, laps.outcome, samples.forward),
        backward=np.where(forward, samples.backward, laps.outcome),
        route=np.where(forward, laps.route, samples.route),
        signature=np.where(known, samples.signature, laps.signature),
        inner=np.fmin(samples.inner, laps.distance + blur),
        outer=np.fmax(samples.outer, laps.distance - blur),
        delta=np.where(known, samples.delta, direction * (laps.distance - r) / r),
        time=np.where(known, samples.time, laps.time),
        divergence=np.where(known, samples.divergence, direction * laps.divergence),
        bend=np.where(known, samples.bend, direction * (laps.slope - laps.distance / r) / r),
    )
    again = np.flatnonzero(~known & measured.neutral & (launches.tolerance > FINEST_TOLERANCE))
    if len(again):
        # It may lie right on a cycle, so it also moves a little; far less than its gap is wide.
        moved = r[again] * (1 + 0.1 * precision[again] * NOISE * forward[again])
        retried = samples[again].replace(distance=moved, inner=moved, outer=moved)
        measured.put(
            again, _measured(plane, sections, retried, direction[again], precision[again] * SHARPENING)
        )
    return measured


def _next(values: np.ndarray) -> np.ndarray:
    return np.roll(values, -1)


def _to_reverse(samples: Samples, gaps: Gaps) -> np.ndarray:
    """Samples beside a jump of the map that need a backward lap. It tells about the side they drift from."""
    jump, drift = gaps.open & ~gaps.linked, samples.drift
    untried = (samples.backward == UNTRIED) & (samples.distance > 0)
    return untried & ((jump & (drift <= 0)) | (np.roll(jump, 1) & (drift >= 0)))


def _to_split(samples: Samples, gaps: Gaps, reverse: np.ndarray, width: np.ndarray) -> np.ndarray:
    r, drift, span = samples.distance, samples.drift, gaps.high - gaps.low
    coarse = (span > WIDEST * np.maximum(width, gaps.low)) | ((gaps.high > WIDEST_RATIO * gaps.low) & (r > 0))
    pinned = (drift * _next(drift) < 0) & (span < PINNED * (_next(r) - r))
    neutral = samples.neutral & (r > 0)
    unclear = np.where(gaps.linked, coarse | ~(gaps.plain | pinned), ~(reverse | _next(reverse)))
    resolvable = ~(neutral | _next(neutral)) & (span > np.where(r > 0, NARROWEST, NARROWEST_AT_HUB) * width)
    return gaps.open & unclear & resolvable


def _upstream(samples: Samples, gaps: Gaps) -> np.ndarray:
    """Where laps move further than a gap is wide, the start of one that steps over it; elsewhere NaN."""
    r, inward = samples.distance, samples.drift < 0
    stride = np.where(inward, gaps.low * abs(samples.delta), _next(abs(samples.delta * r)))
    start = np.where(inward, gaps.high + EDGE * (_next(r) - gaps.high), gaps.low - EDGE * (gaps.low - r))
    short = gaps.linked & (samples.drift == _next(samples.drift)) & (gaps.high - gaps.low < stride)
    return np.where(short & (start > r) & (start < _next(r)), start, np.nan)


def _splits(
    plane: Plane, sections: Sections, samples: Samples, pieces: int
) -> tuple[Samples, np.ndarray, np.ndarray]:
    """New samples within gaps, their precision, and which old samples need a backward lap first."""
    gaps = gaps_of(plane, sections, samples)
    reverse = _to_reverse(samples, gaps)
    split = _to_split(samples, gaps, reverse, plane.points.width[sections.point[samples.section], 0])
    rows = np.repeat(np.flatnonzero(split), pieces - 1)
    share = np.tile(np.arange(1, pieces) / pieces, split.sum())
    low, high, upstream = gaps.low[rows], gaps.high[rows], _upstream(samples, gaps)[rows]
    evenly = low + (high - low) * np.where(low > 0, share, share**TOWARDS_HUB)
    distance = np.where((high > WIDEST_RATIO * low) & (low > 0), low * (high / low) ** share, evenly)
    distance = np.where(np.isnan(upstream) | (share > 1 / pieces), distance, upstream)
    return _blank(samples.section[rows], distance), GAP_PRECISION * (high - low) / distance, reverse


def _extensions(plane: Plane, sections: Sections, samples: Samples, to_reach: bool) -> Samples:
    """A section is sampled as far as the census reaches, and beyond while its orbits spiral outward."""
    last, first = samples[samples.is_last], samples[np.roll(samples.is_last, 1)]
    own = sections[last.section]
    end, spirals = own.near + END_SHARE * (own.far - own.near), (last.drift > 0) & (last.signature > 0)
    distance = np.minimum(end, np.where(spirals, np.maximum(own.reach, 4 * last.distance), own.reach))
    settled = is_outside(plane, own.point, last.forward) & ~(to_reach & (last.forward >= 0))
    further = (distance > last.distance) & ~settled
    # A section may end at a saddle, and a cycle may pass as close to that as it likes.
    finest = NARROWEST_AT_END * plane.points.width[own.point, 0]
    outer, inner = own.far - last.distance, first.distance - own.near
    to_far = (
        ~further
        & ~settled
        & (last.distance >= end)
        & (last.signature > 0)
        & (last.drift != 0)
        & (outer > finest)
    )
    to_near = (first.distance > 0) & (first.signature > 0) & (first.drift != 0) & (inner > finest)
    distances = distance, own.far - APPROACH * outer, own.near + APPROACH * inner
    wanted = further, to_far, to_near
    return _blank(np.tile(last.section, 3), np.concatenate(distances))[np.concatenate(wanted)]


def survey(plane: Plane, sections: Sections, *, to_reach: bool) -> tuple[Samples, np.ndarray]:
    """The samples, and which sections were given up on.

    `to_reach` also samples where no cycle can be, which gives the capture more intervals to use.
    """
    length = (np.minimum(sections.far, sections.reach) - sections.near)[:, None]
    from_hub = np.minimum(
        FIRST * plane.points.width[sections.point, :1], FIRST / FIRST[-1] * FIRST_SHARES[-1] * length
    )
    distance = np.where(sections.near[:, None] == 0, from_hub, sections.near[:, None] + FIRST_SHARES * length)
    wanted = _blank(np.repeat(np.arange(len(sections)), len(FIRST)), distance.ravel())
    direction, precision = np.ones(len(wanted)), np.full(len(wanted), PRECISION)
    samples, finished, abandoned = _hub_samples(plane, sections), [], np.zeros(len(sections), bool)
    for count in range(MOST_PASSES + 1):
        samples = Samples.concatenate(
            [samples, _measured(plane, sections, wanted, direction, precision)]
        ).in_order()
        within, fine, reverse = _splits(plane, sections, samples, 2 if count < SINGLE_SPLITS else 4)
        beyond, reversed_ = _extensions(plane, sections, samples, to_reach), samples[reverse]
        ends = sections[beyond.section]
        wanted = Samples.concatenate([within, beyond, reversed_])
        direction = np.repeat([1.0, -1.0], [len(within) + len(beyond), len(reversed_)])
        spacing = np.minimum(*(abs(np.roll(samples.distance, k) - samples.distance) for k in (1, -1)))[
            reverse
        ]
        precision = np.concatenate(
            [
                fine,
                GAP_PRECISION
                * np.minimum(beyond.distance - ends.near, ends.far - beyond.distance)
                / beyond.distance,
                GAP_PRECISION * spacing / reversed_.distance,
            ]
        )

        active = np.bincount(wanted.section, minlength=len(sections)) > 0
        abandoned |= active & (
            (count == MOST_PASSES) | (np.bincount(samples.section, minlength=len(sections)) > MOST_SAMPLES)
        )
        active &= ~abandoned
        finished.append(samples[~active[samples.section]])
        if not active.any():
            break
        going = active[wanted.section]
        samples = samples[active[samples.section] & ~reverse]
        wanted, direction, precision = wanted[going], direction[going], precision[going].clip(0, PRECISION)
    return Samples.concatenate(finished).in_order(), abandoned
