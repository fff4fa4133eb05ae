"""The fates of lanes that stop moving outside every capture set, and the test of stiffness."""

import numpy as np

from sweep_kernels.equilibria.attractors import fates_of_equilibria
from sweep_kernels.field import growth, jacobians, rates
from sweep_kernels.geometry import ON_EQUILIBRIUM, difference, spread_evenly
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.lanes import Lanes
from sweep_kernels.integration.poles import is_at_pole
from sweep_kernels.integration.stepping import LONGEST_STEP
from sweep_kernels.results import AT_REST, DIVERGED, FLYING, UNDECIDED, Census
from sweep_kernels.starts import Starts
from sweep_kernels.table import anywhere

BESIDE = 1e-9  # of the box; the implicit solver brings a lane on a stable manifold far closer
STILL = 1e-6  # of a lane's fastest rate: an eigenvalue that counts as zero; its square, a speed that does
E_FOLDS_OF_FLOAT = 750.0  # in this many, the smallest float would have carried a lane away from a saddle
HETEROCLINIC = 1e9  # e-folds; a dip this deep is one of a sequence that grows without end
POLE = 1e5  # a lane at a pole is this many times faster than any in the box, yet all but stands still
SHORT = 2e-3  # of the forcing period; the implicit solver too needs some tens of steps in each
TREMBLE = 30.0  # tolerances: how far an explicit solver, at the edge of its stability, strays from rest
STIFF = 2.5  # step × spectral radius; accuracy alone keeps this below 1, and Tsit5 is stable to 3.5


def equilibrium_at(flow: Flow, census: Census, lanes: Lanes, distance: float) -> np.ndarray:
    """The equilibrium that each lane is on, or -1. They must lack the same populations."""
    found = np.full(len(lanes), -1)
    state = flow.state(lanes.y)
    for k, place in enumerate(census.equilibria.state.swapaxes(0, 1)):
        blur = distance * np.where(flow.populations, place, np.maximum(flow.points.width, abs(place)))
        rows = np.flatnonzero(
            (abs(state[:, 0] - place[lanes.point, 0]) <= blur[lanes.point, 0]) | flow.system.angles[0]
        )
        own = place[lanes.point[rows]]
        near = abs(difference(flow.system, state[rows], own)) <= blur[lanes.point[rows]]
        near &= (lanes.y[rows] == -np.inf) == (flow.populations & (own == 0))
        found[rows[near.all(-1)]] = k
    return found


def _fates_at(census: Census, point: np.ndarray, equilibrium: np.ndarray) -> np.ndarray:
    fates = fates_of_equilibria(census.equilibria, census.attractors)
    return np.pad(fates, ((0, 0), (0, 1)), constant_values=FLYING)[point, equilibrium].astype(int)


def fates_at_launch(flow: Flow, census: Census, starts: Starts) -> tuple[np.ndarray, np.ndarray]:
    """The starts that lie on an equilibrium, and their fates. The axes are searched first, since few do."""
    places = census.equilibria.state.reshape(-1, flow.system.size)
    blurs = ON_EQUILIBRIUM * np.fmax(flow.points.width.max(0), np.fmax.reduce(abs(places), 0, initial=0.0))
    rows = None
    for i, (values, repeat) in enumerate(zip(starts.values, starts.repeats, strict=True)):
        levels = np.sort(places[:, i])
        may_rest = np.searchsorted(levels, values + blurs[i], "right") > np.searchsorted(
            levels, values - blurs[i]
        )
        may_rest |= (flow.system.angles[i] and len(places) > 0) | (values < flow.points.threshold[:, i].max())
        if not may_rest.any():
            return np.zeros(0, int), np.zeros(0, int)
        rows = np.arange(len(starts)) if rows is None else rows
        rows = rows[may_rest[rows // repeat % len(values)]]
    assert rows is not None
    lanes = flow.launch(starts.point_of(rows), starts.at(rows))
    fate = _fates_at(census, lanes.point, equilibrium_at(flow, census, lanes, ON_EQUILIBRIUM))
    return rows[fate != FLYING], fate[fate != FLYING]


def _fading(flow: Flow, lanes: Lanes) -> np.ndarray:
    return flow.populations & (flow.state(lanes.y) < BESIDE * flow.points.width[lanes.point])


def crawling(flow: Flow, lanes: Lanes, share: float | np.ndarray) -> np.ndarray:
    """The lanes that move less than a share of the box, or of a state's own level, in a step."""
    width = flow.points.width[lanes.point]
    units = np.where(
        flow.populations, 1.0, np.where(flow.dipping[lanes.point], np.minimum(abs(lanes.y), width), width)
    )
    change = abs(flow.growth(lanes)) * lanes.step[:, None]
    return np.flatnonzero(np.all((change <= share * units) | _fading(flow, lanes), -1))


def is_stiff(flow: Flow, lanes: Lanes) -> np.ndarray:
    """Whether each lane's steps are bounded by stability."""
    is_short = ~(lanes.step > SHORT * flow.points.forcing_period[lanes.point])
    return is_short & (lanes.step * abs(flow.spectrum(lanes)).max(-1) > STIFF)


def _rests_elsewhere(flow: Flow, census: Census, lanes: Lanes, spectrum: np.ndarray) -> np.ndarray:
    """Whether each lane is on a line or surface of equilibria, as an epidemic is at its end."""
    rate = flow.growth(lanes)
    width = flow.points.width[lanes.point]
    fading = _fading(flow, lanes)
    fastest = np.maximum(abs(spectrum).max(-1), np.max(abs(rate), -1, where=fading, initial=0.0))[:, None]
    declines = (rate < -STILL * fastest) | (lanes.y == -np.inf)
    still = abs(rate / np.where(flow.populations, 1.0, width)) <= STILL**2 * fastest
    rests = np.all(np.where(fading, declines, still), -1) & np.all(spectrum.real <= STILL * fastest, -1)
    for place in census.equilibria.state.swapaxes(0, 1):  # beside an isolated one, slowness proves nothing
        rests &= ~np.all(
            abs(difference(flow.system, flow.state(lanes.y), place[lanes.point])) <= STILL * width, -1
        )
    return rests & (not flow.system.forced)


def on_a_continuum(flow: Flow, census: Census, lanes: Lanes) -> np.ndarray:
    """As `_rests_elsewhere`, for lanes that tremble round their place of rest, as an explicit solver's do.

    The Gauss–Newton method takes the trembling away.
    All implicit lanes are tried: at rest their steps grow so long that rounding looks like motion.
    """
    if flow.system.forced:
        return np.zeros(len(lanes), bool)
    rows = np.union1d(crawling(flow, lanes, TREMBLE * lanes.tolerance[:, None]), np.flatnonzero(lanes.stiff))
    if not len(rows):
        return np.zeros(len(lanes), bool)
    own = lanes[rows]
    state, width, moves = flow.state(own.y), flow.points.width[own.point], ~_fading(flow, own)
    for _ in range(3):
        matrix = jacobians(flow.system, flow.points, own.point, state)
        matrix = np.nan_to_num(matrix, posinf=0, neginf=0) * moves[:, None]
        residual = np.nan_to_num(rates(flow.system, flow.points, own.point, state)) / width
        state = state - width * np.einsum("lij,lj->li", np.linalg.pinv(matrix, STILL**2), residual) * moves
    settled = own.replace(y=np.where(moves, flow.launch(own.point, state).y, own.y))
    units = np.where(flow.populations, 1.0, width)
    is_near = np.all(~moves | (abs(settled.y - own.y) <= TREMBLE * own.tolerance[:, None] * units), -1)
    rows, settled = rows[is_near], settled[is_near]
    return anywhere(rows[_rests_elsewhere(flow, census, settled, flow.spectrum(settled))], len(lanes))


def _have_settled(flow: Flow, census: Census, lanes: Lanes) -> np.ndarray:
    """As `_rests_elsewhere`, for lanes that the implicit solver cannot settle, as its matrix is singular."""
    spectrum = flow.spectrum(lanes)
    rests = _rests_elsewhere(flow, census, lanes, spectrum)
    rows = np.flatnonzero(~rests & (abs(spectrum).min(-1) <= STILL * abs(spectrum).max(-1)))
    rests[rows] = on_a_continuum(flow, census, lanes[rows])
    return rests


def _at_poles(flow: Flow, lanes: Lanes) -> np.ndarray:
    """The lanes whose time stands still, because the rates have no bound where they are."""
    rows = np.flatnonzero(lanes.step < lanes.time / POLE)
    if not len(rows):
        return rows
    own = flow.points[lanes.point[rows]]
    places = own.low[:, None] + spread_evenly(0, 16, flow.system.size) * own.width[:, None]
    units = np.where(flow.populations, 1.0, own.width)
    usual = np.nanmax(
        abs(growth(flow.system, flow.points, lanes.point[rows], places)) / units[:, None], (1, 2)
    )
    rate = abs(flow.growth(lanes[rows])) / units
    speedups = np.where(_fading(flow, lanes[rows]), 0.0, rate / usual[:, None])
    moves = np.where(flow.populations, 0.0, rate * lanes.step[rows, None])
    return rows[is_at_pole(speedups.T, moves.T, POLE)]


def fates_at_rest(
    flow: Flow, census: Census, lanes: Lanes, since: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's fate, or FLYING; and the time since which it has been beside an equilibrium, or NaN."""
    equilibrium = equilibrium_at(flow, census, lanes, BESIDE)
    since = np.where(equilibrium >= 0, np.fmin(since, lanes.time), np.nan)
    repulsion = np.pad(census.equilibria.eigenvalues[..., 0].real, ((0, 0), (0, 1)))[lanes.point, equilibrium]
    still = lanes.step >= LONGEST_STEP
    rests = still | ((lanes.time - since) * repulsion > E_FOLDS_OF_FLOAT)
    fate = _fates_at(census, lanes.point, np.where(rests, equilibrium, -1))
    # Only the implicit solver settles well enough to show rest; an explicit one trembles or has stopped.
    is_deep = np.any((lanes.y < -HETEROCLINIC) & (lanes.y > -np.inf) & flow.populations, -1)
    if len(rows := np.flatnonzero((fate == FLYING) & (lanes.stiff | still | is_deep))):
        fate[rows[_have_settled(flow, census, lanes[rows])]] = AT_REST
    fate[_at_poles(flow, lanes)] = DIVERGED
    stuck = still | is_deep | ~(lanes.time > 0) | ~(lanes.step > 0)
    return np.where(stuck & (fate == FLYING), UNDECIDED, fate), since
