"""A system's rates and their derivatives, at many states at once."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.lanes import LaneKernel, Round
from sweep_kernels.matrices import jacobian
from sweep_kernels.system import Points, System, Vector

# An absent population is evaluated at this share of its box. Dividing by it then gives the growth rate
# of a rare invader, even where the model is singular at zero, and its cube does not underflow.
TRACE = 1e-80
TRACE_EFFECT = 1e-60  # in any sensible units, a smaller rate is the work of a trace and stands for zero

CACHED_KERNELS = 64  # of each sort; a long-lived process that meets many models forgets the oldest

# What XLA can compile into a single loop nest. Anything else takes the ordinary, slower route.
_ELEMENTWISE = frozenset(
    """abs add add_any and atan atan2 broadcast_in_dim concatenate convert_element_type cos cosh div eq
    exp expm1 ge gt integer_pow le log log1p logistic lt max min mul ne neg not or pow reshape select_n
    sign sin sinh slice sqrt square squeeze stack sub tan tanh unstack""".split()  # noqa: SIM905
)


class Frame(NamedTuple):
    """A parameter point as a kernel sees it."""

    parameters: Vector
    centre: Vector  # of the box
    width: Vector


def frame_of(points: Points, rows: Any) -> Frame:
    columns = points.parameters, (points.low + points.high) / 2, points.width
    return Frame(*(tuple(column[rows] for column in table.T) for table in columns))


def rates_at(system: System, time: Any, state: Vector, parameters: Vector) -> Vector:
    return tuple(jnp.asarray(rate, float) for rate in system.field(time, state, parameters))


@lru_cache(CACHED_KERNELS)
def is_elementwise(system: System, n_parameters: int) -> bool:
    def plain(jaxpr: Any) -> bool:
        return all(
            plain(eqn.params["jaxpr"].jaxpr)
            if eqn.primitive.name == "jit"
            else eqn.primitive.name in _ELEMENTWISE
            for eqn in jaxpr.eqns
        )

    return plain(jax.make_jaxpr(system.field)(1.0, (1.0,) * system.size, (1.0,) * n_parameters).jaxpr)


class _Place(NamedTuple):
    time: Any
    state: Vector
    parameters: Vector


@lru_cache(CACHED_KERNELS)
def _kernel(system: System, derivatives: bool) -> LaneKernel:
    def evaluate(place: _Place, shared: Any, round: Round) -> Any:
        def field(state: Vector) -> Vector:
            return rates_at(system, place.time, state, place.parameters)

        return jacobian(field, place.state) if derivatives else field(place.state)

    return LaneKernel(evaluate, elementwise=False)


def with_traces(system: System, points: Points, row: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The states (item, ..., state) with a trace of each absent population."""
    floor = np.where(system.populations, TRACE * points.width, -np.inf)[row]
    return np.maximum(state, floor.reshape(len(row), *(1,) * (state.ndim - 2), system.size))


def _evaluate(
    system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any, derivatives: bool
) -> np.ndarray:
    repeats = int(np.prod(state.shape[1:-1]))
    place = _Place(
        time,
        tuple(with_traces(system, points, row, state).reshape(-1, system.size).T),
        tuple(np.repeat(column[row], repeats) for column in points.parameters.T),
    )
    values = np.array(_kernel(system, derivatives)(place))
    return np.moveaxis(values, -1, 0).reshape(*state.shape[:-1], *values.shape[:-1])


def _without_traces(values: np.ndarray) -> np.ndarray:
    return np.where(abs(values) < TRACE_EFFECT, 0.0, values)


def rates(system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any = 0.0) -> np.ndarray:
    """The field at states (item, ..., state), where each item belongs to the point in `row`."""
    return _without_traces(_evaluate(system, points, row, state, time, False))


def growth(system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any = 0.0) -> np.ndarray:
    """As `rates`, but per capita for populations."""
    divisor = np.where(system.populations, with_traces(system, points, row, state), 1.0)
    return _without_traces(_evaluate(system, points, row, state, time, False) / divisor)


def jacobians(
    system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any = 0.0
) -> np.ndarray:
    """The Jacobians (item, ..., state, state), with each state measured in widths of the box."""
    width = points.width[row].reshape(len(row), *(1,) * (state.ndim - 2), system.size)
    return _evaluate(system, points, row, state, time, True) * width[..., None, :] / width[..., :, None]
