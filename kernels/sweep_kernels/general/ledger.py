"""The attractors that are known at one parameter point, and their capture sets."""

import numpy as np

from sweep_kernels.attractors import of_equilibria
from sweep_kernels.ellipsoids import attraction
from sweep_kernels.equilibria import SAME, resolution
from sweep_kernels.general.findings import Finding, Tube
from sweep_kernels.general.flow import Flow
from sweep_kernels.general.recurrence import aperiodic_tube
from sweep_kernels.general.shooting import cycle_tube, lap_of
from sweep_kernels.geometry import difference, within
from sweep_kernels.results import FLYING, Attractors, Ellipsoids, Equilibria, Kind, Tubes
from sweep_kernels.stability import Linearised

MOST_ATTRACTORS = 2048  # at one parameter point
SAME_PERIOD = 1e-4  # shooting gives periods to about 1e-8
SAME_ORBIT = 1e-3  # in the tubes' metric: a point this near a cycle of its own period is on it
NEAR_CLOUD = 0.05  # likewise for an aperiodic attractor, where the extents must agree as well
SAME_EXTENT = 0.1  # of an aperiodic attractor's size; its rare excursions are sampled unevenly


def tube_of(
    flow: Flow, attractor: Attractors, radius: float, hits: int, absent: np.ndarray, stiff: bool
) -> Tube:
    """The tube round an attractor (one row), made again from the little that a census keeps."""
    lane = flow.launch(attractor.state, stiff)
    if attractor.kind[0] == Kind.APERIODIC:
        return aperiodic_tube(flow, lane, radius, absent, hits)
    period = attractor.period[0] if attractor.kind[0] == Kind.CYCLE else flow.period
    return cycle_tube(flow, lap_of(flow, lane, period), radius, absent, hits)


def entry_of(flow: Flow, known: Attractors, attractor: Attractors, stiff: bool) -> int | None:
    """Which of the known attractors is the same as this one (one row)."""
    system, kind = flow.system, attractor.kind[0]
    alike = (known.kind == kind) & np.all(known.lost == attractor.lost, -1)
    if kind == Kind.EQUILIBRIUM:
        gap = abs(difference(system, known.state, attractor.state))
        alike &= np.all(gap <= 10 * SAME * resolution(system, attractor.state, flow.width), -1)
    else:
        size = SAME_EXTENT * (attractor.high - attractor.low) + SAME_ORBIT * flow.width
        for ours, theirs in ((attractor.low, known.low), (attractor.high, known.high)):
            alike &= np.all(abs(difference(system, ours, theirs)) <= size, -1)
        alike &= ~(abs(known.period / attractor.period - 1) > SAME_PERIOD)
        if alike.any():
            tube = tube_of(
                flow, attractor, SAME_ORBIT if kind == Kind.CYCLE else NEAR_CLOUD, 1, attractor.lost[0], stiff
            )
            alike[alike] = tube.holds(flow.launch(known.state[alike]).y)
    return int(alike.argmax()) if alike.any() else None


class Ledger:
    """All tables here are flat: one row for each equilibrium, attractor or set."""

    def __init__(
        self, flow: Flow, equilibria: Equilibria, attractors: Attractors, ellipsoids: Ellipsoids, tubes: Tubes
    ):
        self.flow, self.equilibria, self.attractors, self.ellipsoids = (
            flow,
            equilibria,
            attractors,
            ellipsoids,
        )
        self.tubes = [
            (int(fate), tube_of(flow, attractors[[fate]], *rest))
            for fate, *rest in zip(
                tubes.fate, tubes.radius, tubes.hits, tubes.absent, tubes.stiff, strict=True
            )
        ]
        self.full = False

    def tube_table(self) -> Tubes:
        return Tubes(
            np.array([fate for fate, _ in self.tubes], np.int16),
            np.array([tube.radius for _, tube in self.tubes], float),
            np.array([tube.hits for _, tube in self.tubes], int),
            np.array([tube.absent for _, tube in self.tubes], bool).reshape(-1, self.flow.system.size),
            np.array([tube.stiff for _, tube in self.tubes], bool),
        )

    def locate(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The attractor whose capture set holds each lane, or FLYING; and the hits that this set asks for."""
        fate, hits, state = np.full(len(y), FLYING), np.ones(len(y), int), self.flow.state(y)
        sets = self.ellipsoids
        extents = np.linalg.norm(np.linalg.inv(sets.shape), axis=-1)
        for own, centre, shape, absent, extent in zip(
            sets.fate, sets.centre, sets.shape, sets.absent, extents, strict=True
        ):
            lanes = np.arange(len(y))
            for i in np.flatnonzero(~np.array(self.flow.system.angles))[:4]:  # a cheap sieve
                lanes = lanes[abs(state[lanes, i] - centre[i]) < extent[i]]
            offset = np.einsum("ij,lj->li", shape, difference(self.flow.system, state[lanes], centre))
            on_face = np.all(y[lanes][:, np.flatnonzero(absent)] == -np.inf, -1)
            fate[lanes[on_face & (np.einsum("li,li->l", offset, offset) < 1)]] = own
        for own, tube in self.tubes:
            lanes = np.flatnonzero(fate == FLYING)
            lanes = lanes[tube.holds(y[lanes])]
            fate[lanes], hits[lanes] = own, tube.hits
        return fate, hits

    def _entry(self, attractor: Attractors, stiff: bool) -> int | None:
        """Its entry, which is new if need be; None if the table is full."""
        entry = entry_of(self.flow, self.attractors, attractor, stiff)
        if entry is None and len(self.attractors) < MOST_ATTRACTORS:
            entry, self.attractors = (
                len(self.attractors),
                Attractors.concatenate([self.attractors, attractor]),
            )
        self.full |= entry is None
        return entry

    def add(self, finding: Finding) -> bool:
        """Whether it gave a new capture set."""
        row = finding.attractor
        interior = not finding.tube.absent.any() and self._in_box(row.state)[0]
        entry = self._entry(row.replace(interior=np.array([interior])), finding.tube.stiff)
        if entry is None or any(fate == entry for fate, _ in self.tubes):
            return False
        self.tubes.append((entry, finding.tube))
        return True

    def add_equilibria(self, linear: Linearised) -> None:
        """Takes those that attract, if only within a face."""
        flow = self.flow
        depleted = np.any(flow.populations & ~linear.absent & (linear.state < flow.point.threshold), -1)
        linear = linear[~depleted & np.all(linear.absent | (linear.spectrum.real <= 0), -1)]
        held, rows = self.attractors[self.ellipsoids.fate], of_equilibria(linear, np.zeros(len(linear), bool))
        linear = linear[[k for k in range(len(rows)) if entry_of(flow, held, rows[[k]], False) is None]]
        for invades in (np.greater, np.greater_equal):  # a neutral population may yet grow by higher terms
            if not len(linear):
                break
            absent = linear.absent & invades(linear.spectrum.real, 0)
            others = np.broadcast_to(self.equilibria.state, (len(linear), *self.equilibria.state.shape))
            found = attraction(flow.system, flow.point, linear, others, absent)
            rows = of_equilibria(linear, ~absent.any(-1) & self._in_box(linear.state))
            for k in np.flatnonzero(found.attracts):
                entry = self._entry(rows[[k]], False)
                if entry is not None and entry not in self.ellipsoids.fate:
                    ellipsoid = found.ellipsoid[[k]].replace(fate=np.array([entry], np.int16))
                    self.ellipsoids = Ellipsoids.concatenate([self.ellipsoids, ellipsoid])
            linear = linear[~found.attracts & np.any(linear.absent & (linear.spectrum == 0), -1)]

    def _in_box(self, state: np.ndarray) -> np.ndarray:
        return within(self.flow.system, self.flow.point, np.zeros(len(state), int), state)
