"""Rewrites a traced field into the form in which a CPU steps it most quickly. Its values stay the same.

The elementary functions become those that take many lanes at once. A population that is a factor of its own
rate is cancelled from the rate per capita, which spares a division. Accelerators take the field as it is.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Literal

from sweep_kernels.device import elementary, placement
from sweep_kernels.device.loops import fence

DEEPEST_FACTOR = 12  # operations below a rate; where a factor lies deeper, the rate is divided by it


def _with_one_sided_slope(extreme: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """At a tie JAX takes the mean of the two slopes, which costs two divisions everywhere."""

    def with_change(values: Any, changes: Any) -> tuple[Array, Array]:
        value = chosen(*values)
        return value, fence(jnp.where(value == values[0], *changes))

    chosen = jax.custom_jvp(lambda a, b: fence(extreme(a, b)))
    chosen.defjvp(with_change)
    return chosen


def _ratio_and_change(values: tuple[Array, Array], changes: tuple[Any, Any]) -> tuple[Array, Array]:
    """JAX's own rule divides twice more. Here all ratios with one denominator share its reciprocal."""
    ratio = _ratio(*values)
    above, below = changes
    change = 0.0 if isinstance(above, SymbolicZero) else above
    change = change if isinstance(below, SymbolicZero) else change - ratio * below
    return ratio, change * fence(1 / values[1])


_ratio = jax.custom_jvp(lambda numerator, denominator: numerator / denominator)
_ratio.defjvp(_ratio_and_change, symbolic_zeros=True)

_REPLACEMENTS: dict[str, Callable[..., Array]] = {
    "div": _ratio,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "exp": lambda x: fence(elementary.exp(x)),
    "expm1": elementary.expm1,
    "log": elementary.log,
    "log1p": elementary.log1p,
    "pow": elementary.power,
    "min": _with_one_sided_slope(lax.min),
    "max": _with_one_sided_slope(lax.max),
}


class Rewriting:
    """Evaluates functions, and remembers how each value was made."""

    def __init__(self) -> None:
        self.made: dict[int, tuple[Any, Any, list[Any]]] = {}  # by its id: the value, equation and operands
        self.waves: dict[tuple[str, tuple[int, ...]], Any] = {}

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if placement.is_accelerator():
            return function(*arguments)
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        values = self._evaluated(traced, jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), values)

    def _evaluated(self, traced: ClosedJaxpr, arguments: Sequence[Any]) -> list[Any]:
        jaxpr = traced.jaxpr
        values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*traced.consts, *arguments), strict=True))

        def value_of(atom: Any) -> Any:
            return atom.val if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            operands = list(map(value_of, equation.invars))
            name = equation.primitive.name
            if name in _REPLACEMENTS and all(atom.aval.dtype == np.float64 for atom in equation.invars):
                results = [self._replaced(name, operands)]
            elif name == "jit":
                results = self._evaluated(equation.params["jaxpr"], operands)
            else:  # as a program of one equation, since the way to bind a primitive differs between versions
                inputs = list(dict.fromkeys(own for own in equation.invars if not isinstance(own, Literal)))
                single = jaxpr.replace(constvars=[], invars=inputs, outvars=equation.outvars, eqns=[equation])
                results = jax.core.eval_jaxpr(single, [], *map(value_of, inputs))
            if name != "jit":
                self.made.update((id(own), (own, equation, operands)) for own in results)
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(value_of, jaxpr.outvars))

    def _origin(self, value: Any) -> tuple[str, list[Any]]:
        _, equation, operands = self.made.get(id(value), (None, None, []))
        return equation.primitive.name if equation else "", operands

    def _replaced(self, name: str, operands: list[Any]) -> Array:
        """A network of oscillators has sin(a - b) in one rate and sin(b - a) in another, and one will do."""
        operation, terms = self._origin(operands[0])
        pair = tuple(map(id, terms)) if name in ("sin", "cos") and operation == "sub" else ()
        if pair and (name, pair[::-1]) in self.waves:
            return self.waves[name, pair[::-1]] * (-1 if name == "sin" else 1)
        value = _REPLACEMENTS[name](*jnp.broadcast_arrays(*(jnp.float64(own) for own in operands)))
        self.waves[name, pair] = value
        return value

    def quotient(self, value: Any, factor: Array, depth: int = DEEPEST_FACTOR) -> Any:
        """`value / factor` with no division, or None unless every term of the value has that factor."""
        if value is factor:
            return 1.0
        operation, operands = self._origin(value) if depth else ("", [])
        if operation == "integer_pow" and operands[0] is factor:
            return factor ** (self.made[id(value)][1].params["y"] - 1)
        if operation not in ("add", "sub", "neg", "mul", "div"):
            return None
        first = self.quotient(operands[0], factor, depth - 1)
        if operation == "mul" and first is None:
            second = self.quotient(operands[1], factor, depth - 1)
            return None if second is None else operands[0] * second
        if first is None or operation == "neg":
            return None if first is None else -first
        if operation in ("mul", "div"):
            return first * operands[1] if operation == "mul" else self._replaced("div", [first, operands[1]])
        second = self.quotient(operands[1], factor, depth - 1)
        return None if second is None else first + second if operation == "add" else first - second


def vectorised(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, with the elementary functions that suit the device."""
    return Rewriting()(function, *arguments)
