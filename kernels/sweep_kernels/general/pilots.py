"""A lane that no capture set takes becomes a pilot, and shows the attractor that it is on."""

import numpy as np

from sweep_kernels.chart import ESCAPE
from sweep_kernels.equilibria import converge, distinct
from sweep_kernels.general.flow import Flow, Swarm
from sweep_kernels.general.ledger import Ledger
from sweep_kernels.general.recurrence import find_aperiodic
from sweep_kernels.general.shooting import find_cycle
from sweep_kernels.results import FLYING
from sweep_kernels.stability import linearise

SEEKERS = 2048  # lanes; at most so many start Newton's method at one time
FRUITLESS_PILOTS = 3  # after so many, the other lanes are probably in transients too
APERIODIC_AGE = 4096  # steps; a younger pilot is probably in a transient
LONGEST_TRACK, SHORTEST_TRACK = 2**15, 16  # steps; the first bounds the period that can be found
RARE = 1e-3  # of the box: a declining population below this may be dying out
DECLINE = 0.5  # e-folds, from the first half of a track to the second
STANDSTILL = 1e-5  # of the box: an explicit solver trembles about an equilibrium by less
GOLDEN = 0.618  # picks pilots that are spread over the lanes, and others each time


def _seek_equilibria(ledger: Ledger, y: np.ndarray) -> None:
    """Newton's method from some of the lanes, as they are and without their rare populations."""
    flow, system, point = ledger.flow, ledger.flow.system, ledger.flow.point
    state = flow.state(y[:: 1 + len(y) // SEEKERS])
    guesses = np.vstack([state, np.where(flow.populations & (state < RARE * flow.width), 0.0, state)])
    roots = distinct(system, point, converge(system, point, np.zeros(len(guesses), int), guesses))
    ledger.add_equilibria(linearise(system, point, roots.point, roots.state))


def _on_face(flow: Flow, track: Swarm, steps: int) -> list[Swarm]:
    """If populations are dying out along a track, its continuation without them."""
    early, late = np.array_split(track.y[:, : flow.system.size], 2)
    dying = flow.populations & (late.max(0) < np.minimum(np.log(RARE * flow.width), early.max(0) - DECLINE))
    if not dying.any():
        return []
    lane = track[[-1]]
    lane.y[0, np.flatnonzero(dying)] = -np.inf
    return [flow.trace(lane, steps)]


def _explore(ledger: Ledger, pilot: Swarm, age: int, thorough: bool) -> bool:
    """Whether a pilot shows a new capture set. Only a thorough look can find an aperiodic one."""
    flow, others, steps = ledger.flow, ledger.equilibria.state, min(2 * age, LONGEST_TRACK)
    escape = ESCAPE * flow.remoteness(pilot.y)[0]

    def leaves(swarm: Swarm) -> bool:
        return not np.all((ledger.locate(swarm.y)[0] == FLYING) & (flow.remoteness(swarm.y) < escape))

    whole = flow.trace(pilot, steps)
    if len(whole) < SHORTEST_TRACK or leaves(whole[[-1]]):
        return False
    for track in [*_on_face(flow, whole, steps), whole]:
        moved = np.nan_to_num(np.ptp(flow.state(track.y[len(track) // 2 :]), axis=0) / flow.width).max()
        if len(track) < SHORTEST_TRACK or (moved < STANDSTILL and not flow.system.forced):
            continue
        finding = find_cycle(flow, track, others)
        if finding is None and thorough:
            finding = find_aperiodic(flow, track[[-1]], others, leaves, min(age, LONGEST_TRACK) // 2)
        if finding is not None and ledger.add(finding):
            return True
    return False


def send_pilots(ledger: Ledger, swarm: Swarm, age: int) -> None:
    """Adds to the ledger what these lanes, which have taken `age` steps, are heading for."""
    if not ledger.flow.system.forced:
        _seek_equilibria(ledger, swarm.y)
    # A thorough look is dear, so it is taken each time that the age has grown fourfold.
    thorough = age >= APERIODIC_AGE and age.bit_length() % 2 == APERIODIC_AGE.bit_length() % 2
    unheld, fruitless = np.flatnonzero(ledger.locate(swarm.y)[0] == FLYING), 0
    while len(unheld) and fruitless < FRUITLESS_PILOTS and not ledger.full:
        pilot = unheld[int(len(unheld) * (GOLDEN * (fruitless + age.bit_length()) % 1))]
        fruitless += not _explore(ledger, swarm[[pilot]], age, thorough and not fruitless)
        unheld = unheld[(unheld != pilot) & (ledger.locate(swarm.y[unheld])[0] == FLYING)]
