"""A system's rates and their derivatives: on the device for one state, and from the host for many."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from sweep_kernels.device.rows import each
from sweep_kernels.system import Matrix, Points, Scalar, State, System, Vector
from sweep_kernels.table import picked

# An absent population is evaluated at this share of its box. Dividing by it then gives the growth rate
# of a rare invader, even where the model is singular at zero, and its cube does not underflow.
TRACE = 1e-80
TRACE_EFFECT = 1e-60  # in any sensible units, a smaller rate is the work of a trace and stands for zero

BATCH_VALUES = 2**17  # in the results of a call; more would slow the calls that have few rows

Parameters = Float[Any, " parameter"]


class Modes(NamedTuple):
    """What a lane does at each switch."""

    side: Float[Any, " switch"]  # 1 or -1
    sliding: Bool[Any, " switch"]
    steepness: Float[Any, " switch"]  # of the switch's level, where the modes were chosen


class Frame(NamedTuple):
    """A parameter point as a kernel sees it."""

    parameters: Parameters
    centre: State  # of the box
    width: State
    modes: Modes | None = None  # of one lane in one round, in a system with switches
    trend: Any = None  # likewise: the rates, in parts, that are taken out of the lifted amounts

    @property
    def low(self) -> State:
        return self.centre - self.width / 2


def frames_of(points: Points, rows: Any = slice(None)) -> Frame:
    return Frame(*(picked(table, rows) for table in (points.parameters, points.centre, points.width)))


def rates_at(system: System, time: Scalar, state: Any, parameters: Any) -> Vector:
    rates = system.field(time, tuple(state), tuple(parameters))
    return tuple(jnp.asarray(rate, float) for rate in rates)


def growth_at(system: System, time: Scalar, state: Any, parameters: Any) -> Vector:
    """As `rates_at`, but per capita for populations."""
    rates = zip(rates_at(system, time, state, parameters), state, system.populations, strict=True)
    return tuple(rate / x if population else rate for rate, x, population in rates)


def with_traces(system: System, state: Any, width: Any) -> Vector:
    """The state with a trace of each absent population."""
    states = zip(state, width, system.populations, strict=True)
    return tuple(jnp.maximum(x, TRACE * own) if population else x for x, own, population in states)


def sampled_growth(system: System, frame: Frame, state: Any, time: Scalar = 0.0) -> Vector:
    """`growth_at` on and off the faces. Each state may be an array of samples."""
    traced = jnp.broadcast_arrays(*with_traces(system, state, frame.width))
    values = growth_at(system, time, traced, frame.parameters)
    return tuple(jnp.where(abs(value) < TRACE_EFFECT, 0.0, value) for value in values)


def growth_and_jacobian(
    system: System, frame: Frame, state: State, time: Scalar = 0.0
) -> tuple[State, Matrix]:
    """As `sampled_growth`, and the field's Jacobian with each state measured in widths of the box."""
    traced = jnp.where(np.array(system.populations), jnp.maximum(state, TRACE * frame.width), state)
    derived = jax.jacfwd(
        lambda x: (jnp.stack(rates_at(system, time, x, frame.parameters)),) * 2, has_aux=True
    )
    matrix, rate = derived(traced)
    rate = jnp.where(np.array(system.populations), rate / traced, rate)
    return jnp.where(abs(rate) < TRACE_EFFECT, 0.0, rate), matrix * frame.width / frame.width[:, None]


class Place(NamedTuple):
    frame: Frame
    state: State
    time: Scalar


def _growth(system: System, place: Place) -> State:
    return jnp.stack(sampled_growth(system, *place))


def _jacobian(system: System, place: Place) -> Matrix:
    return growth_and_jacobian(system, *place)[1]


def _places(points: Points, row: np.ndarray, state: np.ndarray, time: Any) -> Place:
    shape = state.shape[:-1]
    rows = np.repeat(row, np.prod(shape[1:], dtype=int))
    times = np.broadcast_to(np.asarray(time, float), shape).ravel()
    return Place(frames_of(points, rows), state.reshape(len(rows), state.shape[-1]), times)


def growth(system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any = 0.0) -> np.ndarray:
    """The field at states (item, ..., state), per capita for populations. `row` is each item's point."""
    values = each(_growth, system, _places(points, row, state, time), batch=BATCH_VALUES // system.size)
    return values.reshape(state.shape)


def rates(system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any = 0.0) -> np.ndarray:
    """As `growth`, but the field itself."""
    return growth(system, points, row, state, time) * np.where(system.populations, state, 1.0)


def jacobians(
    system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any = 0.0
) -> np.ndarray:
    """The Jacobians (item, ..., state, state), with each state measured in widths of the box."""
    values = each(_jacobian, system, _places(points, row, state, time), batch=BATCH_VALUES // system.size**2)
    return values.reshape(*state.shape, system.size)
