"""Capture sets beside a Hopf point, where a pilot would need millions of laps to spiral in.

On the centre manifold of a weak focus the radius obeys r' = r·(α + l·r²). The Jacobian gives α.
One lap at each of several radii gives l, and shows how far out that normal form holds.
Within that radius all orbits end on the focus, or on the small cycle at r² = -α/l, which is then shot.
"""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.coordinates.domain import is_at_home
from sweep_kernels.equilibria.attractors import of_equilibria
from sweep_kernels.equilibria.ellipsoids import CLEARANCE, lyapunov_shape, to_a_loss
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.general.cycles import findings_of_cycles
from sweep_kernels.general.entries import with_attractors, with_ellipsoids
from sweep_kernels.geometry import TURN, difference, directions
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.lanes import TOLERANCE
from sweep_kernels.periodic.shooting import Orbits, shot
from sweep_kernels.results import Census, Ellipsoids
from sweep_kernels.settings import SHOOTING, TRIALS
from sweep_kernels.table import Table

WEAK = 0.03  # |α| over the frequency; pilots spiral into a stronger focus within some dozens of laps
FASTER = 5.0  # times |α|: the least rate at which orbits must fall onto the centre manifold
SETTLING = 6.0  # e-folds of that fall before a lap is measured
MOST_SETTLING = 0.3  # e-folds that α would make over the laps that settling takes; else pilots are as quick
LONGEST_SETTLING = 300.0  # laps
RADII = 0.25 * 2.0 ** -np.arange(13)[::-1]  # of the box, rising
LAP_TOLERANCE = 1e-11  # a looser one would hide the cubic term at the small radii
NOISE = 3e-10  # of the box: the error of a radius after a lap at that tolerance
SIGNIFICANT, WELL_MEASURED = 4.0, 300.0  # times that error: a change whose sign is sure, and whose size is
MISFIT = 0.3  # the most by which l may change from one radius to the next
MARGIN = 0.7  # of the radius to which the normal form holds
MOST_HALVINGS = 4  # of a capture set that its trials leave
LAP_STEPS = 64  # about, at the usual tolerance
FAINT = 30 * SHOOTING.neutral  # e-folds in a lap: the growth of a focus whose cycle shooting may not resolve


@dataclass(frozen=True)
class _Foci(Table):
    """Offsets from a focus are in widths of the box."""

    row: np.ndarray  # among the equilibria
    linear: Linearised
    period: np.ndarray
    growth: np.ndarray  # α times the period
    settling: np.ndarray  # a time
    shape: np.ndarray  # (focus, state, state): to two coordinates in the centre plane, and then the others
    inverse: np.ndarray


def _weak_foci(flow: Flow, linear: Linearised) -> _Foci:
    spectrum = np.take_along_axis(linear.spectrum, np.argsort(-linear.spectrum.real, -1), -1)
    rate, frequency = spectrum[:, 0].real, abs(spectrum[:, 0].imag)
    period = TURN / frequency
    fall = -np.max(spectrum[:, 2:].real, -1, initial=-np.inf)
    laps = SETTLING / fall / period
    is_weak = (abs(rate) < WEAK * frequency) & (fall > FASTER * abs(rate)) & (laps < LONGEST_SETTLING)
    rows = np.flatnonzero(is_weak & (abs(rate) * period * (laps - 2) < MOST_SETTLING))
    own = linear[rows]

    def leading_vector(matrix: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eig(matrix)
        nearest = abs(values - (rate + 1j * frequency)[rows, None]).argmin(-1)
        return vectors[np.arange(len(rows)), :, nearest]

    right, left = leading_vector(own.jacobian) * ~own.absent, leading_vector(own.jacobian.mT)
    right = right / np.linalg.norm(2 * np.stack([right.real, right.imag], -1), 2, (1, 2))[:, None]
    left = left / np.sum(left * right, -1, keepdims=True)
    across = np.eye(flow.system.size) - 2 * (right[:, :, None] * left[:, None]).real
    basis = np.linalg.svd(across)[0][..., : flow.system.size - 2]
    others = lyapunov_shape(basis.mT @ own.jacobian @ basis) @ basis.mT @ across
    shape = np.concatenate([left.real[:, None], left.imag[:, None], others], 1)
    return _Foci(
        rows, own, period[rows], (rate * period)[rows], SETTLING / fall[rows], shape, np.linalg.inv(shape)
    )


def _states(flow: Flow, foci: _Foci, coordinates: np.ndarray) -> np.ndarray:
    """From (focus, place, coordinate). An absent population has no negative side."""
    offset = coordinates @ foci.inverse.mT * flow.points.width[foci.linear.point, None]
    return foci.linear.state[:, None] + np.where(foci.linear.absent[:, None], abs(offset), offset)


def _coordinates(flow: Flow, foci: _Foci, state: np.ndarray) -> np.ndarray:
    offset = difference(flow.system, state, foci.linear.state[:, None])
    return offset / flow.points.width[foci.linear.point, None] @ foci.shape.mT


def _later(flow: Flow, foci: _Foci, state: np.ndarray, time: np.ndarray, tolerance: float) -> np.ndarray:
    """The states (focus, place, state) after a time for each focus; NaN for those that are no states."""
    point, times = (np.repeat(own, state.shape[1]) for own in (foci.linear.point, time))
    starts = state.reshape(len(point), flow.system.size)
    rows = np.flatnonzero(np.all(np.isfinite(starts) & (~flow.populations | (starts >= 0)), -1))
    ends = np.full(starts.shape, np.nan)
    ends[rows] = flow.states_at(point[rows], starts[rows], times[rows, None], tolerance)[:, 0]
    return ends.reshape(state.shape)


def _lap_growth(flow: Flow, foci: _Foci) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(focus, radius): the true radius, the e-folds that nonlinear terms add in a lap, and a state there.

    Each is the mean of two opposite starts, in which the quadratic terms cancel.
    """
    along = np.outer(np.append(RADII, -RADII), np.eye(flow.system.size)[0])
    starts = _states(flow, foci, np.broadcast_to(along, (len(foci), *along.shape)))
    first = _later(flow, foci, starts * ~foci.linear.absent[:, None], foci.settling, LAP_TOLERANCE)
    last = _later(flow, foci, first, foci.period, LAP_TOLERANCE)
    before, after = (
        np.log(np.linalg.norm(_coordinates(flow, foci, own)[..., :2], axis=-1))
        .reshape(len(foci), 2, -1)
        .mean(1)
        for own in (first, last)
    )
    return np.exp(before), after - before - foci.growth[:, None], first[:, : len(RADII)]


def _trapping_radius(flow: Flow, foci: _Foci, radius: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The radius, halved until the orbits from its surface fall onto the centre manifold within `reach`."""
    ways = directions(flow.system.size, TRIALS.round_a_focus)
    radius = radius.copy()
    todo = np.flatnonzero(radius > 0)
    for _ in range(MOST_HALVINGS):
        own = foci[todo]
        starts = _states(flow, own, radius[todo, None, None] * ways)
        ends = _coordinates(flow, own, _later(flow, own, starts, own.settling, TOLERANCE))
        allowed = reach[todo] * np.exp(np.maximum(own.growth / own.period * own.settling, 0))
        holds = np.linalg.norm(ends[..., :2], axis=-1) < allowed[:, None]
        holds &= np.linalg.norm(ends[..., 2:], axis=-1) < radius[todo, None] / 2
        todo = todo[~holds.all(-1)]
        radius[todo] /= 2
    radius[todo] = 0.0
    return radius


def with_weak_foci(flow: Flow, census: Census, linear: Linearised) -> tuple[Census, np.ndarray]:
    """The census with the weak sinks and the small cycles among some equilibria.

    Also, for each equilibrium, the share of the box out to which orbits are known to spiral away from it.
    """
    repelled = np.zeros(len(linear))
    if flow.system.size < 2 or not len(foci := _weak_foci(flow, linear)):
        return census, repelled
    radii, nonlinear, states = _lap_growth(flow, foci)
    linear_growth, noise = foci.growth[:, None], NOISE / radii
    coefficient = nonlinear / radii**2
    fits = abs(nonlinear) < np.maximum(MISFIT * abs(linear_growth), SIGNIFICANT * noise / MISFIT)
    fits[:, 1:] |= abs(coefficient[:, 1:] / coefficient[:, :-1] - 1) < MISFIT + noise[:, :-1] / abs(
        nonlinear[:, :-1]
    )
    others = np.linalg.norm(_coordinates(flow, foci, census.equilibria.state[foci.linear.point]), axis=-1)
    room = CLEARANCE * np.min(np.where(others > 0, others, np.inf), -1, initial=np.inf)
    holds = np.logical_and.accumulate(fits & (room[:, None] > RADII), -1)
    growth = linear_growth + nonlinear
    inward, outward = holds & (growth < -SIGNIFICANT * noise), holds & (growth > SIGNIFICANT * noise)

    escapes = (foci.growth >= 0) & outward.any(-1) & ~inward.any(-1)
    repelled[foci.row[escapes]] = np.max(RADII * outward, -1)[escapes]
    # An unstable cycle round a sink is the edge of its basin.
    inward &= (linear_growth > 0) | ~np.logical_or.accumulate(outward, -1)
    reach = np.max(radii, -1, where=inward, initial=0.0)
    extent = np.linalg.norm(foci.inverse, axis=-1) * flow.points.width[foci.linear.point]
    threshold = flow.points.threshold[foci.linear.point]
    to_loss = np.maximum(to_a_loss(flow.system, foci.linear.state, threshold, extent), 0.0)
    radius = _trapping_radius(flow, foci, MARGIN * np.minimum(reach, to_loss), reach)
    entry = np.full(len(foci), -1)
    sinks = np.flatnonzero((foci.growth <= 0) & (radius > 0))
    own = foci.linear[sinks]
    at_home = is_at_home(flow.system, flow.points, own.point, own.state)
    census, entry[sinks] = with_attractors(flow, census, own.point, of_equilibria(own, at_home))

    rows = np.flatnonzero((foci.growth > 0) & (radius > 0))
    # The smallest radius at which l is measured well is the nearest to the cycle's.
    signal = np.where(inward, abs(nonlinear) / noise, 0.0)[rows]
    best = np.argmax(signal >= np.minimum(WELL_MEASURED, signal.max(-1, keepdims=True)), -1)
    shrinking = np.sqrt(-foci.growth[rows] / nonlinear[rows, best])
    centre = foci.linear.state[rows]
    guess = centre + difference(flow.system, states[rows, best], centre) * shrinking[:, None]
    census, entry[rows] = _with_small_cycles(flow, census, foci[rows], guess, reach[rows])

    rows = np.flatnonzero(entry >= 0)
    own = foci.linear[rows]
    shape = foci.shape[rows] / (radius[rows, None] * flow.points.width[own.point])[:, None]
    no_rule = np.zeros_like(own.absent)
    sets = Ellipsoids(entry[rows].astype(np.int16), own.state, shape, absent=no_rule, present=no_rule)
    return with_ellipsoids(census, own.point, sets), repelled


def _with_small_cycles(
    flow: Flow, census: Census, foci: _Foci, guess: np.ndarray, reach: np.ndarray
) -> tuple[Census, np.ndarray]:
    """Also the entry of each focus's cycle, or -1 if shooting does not find it."""
    entry = np.full(len(foci), -1)
    if not len(foci):
        return census, entry
    no_dips = np.zeros(guess.shape, bool)
    guesses = Orbits.guessed(
        foci.linear.point,
        flow.coordinates(guess),
        foci.period,
        dips=no_dips,
        stiff=False,
        steps=LAP_STEPS,
        gap=np.inf,
    )
    orbits = shot(flow.free, guesses)
    # Where the multiplier is too near to 1 for shooting, the normal form is all but exact.
    faint = np.flatnonzero(~orbits.stable & (foci.growth < FAINT))
    orbits.put(faint, guesses.replace(stable=guesses.wanted, growth=-2 * foci.growth)[faint])
    size = np.linalg.norm(_coordinates(flow, foci, flow.state(orbits.y)[:, None])[:, 0, :2], axis=-1)
    rows = np.flatnonzero(orbits.stable & (size < reach))
    found, kept = findings_of_cycles(flow, orbits[rows])
    census, entry[rows[kept]] = with_attractors(flow, census, found.point, found.attractor)
    return census, entry
