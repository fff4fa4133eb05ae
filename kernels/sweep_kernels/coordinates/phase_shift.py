"""A system whose angles may all turn together, with its angles measured from the first of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_kernels.coordinates.changes import Change, Sampler
from sweep_kernels.coordinates.symmetry import ROUNDING, STATES
from sweep_kernels.field import rates
from sweep_kernels.geometry import TURN, spread_evenly
from sweep_kernels.results import Attractors, CaptureSets, Equilibria, EquilibriumType, Kind
from sweep_kernels.system import Field, Points, Scalar, System, Vector

LOCKED = 1e-6  # of a turn: a smaller drift of the angles in a lap is the error of the lap
MOST_LAPS = 128  # an orbit that closes only after more laps of the reduced one counts as quasi-periodic
LAP_SAMPLES = 256  # the trapezoidal rule on a smooth periodic function is exact long before


@dataclass(frozen=True)
class _FromFirstAngle:
    """A function of the full state, as one of the state without its first angle."""

    function: Field
    first: int

    def __call__(self, time: Scalar, state: Vector, parameters: Vector) -> Vector:
        return self.function(time, (*state[: self.first], 0 * state[0], *state[self.first :]), parameters)


@dataclass(frozen=True)
class _RelativeField:
    field: Field
    angles: tuple[bool, ...]

    def __call__(self, time: Scalar, state: Vector, parameters: Vector) -> Vector:
        first = self.angles.index(True)
        full = _FromFirstAngle(self.field, first)(time, state, parameters)
        relative = [
            rate - full[first] if angle else rate for rate, angle in zip(full, self.angles, strict=True)
        ]
        return (*relative[:first], *relative[first + 1 :])


class PhaseShift(Change):
    """The system without its first angle, and the way between its census and the full system's.

    An equilibrium of it is a line of equilibria, or a cycle if the angles drift together. A cycle of it is a
    torus, unless their drift in a lap is a simple fraction of a turn. Capture sets stay in its coordinates.
    """

    def __init__(self, system: System, points: Points, sampler: Sampler) -> None:
        super().__init__(system, points, sampler)
        self.first = system.angles.index(True)
        self.angles = np.array(system.angles)
        populations, angles = (
            tuple(self._dropped(np.array(flags)).tolist()) for flags in (system.populations, system.angles)
        )
        field = _RelativeField(system.field, system.angles)
        domain = system.domain and _FromFirstAngle(system.domain, self.first)
        poles = system.poles and _FromFirstAngle(system.poles, self.first)
        reduced = System(
            field,
            populations,
            angles,
            digest=system.digest,
            domain=domain,
            singular=system.singular,
            poles=poles,
        )
        low, high, threshold = map(self._dropped, (points.low, points.high, points.threshold))
        initial = self.inner_states(points.initial)
        self.inner = reduced, points.replace(low=low, high=high, threshold=threshold, initial=initial)

    def _dropped(self, values: np.ndarray) -> np.ndarray:
        return np.delete(values, self.first, -1)

    def _inserted(self, values: np.ndarray) -> np.ndarray:
        return np.insert(values, self.first, 0, -1)

    def inner_states(self, state: np.ndarray) -> np.ndarray:
        return self._dropped(state - np.where(self.angles, state[..., self.first, None], 0.0))

    def _speeds(self, point: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The full field at reduced states (row, ..., state), with all that may be rounding error as zero."""
        probes = (
            self.points.low[point, None]
            + spread_evenly(0, STATES, self.system.size) * self.points.width[point, None]
        )
        usual = abs(rates(self.system, self.points, point, probes)).max(1)
        speeds = rates(self.system, self.points, point, self._inserted(state))
        return speeds * (
            abs(speeds) > ROUNDING * usual.reshape(len(point), *[1] * (state.ndim - 2), self.system.size)
        )

    def states_at(self, point: np.ndarray, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The times must be close enough to sum the drift between them."""
        reduced = self.sampler(*self.inner, point, self.inner_states(state), times)
        speed = self._speeds(point, reduced)[..., self.first]
        drift = np.cumsum(np.diff(times, prepend=0) * (speed + np.roll(speed, 1, -1)) / 2, -1)
        return self._inserted(reduced) + (state[:, self.first, None] + drift)[..., None] * self.angles

    def _turns(self, point: np.ndarray, state: np.ndarray, period: np.ndarray) -> np.ndarray:
        """The drift of the first angle in a lap of each reduced cycle."""
        states = self.sampler(
            *self.inner, point, state, period[:, None] * np.arange(LAP_SAMPLES) / LAP_SAMPLES, 1e-10
        )
        return self._speeds(point, states)[..., self.first].mean(-1) * period / TURN

    def inner_attractors(self, point: np.ndarray, rows: Attractors) -> Attractors:
        state = self.inner_states(rows.state)
        drifts = (rows.high - rows.low)[:, self.first] > 0
        speeds = self._speeds(point, state)
        rests = ~np.any(
            abs(self.inner_states(speeds)) > 1e3 * ROUNDING * abs(speeds[:, self.first, None]), -1
        )
        kind = np.where(rests, Kind.EQUILIBRIUM, np.where(rows.exponent == 0, Kind.CYCLE, rows.kind))
        low, high = (np.where(rests[:, None], state, self._dropped(end)) for end in (rows.low, rows.high))
        unknown = (drifts & ~rests)[:, None] & self._dropped(self.angles)
        low, high = (np.where(unknown, np.nan, end) for end in (low, high))
        period = np.where(drifts, np.nan, rows.period)
        return Attractors(
            kind.astype(np.int8),
            rows.interior,
            state,
            low,
            high,
            self._dropped(rows.lost),
            period,
            rows.exponent,
        )

    def outer_attractors(self, point: np.ndarray, rows: Attractors) -> Attractors:
        kind = rows.kind.copy()
        exponent = rows.exponent.copy()
        speed = self._speeds(point, rows.state)[:, self.first]
        drifts = (speed != 0) | (kind == Kind.APERIODIC)
        period = np.where(kind == Kind.EQUILIBRIUM, TURN / abs(speed), rows.period)
        if len(cycles := np.flatnonzero(kind == Kind.CYCLE)):
            turns = self._turns(point[cycles], rows.state[cycles], period[cycles])
            multiples = turns[:, None] * np.arange(1, MOST_LAPS + 1)
            closes = abs(multiples - multiples.round()) < LOCKED
            drifts[cycles] = abs(turns) > LOCKED
            period[cycles] *= 1 + closes.argmax(-1)
            kind[cycles[~closes.any(-1)]] = Kind.APERIODIC
            exponent[cycles[~closes.any(-1)]] = 0.0
        kind[(kind == Kind.EQUILIBRIUM) & drifts] = Kind.CYCLE
        rotates = drifts[:, None] & self.angles
        low = np.where(rotates, self.points.low[point], self._inserted(rows.low))
        high = np.where(rotates, low + TURN, self._inserted(rows.high))
        period = np.where(kind == Kind.CYCLE, period, np.nan)
        return Attractors(
            kind,
            rows.interior,
            self._inserted(rows.state),
            low,
            high,
            self._inserted(rows.lost),
            period,
            exponent,
        )

    def inner_sets(self, sets: CaptureSets) -> CaptureSets:
        """A table that is shared with points without the symmetry is padded to the full system's size."""
        size = self.system.size - 1
        ellipsoids = sets.ellipsoids
        fate = np.where(np.isfinite(ellipsoids.centre[..., size:]).any(-1), -1, ellipsoids.fate)
        return sets.replace(
            ellipsoids=_cut(ellipsoids, size, "centre", "absent", "present").replace(
                fate=fate.astype(np.int16), shape=ellipsoids.shape[..., :size, :size]
            ),
            clouds=_cut(sets.clouds, size, "absent", "unit", "relative", "marks"),
        )

    def outer_equilibria(self, point: np.ndarray, rows: Equilibria) -> tuple[np.ndarray, Equilibria]:
        """One that does not drift is a line of equilibria."""
        rests = self._speeds(point, rows.state)[:, self.first] == 0
        lines = Equilibria(
            state=self._inserted(rows.state),
            type=np.full_like(rows.type, EquilibriumType.NON_HYPERBOLIC),
            eigenvalues=np.sort(np.pad(rows.eigenvalues, ((0, 0), (0, 1))), -1)[:, ::-1],
            interior=rows.interior,
        )
        return point[rests], lines[rests]


def _cut(table: Any, size: int, *names: str) -> Any:
    return table.replace(**{name: getattr(table, name)[..., :size] for name in names})
