"""Follows starts until a capture set takes them. One that none takes becomes a pilot, and shows a new attractor."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.attractors import fates_of_equilibria
from sweep_kernels.chart import ESCAPE
from sweep_kernels.equilibria import converge, distinct
from sweep_kernels.general.findings import rescored
from sweep_kernels.general.flow import ROUND, Flow, Swarm
from sweep_kernels.general.ledger import Ledger
from sweep_kernels.general.recurrence import find_aperiodic
from sweep_kernels.general.shooting import find_cycle
from sweep_kernels.geometry import ON_EQUILIBRIUM, difference
from sweep_kernels.results import AT_REST, DIVERGED, FLYING, UNDECIDED
from sweep_kernels.stability import linearise
from sweep_kernels.stepping import LONGEST_STEP
from sweep_kernels.table import Table

FIRST_REVIEW = 512  # steps; then whenever that number has doubled
STIFFNESS_AGE = 1024  # steps; the implicit solver's compilation is not worth it for a lane that ends sooner
APERIODIC_AGE = 4096  # steps; a younger pilot is probably in a transient. Later, every other review looks
SCOUTING_AGE = 8192  # steps; from here a crowd of lanes goes on only if some of its scouts come to an end
SCOUTS = 64
BUDGET = 2**17  # steps: some thousands of oscillations
RESTING_BUDGET = 5000  # steps; enough for a lane on a stable manifold to be seen at rest in two reviews
SEEKERS = 2048  # at most so many lanes start Newton's method in a review
FRUITLESS_PILOTS = 3  # end a review
RARE = 1e-3  # of the box: a declining population below this may be dying out
BESIDE = 1e-9  # of the box
AT_STANDSTILL = 1e-5  # of the box: an explicit solver trembles about an equilibrium by less
UNDERFLOW = 1e-220  # of the box; far enough above the end of the floats that no round passes it unseen
HETEROCLINIC = 1e9  # e-folds; a dip this deep is one of a sequence that grows without end
STILL = 1e-6  # of a lane's fastest rate: an eigenvalue that counts as zero; its square, a speed that does
E_FOLDS_OF_FLOAT = 750.0  # in this many, the smallest float would have carried a lane away from a saddle


@dataclass(frozen=True)
class _Lanes(Table):
    index: np.ndarray
    swarm: Swarm
    escape: np.ndarray  # the distance in box widths beyond which the lane has diverged
    holder: np.ndarray  # the attractor in whose capture set it was last seen, and its score there
    score: np.ndarray
    underflowed: np.ndarray  # (lane, state) bool: an amount has come close to the smallest float
    resting_since: np.ndarray  # the time at which a review first saw it at an equilibrium, or NaN


def _remoteness(flow: Flow, y: np.ndarray) -> np.ndarray:
    centre = (flow.point.low[0] + flow.point.high[0]) / 2
    remoteness = np.ones(len(y))
    for i, x in enumerate(flow.chart.state(tuple(y.T))):
        if not flow.system.angles[i]:
            remoteness = np.maximum(remoteness, abs(x - centre[i]) / flow.width[i])
    return remoteness


def _equilibrium_at(ledger: Ledger, y: np.ndarray, distance: float) -> np.ndarray:
    """The equilibrium that each lane is on, or -1. They must lack the same populations."""
    flow, found = ledger.flow, np.full(len(y), -1)
    state, absent = flow.state(y), y[:, : flow.system.size] == -np.inf
    for k, place in enumerate(ledger.equilibria.state):
        blur = distance * np.where(flow.populations, place, np.maximum(flow.width, abs(place)))
        lanes = (
            np.arange(len(y))
            if flow.system.angles[0]
            else np.flatnonzero(abs(state[:, 0] - place[0]) <= blur[0])
        )
        near = (abs(difference(flow.system, state[lanes], place)) <= blur) & (
            absent[lanes] == (flow.populations & (place == 0))
        )
        found[lanes[near.all(-1)]] = k
    return found


def _fates_at(ledger: Ledger, equilibrium: np.ndarray) -> np.ndarray:
    return np.append(fates_of_equilibria(ledger.equilibria[None], ledger.attractors[None])[0], FLYING)[
        equilibrium
    ]


def _seek_equilibria(ledger: Ledger, y: np.ndarray) -> None:
    """Newton's method from some of the lanes, as they are and without their rare populations."""
    flow = ledger.flow
    state = flow.state(y[:: 1 + len(y) // SEEKERS])
    guesses = np.vstack([state, np.where(flow.populations & (state < RARE * flow.width), 0.0, state)])
    roots = distinct(
        flow.system, flow.point, converge(flow.system, flow.point, np.zeros(len(guesses), int), guesses)
    )
    ledger.add_equilibria(linearise(flow.system, flow.point, roots.point, roots.state))


def _explore(ledger: Ledger, pilot: Swarm, age: int, thorough: bool) -> bool:
    """Whether a pilot shows a new capture set. Only a thorough look, which is dear, can find an aperiodic one."""
    flow, size = ledger.flow, ledger.flow.system.size

    def leaves(swarm: Swarm) -> bool:
        return bool(
            np.any(ledger.locate(swarm.y)[0] != FLYING)
            or not np.all(_remoteness(flow, swarm.y) < ESCAPE * remote)
        )

    remote = _remoteness(flow, pilot.y)[0]
    track = flow.trace(pilot, min(2 * age, 2**15))
    if len(track) < 16 or leaves(track[[-1]]):
        return False
    early, late = np.array_split(track.y[:, :size], 2)
    dying = flow.populations & (late.max(0) < np.minimum(np.log(RARE * flow.width), early.max(0) - 0.5))
    tracks = [track]
    if dying.any():
        on_face = track[[-1]]
        on_face.y[0, np.flatnonzero(dying)] = -np.inf
        tracks.insert(0, flow.trace(on_face, min(2 * age, 2**15)))
    for track in tracks:
        moved = np.nan_to_num(np.ptp(flow.state(track.y[len(track) // 2 :]), axis=0) / flow.width).max()
        if len(track) < 16 or (moved < AT_STANDSTILL and not flow.system.forced):
            continue
        finding = find_cycle(flow, track, ledger.equilibria.state)
        if finding is None and thorough:
            finding = find_aperiodic(flow, track[[-1]], ledger.equilibria.state, leaves, min(age // 2, 2**14))
        if finding is not None and ledger.add(finding):
            return True
    return False


def _rests_elsewhere(ledger: Ledger, swarm: Swarm) -> np.ndarray:
    """Lanes that have stopped on a line or surface of equilibria, as an epidemic does when it has run its course."""
    flow, size = ledger.flow, ledger.flow.system.size
    spectrum, rate, state = flow.spectrum(swarm.y), flow.growth(swarm.y), flow.state(swarm.y)
    fading = flow.populations & (state < BESIDE * flow.width)
    fastest = np.maximum(abs(spectrum).max(-1), np.max(abs(rate), -1, where=fading, initial=0.0))[:, None]
    declines = (rate < -STILL * fastest) | (swarm.y[:, :size] == -np.inf)
    rests = np.all(np.where(fading, declines, abs(rate / flow.units) <= STILL**2 * fastest), -1)
    rests &= np.all(spectrum.real <= STILL * fastest, -1)
    for place in ledger.equilibria.state:  # beside an isolated one, slowness proves nothing
        rests &= np.any(abs(difference(flow.system, state, place)) > STILL * flow.width, -1)
    return rests & (not flow.system.forced)


def _review(ledger: Ledger, lanes: _Lanes, age: int, exploring: bool) -> tuple[_Lanes, np.ndarray]:
    """Sends out pilots, and gives the fates of lanes that have come to rest."""
    swarm = ledger.flow.with_stiffness(lanes.swarm) if age >= STIFFNESS_AGE else lanes.swarm
    if exploring and not ledger.flow.system.forced:
        _seek_equilibria(ledger, swarm.y)
    unheld, fruitless = np.flatnonzero(ledger.locate(swarm.y)[0] == FLYING), 0
    while exploring and len(unheld) and fruitless < FRUITLESS_PILOTS and not ledger.full:
        pilot = unheld[int(len(unheld) * (0.618 * (fruitless + age.bit_length()) % 1))]
        fruitless += not _explore(
            ledger,
            swarm[[pilot]],
            age,
            thorough=age >= APERIODIC_AGE and age.bit_length() % 2 == 1 and not fruitless,
        )
        unheld = unheld[(unheld != pilot) & (ledger.locate(swarm.y[unheld])[0] == FLYING)]

    equilibrium = _equilibrium_at(ledger, swarm.y, BESIDE)
    since = np.where(equilibrium >= 0, np.fmin(lanes.resting_since, swarm.time), np.nan)
    repulsion = np.append(ledger.equilibria.eigenvalues[:, 0].real, 0.0)[equilibrium]
    still = swarm.step >= LONGEST_STEP
    rests = ((swarm.time - since) * repulsion > E_FOLDS_OF_FLOAT) | still
    fate = _fates_at(ledger, np.where(rests, equilibrium, -1))
    fate[(fate == FLYING) & _rests_elsewhere(ledger, swarm)] = AT_REST
    stuck = (
        (fate == FLYING)
        & (
            still
            | np.any((swarm.y < -HETEROCLINIC) & (swarm.y > -np.inf), -1)
            | ~(swarm.time > 0)
            | ~(swarm.step > 0)
        )
        & (ledger.locate(swarm.y)[0] == FLYING)
    )
    return lanes.replace(swarm=swarm, resting_since=since), np.where(stuck, UNDECIDED, fate)


def _minding_underflow(ledger: Ledger, lanes: _Lanes, fate: np.ndarray) -> tuple[_Lanes, np.ndarray]:
    """Amounts have no logarithmic chart. Once one has underflowed, only a fate without it can be trusted."""
    flow = ledger.flow
    if not flow.amounts.any():
        return lanes, fate
    share = abs(lanes.swarm.y[:, : flow.system.size]) / flow.width
    underflowed = lanes.underflowed | (flow.amounts & (share > 0) & (share < UNDERFLOW))
    present = np.vstack([ledger.attractors.high > BESIDE * flow.width, flow.amounts])[np.maximum(fate, -1)]
    doubtful = (fate != FLYING) & (fate != AT_REST) & np.any(underflowed & present, -1)
    return lanes.replace(underflowed=underflowed), np.where(doubtful, UNDECIDED, fate)


def _follow(ledger: Ledger, flow: Flow, lanes: _Lanes, age: int, fate: np.ndarray, exploring: bool) -> None:
    review, scouted = max(FIRST_REVIEW, 1 << age.bit_length()), False
    while len(lanes) and age < (BUDGET if exploring else RESTING_BUDGET):
        steps = max(ROUND, age // 16)
        swarm, age = flow.advance(lanes.swarm, steps), age + steps
        holder, hits = ledger.locate(swarm.y)
        score = rescored(
            np.where((holder == FLYING) | (holder == lanes.holder), lanes.score, 0), holder != FLYING
        )
        ended = np.where((holder != FLYING) & (score >= hits), holder, FLYING)
        ended[_remoteness(flow, swarm.y) > lanes.escape] = DIVERGED
        lanes = lanes.replace(
            swarm=swarm, holder=np.where(holder == FLYING, lanes.holder, holder), score=score
        )
        lanes, ended = _minding_underflow(ledger, lanes, ended)
        fate[lanes.index] = ended
        lanes = lanes[np.flatnonzero(ended == FLYING)]
        if age >= review and len(lanes):
            lanes, ended = _minding_underflow(ledger, *_review(ledger, lanes, age, exploring))
            fate[lanes.index], lanes, review = ended, lanes[ended == FLYING], 2 * review
        if age >= SCOUTING_AGE and len(lanes) > 4 * SCOUTS and not scouted:
            scouts, scouted = (
                np.isin(np.arange(len(lanes)), np.linspace(0, len(lanes) - 1, SCOUTS).astype(int)),
                True,
            )
            _follow(ledger, flow, lanes[scouts], age, fate, exploring)
            if np.all(fate[lanes.index[scouts]] == UNDECIDED):
                break
            lanes = lanes[~scouts]
    fate[lanes.index[fate[lanes.index] == FLYING]] = UNDECIDED


def follow(ledger: Ledger, flow: Flow, starts: np.ndarray, exploring: bool = True) -> np.ndarray:
    """The fate of each start (start, state). While `exploring`, the ledger gains the attractors that are found."""
    swarm, count = flow.launch(starts), len(starts)
    fate = _fates_at(ledger, _equilibrium_at(ledger, swarm.y, ON_EQUILIBRIUM))
    escape, never = ESCAPE * _remoteness(flow, swarm.y), np.full(count, np.nan)
    lanes = _Lanes(
        np.arange(count),
        swarm,
        escape,
        np.full(count, FLYING),
        np.zeros(count, int),
        np.zeros(starts.shape, bool),
        never,
    )
    _follow(ledger, flow, lanes[fate == FLYING], 0, fate, exploring)
    from_interior = np.all(swarm.y > -np.inf, -1) & (fate >= 0)
    reached = np.bincount(fate[from_interior], minlength=len(ledger.attractors)) > 0
    ledger.attractors = ledger.attractors.replace(interior=ledger.attractors.interior | reached)
    return fate
