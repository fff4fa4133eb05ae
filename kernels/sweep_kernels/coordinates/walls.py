"""A system with walls, recast so that the gap to each wall is a population.

Floats cannot tell x = 1 - 1e-20 from 1, yet a trajectory comes back from there. So each wall's states become
shares, and one more share, the slack, makes their sum 1. Pilots hold its logarithm, as a population's.
The field is evaluated at the shares divided by their sum, and that sum is drawn towards 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from sweep_kernels.coordinates.changes import Change, Sampler
from sweep_kernels.coordinates.domain import in_range
from sweep_kernels.field import jacobians
from sweep_kernels.geometry import ON_THE_BOX, spread_evenly
from sweep_kernels.results import Attractors, CaptureSets, Equilibria, Kind, no_census
from sweep_kernels.system import Field, Points, Scalar, System, Vector

CLEAR = 1e-6  # of a share: a gap's growth rate is taken no nearer to its wall, where rounding costs 1e-10
SAMPLES = 16  # states at which the fastest rate of the system is sought


def _original(system: System, shares: Vector, least: float = 0.0) -> list[Scalar]:
    """The states of the system itself, kept at least a given share clear of its walls."""
    state = list(shares[: system.size])
    for wall, slack in zip(system.walls, shares[system.size :], strict=True):
        own = [shares[i] for i in wall.states]
        if least:
            floor = least * sum(own, slack)
            slack = jnp.maximum(slack, floor)
            own = [jnp.maximum(own[0], floor)] if _is_offset(system, wall.closed, wall.states) else own
        for i, share, origin, span in zip(wall.states, own, wall.origins, wall.spans, strict=True):
            state[i] = origin + span * share / sum(own, slack)
    return state


def _is_offset(system: System, closed: bool, states: tuple[int, ...]) -> bool:
    """Whether a state has an invariant face at each end of its box, and neither is a population's zero."""
    return closed and not system.populations[states[0]]


@dataclass(frozen=True)
class _SharesField:
    """Its last parameter is the rate at which the sums of the shares return to 1."""

    system: System

    def __call__(self, time: Scalar, shares: Vector, parameters: Vector) -> Vector:
        system = self.system
        clear = tuple(_original(system, shares, CLEAR))
        rates = list(system.field(time, tuple(_original(system, shares)), parameters[:-1]))
        rates_when_clear = system.field(time, clear, parameters[:-1])
        for wall, slack in zip(system.walls, shares[system.size :], strict=True):
            total = sum((shares[i] for i in wall.states), slack)
            pull = parameters[-1] * (1 - total)
            own = wall.shares(clear)
            changes = [rates_when_clear[i] / span for i, span in zip(wall.states, wall.spans, strict=True)]
            rates.append(slack * (pull - sum(changes) / (1 - sum(own))))
            for i, span in zip(wall.states, wall.spans, strict=True):
                if _is_offset(system, wall.closed, wall.states):
                    rates[i] = shares[i] * (changes[0] / own[0] + pull)
                else:
                    rates[i] = total * rates[i] / span + shares[i] * pull
        return tuple(rates)


@dataclass(frozen=True)
class _OfShares:
    system: System
    function: Field  # of the original states

    def __call__(self, time: Scalar, shares: Vector, parameters: Vector) -> Vector:
        return self.function(time, tuple(_original(self.system, shares)), parameters[:-1])


class Shares(Change):
    """The recast system, and the way between its census and the original's. Its capture sets are not kept."""

    def __init__(
        self,
        system: System,
        points: Points,
        sampler: Sampler,
        typed: Callable[[np.ndarray, np.ndarray], Equilibria],
    ) -> None:
        """`typed` gives the rows of the system's own equilibria, from their points and states."""
        super().__init__(system, points, sampler)
        self.typed = typed
        self.origin = np.zeros(system.size)
        self.span = np.ones(system.size)
        populations = np.array(system.populations)
        walled = np.zeros(system.size, bool)
        for wall in system.walls:
            own = list(wall.states)
            self.origin[own], self.span[own], populations[own], walled[own] = (
                wall.origins,
                wall.spans,
                wall.closed,
                True,
            )
        extra = len(system.walls)
        recast = replace(
            system,
            field=_SharesField(system),
            populations=(*populations.tolist(), *[True] * extra),
            angles=(*system.angles, *[False] * extra),
            domain=system.domain and _OfShares(system, system.domain),
            poles=system.poles and _OfShares(system, system.poles),
            walls=(),
        )
        places = points.low[:, None] + spread_evenly(0, SAMPLES, system.size) * points.width[:, None]
        fastest = np.nanmax(abs(jacobians(system, points, np.arange(len(points)), places)), (1, 2, 3))
        more = (0, 0), (0, extra)
        self.inner = (
            recast,
            points.replace(
                parameters=np.column_stack([points.parameters, fastest]),
                low=np.pad(np.where(walled, 0.0, points.low), more),
                high=np.pad(np.where(walled, 1.0, points.high), more, constant_values=1.0),
                threshold=np.pad(points.threshold / self.span, more),
                initial=self.inner_states(points.initial),
            ),
        )

    def covers(self, point: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Shares describe only the states that are within the walls."""
        return in_range(self.system, self.points, point, state)

    def inner_states(self, state: np.ndarray, blur: float = 4 * np.finfo(float).eps) -> np.ndarray:
        shares = (state - self.origin) / self.span
        slacks = np.stack([1 - shares[..., list(wall.states)].sum(-1) for wall in self.system.walls], -1)
        shares = np.where((self.origin != 0) & (abs(shares) < blur), 0.0, shares)
        return np.concatenate([shares, np.where(abs(slacks) < blur, 0.0, slacks)], -1)

    def _outer_states(self, shares: np.ndarray) -> np.ndarray:
        return np.stack(_original(self.system, tuple(np.moveaxis(shares, -1, 0))), -1)

    def states_at(self, point: np.ndarray, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        states = np.empty((*times.shape, self.system.size))
        own = self.covers(point, state)
        states[own] = self._outer_states(
            self.sampler(*self.inner, point[own], self.inner_states(state[own]), times[own])
        )
        states[~own] = self.sampler(self.system, self.points, point[~own], state[~own], times[~own])
        return states

    def outer_attractors(self, point: np.ndarray, rows: Attractors) -> Attractors:
        size = self.system.size
        state = self._outer_states(rows.state)
        ends = np.sort([self.origin + self.span * end[:, :size] for end in (rows.low, rows.high)], 0)
        low, high = np.where((rows.kind == Kind.EQUILIBRIUM)[:, None], state, ends)
        return rows.replace(
            state=state, low=low, high=high, lost=rows.lost[:, :size] & self.system.populations
        )

    def inner_equilibria(self, table: Equilibria) -> Equilibria:
        return table.replace(state=self.inner_states(table.state, ON_THE_BOX))

    def inner_attractors(self, point: np.ndarray, rows: Attractors) -> Attractors:
        state = self.inner_states(rows.state, ON_THE_BOX)
        ends = np.sort([self.inner_states(end, ON_THE_BOX) for end in (rows.low, rows.high)], 0)
        lost = np.array(self.inner[0].populations) & (ends[1] == 0)
        ends[..., self.system.size :] = np.nan  # the extent of the states does not give that of their sum
        low, high = np.where((rows.kind == Kind.EQUILIBRIUM)[:, None], state, ends)
        return rows.replace(state=state, low=low, high=high, lost=lost)

    def inner_sets(self, sets: CaptureSets) -> CaptureSets:
        return no_census(len(sets), self.inner[0].size).sets

    def outer_sets(self, sets: CaptureSets) -> CaptureSets:
        return no_census(len(sets), self.system.size).sets

    def outer_equilibria(self, point: np.ndarray, rows: Equilibria) -> tuple[np.ndarray, Equilibria]:
        walls = enumerate(self.system.walls, self.system.size)
        totals = [rows.state[:, [*wall.states, slack]].sum(-1) for slack, wall in walls]
        is_state = np.min(totals, 0) > 0.5  # with no share present there is none
        return point[is_state], self.typed(point[is_state], self._outer_states(rows.state[is_state]))
