"""The fates of lanes that stop moving outside every capture set."""

import numpy as np

from sweep_kernels.attractors import fates_of_equilibria
from sweep_kernels.general.flow import Swarm
from sweep_kernels.general.ledger import Ledger
from sweep_kernels.geometry import ON_EQUILIBRIUM, difference
from sweep_kernels.results import AT_REST, FLYING, UNDECIDED
from sweep_kernels.stepping import LONGEST_STEP

BESIDE = 1e-9  # of the box; the implicit solver brings a lane on a stable manifold far closer
STILL = 1e-6  # of a lane's fastest rate: an eigenvalue that counts as zero; its square, a speed that does
E_FOLDS_OF_FLOAT = 750.0  # in this many, the smallest float would have carried a lane away from a saddle
HETEROCLINIC = 1e9  # e-folds; a dip this deep is one of a sequence that grows without end


def _equilibrium_at(ledger: Ledger, y: np.ndarray, distance: float) -> np.ndarray:
    """The equilibrium that each lane is on, or -1. They must lack the same populations."""
    flow, found = ledger.flow, np.full(len(y), -1)
    state, absent = flow.state(y), y[:, : flow.system.size] == -np.inf
    for k, place in enumerate(ledger.equilibria.state):
        blur = distance * np.where(flow.populations, place, np.maximum(flow.width, abs(place)))
        lanes = np.flatnonzero((abs(state[:, 0] - place[0]) <= blur[0]) | flow.system.angles[0])
        near = abs(difference(flow.system, state[lanes], place)) <= blur
        near &= absent[lanes] == (flow.populations & (place == 0))
        found[lanes[near.all(-1)]] = k
    return found


def _fates_at(ledger: Ledger, equilibrium: np.ndarray) -> np.ndarray:
    (fates,) = fates_of_equilibria(ledger.equilibria[None], ledger.attractors[None])
    return np.append(fates, FLYING)[equilibrium]


def _rests_elsewhere(ledger: Ledger, swarm: Swarm) -> np.ndarray:
    """Lanes on a line or surface of equilibria, as an epidemic is when it has run its course."""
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


def fates_at_launch(ledger: Ledger, swarm: Swarm) -> np.ndarray:
    """FLYING, unless a lane starts on an equilibrium."""
    return _fates_at(ledger, _equilibrium_at(ledger, swarm.y, ON_EQUILIBRIUM))


def fates_at_rest(ledger: Ledger, swarm: Swarm, since: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's fate, or FLYING; and the time since which it has been beside an equilibrium, or NaN."""
    equilibrium = _equilibrium_at(ledger, swarm.y, BESIDE)
    since = np.where(equilibrium >= 0, np.fmin(since, swarm.time), np.nan)
    repulsion = np.append(ledger.equilibria.eigenvalues[:, 0].real, 0.0)[equilibrium]
    still = swarm.step >= LONGEST_STEP
    rests = still | ((swarm.time - since) * repulsion > E_FOLDS_OF_FLOAT)
    fate = _fates_at(ledger, np.where(rests, equilibrium, -1))
    fate[(fate == FLYING) & _rests_elsewhere(ledger, swarm)] = AT_REST
    stuck = still | ~(swarm.time > 0) | ~(swarm.step > 0)
    stuck |= np.any((swarm.y < -HETEROCLINIC) & (swarm.y > -np.inf), -1)
    fate[stuck & (fate == FLYING) & (ledger.locate(swarm.y)[0] == FLYING)] = UNDECIDED
    return fate, since
