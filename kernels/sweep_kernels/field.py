"""A system's rates and their derivatives, at many states at once."""

from functools import lru_cache, partial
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

    return plain(
        jax.make_jaxpr(partial(rates_at, system))(1.0, (1.0,) * system.size, (1.0,) * n_parameters).jaxpr
    )


class _Place(NamedTuple):
    time: Any
    state: Vector
    parameters: Vector


def growth_at(system: System, time: Any, state: Vector, parameters: Vector) -> Vector:
    """As `rates_at`, but per capita for populations."""
    rates = rates_at(system, time, state, parameters)
    return tuple(
        f / x if population else f for f, x, population in zip(rates, state, system.populations, strict=True)
    )


@lru_cache(CACHED_KERNELS)
def _kernel(system: System, derivatives: bool) -> LaneKernel:
    def evaluate(place: _Place, shared: Any, round: Round) -> Any:
        time = place.time if system.forced else 0.0
        if derivatives:
            return jacobian(lambda state: rates_at(system, time, state, place.parameters), place.state)
        values = growth_at(system, time, place.state, place.parameters)
        return tuple(jnp.where(abs(value) < TRACE_EFFECT, 0.0, value) for value in values)

    return LaneKernel(evaluate, elementwise=False)


def with_traces(system: System, points: Points, row: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The states (item, state) with a trace of each absent population."""
    return np.maximum(state, np.where(system.populations, TRACE * points.width[row], -np.inf))


def _evaluate(
    system: System, points: Points, row: np.ndarray, state: Any, time: Any, derivatives: bool
) -> Any:
    shape = np.broadcast_shapes(*(np.shape(x) for x in state), row.shape)

    def column(values: Any) -> np.ndarray:
        return np.broadcast_to(values, shape).ravel()

    floors = TRACE * points.width[row].T
    place = _Place(
        column(time) if system.forced else None,
        tuple(
            column(np.maximum(x, floor) if population else x)
            for x, floor, population in zip(state, floors, system.populations, strict=True)
        ),
        tuple(column(values[row]) for values in points.parameters.T),
    )
    return jax.tree.map(lambda values: values.reshape(shape), _kernel(system, derivatives)(place))


def growth_by_state(system: System, points: Points, row: np.ndarray, state: Any, time: Any = 0.0) -> Vector:
    """`growth` with an array (..., item) for each state, in and out. NumPy is far quicker on this layout."""
    return _evaluate(system, points, row, state, time, False)


def growth(system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any = 0.0) -> np.ndarray:
    """The field at states (item, ..., state), per capita for populations.

    Each item belongs to the point in `row`.
    """
    return np.array(growth_by_state(system, points, row, state.T, time)).T


def rates(system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any = 0.0) -> np.ndarray:
    """As `growth`, but the field itself."""
    return growth(system, points, row, state, time) * np.where(system.populations, state, 1.0)


def jacobians(
    system: System, points: Points, row: np.ndarray, state: np.ndarray, time: Any = 0.0
) -> np.ndarray:
    """The Jacobians (item, ..., state, state), with each state measured in widths of the box."""
    width = points.width[row].reshape(len(row), *(1,) * (state.ndim - 2), system.size)
    transposed = np.array(_evaluate(system, points, row, state.T, time, True)).T
    return transposed.mT * width[..., None, :] / width[..., :, None]
