"""A vector field given as a JAX function."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from sweep.errors import InputError
from sweep_kernels.system import Vector

Function = Callable[[Any, Any, dict[str, Any]], Any]


class TraceError(InputError):
    """Its cause is what the function raised."""


class _Trace:
    """The function as it was when the model was made. Later changes to what it closes over do not count."""

    def __init__(self, function: Function, states: tuple[str, ...], parameters: tuple[str, ...]) -> None:
        import jax
        import jax.numpy as jnp
        from jax.extend.core import jaxpr_as_fun

        def rates(t: Any, *values: Any) -> list[Any]:
            named = dict(zip(parameters, values[len(states) :], strict=True))
            result = function(t, jnp.stack(values[: len(states)]), named)
            if isinstance(result, dict):
                result = [result[state] for state in states]
            parts = [jnp.asarray(rate) for rate in result]
            if len(parts) != len(states) or any(part.shape or jnp.iscomplexobj(part) for part in parts):
                raise ValueError(f"it returned {[f'{part.dtype}{list(part.shape)}' for part in parts]}")
            return [part.astype(float) for part in parts]

        scalars = [jax.ShapeDtypeStruct((), np.float64)] * (1 + len(states) + len(parameters))
        with jax.enable_x64(True):
            try:
                self.rates = jaxpr_as_fun(jax.make_jaxpr(rates)(*scalars))
            except Exception as error:
                raise TraceError(f"JAX could not trace the model's function: {error}") from error
            # Unlike a printed jaxpr, the lowered program holds every constant in full, at any depth.
            traced = jax.jit(lambda *values: self.rates(*values), keep_unused=True).trace(*scalars)
            program = traced.lower(lowering_platforms=("cpu",)).as_text()
        self.function = function
        self.fingerprint = hashlib.sha256(program.encode()).hexdigest()[:32]


_TRACES: WeakValueDictionary[str, _Trace] = WeakValueDictionary()


@dataclass(frozen=True)
class FunctionField:
    """Equal for functions that compute the same. One read from a store may lack its function."""

    states: tuple[str, ...]
    parameters: tuple[str, ...]
    fingerprint: str
    trace: _Trace | None = field(compare=False, repr=False)

    def __call__(self, t: Any, state: Vector, parameters: Vector) -> Vector:
        import jax
        import jax.numpy as jnp

        trace = self.trace or _TRACES.get(self.fingerprint)
        if trace is None:
            raise InputError(
                "This model was made from a Python function, and a store keeps only its fingerprint. Make "
                "the model again with sweep.Model.from_function in this process, and then repeat the call."
            )
        values = [jnp.asarray(value, dtype=float) for value in (t, *state, *parameters)]
        rates = trace.rates
        if any(value.ndim for value in values):
            values = jnp.broadcast_arrays(*values)
            for _ in values[0].shape:
                rates = jax.vmap(rates)
        return tuple(rates(*values))

    def probe(self, t: np.ndarray, state: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The rates (state, sample), in one small compilation on the host, since a model has no device."""
        import jax

        from sweep_kernels.device.placement import host_device, running_on

        with running_on(host_device()):
            return np.array(jax.jit(self)(t, tuple(state), tuple(parameters)))

    @property
    def is_known(self) -> bool:
        return self.trace is not None or self.fingerprint in _TRACES

    def __reduce__(self) -> tuple[Any, ...]:
        trace = self.trace or _TRACES.get(self.fingerprint)
        return recalled, (self.states, self.parameters, self.fingerprint, trace and trace.function)


def traced(function: Function, states: tuple[str, ...], parameters: tuple[str, ...]) -> FunctionField:
    trace = _Trace(function, states, parameters)
    return FunctionField(states, parameters, trace.fingerprint, _TRACES.setdefault(trace.fingerprint, trace))


def recalled(
    states: tuple[str, ...], parameters: tuple[str, ...], fingerprint: str, function: Function | None = None
) -> FunctionField:
    """The field with this fingerprint: one that this process knows, or else `function` traced again."""
    if (trace := _TRACES.get(fingerprint)) is not None or function is None:
        return FunctionField(states, parameters, fingerprint, trace)
    again = traced(function, states, parameters)
    if again.fingerprint != fingerprint:
        raise InputError(
            "The model's function computes something else here than where the model was made. Install the "
            "same JAX version in both places, and make the model again after changing a value that it uses."
        )
    return again
