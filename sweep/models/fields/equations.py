"""A vector field given as text."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from types import ModuleType
from typing import Any, Self

import numpy as np

from sweep.errors import InputError, brief, did_you_mean
from sweep.models import checks
from sweep.models.fields import candidates, steps
from sweep.models.fields.function import FunctionField
from sweep.models.language import names
from sweep.models.language.cancellation import without_cancellation
from sweep.models.language.expression import Call, Tree, evaluate, subtrees
from sweep.models.language.parser import Expression, parse
from sweep.models.language.saturation import saturated
from sweep.models.language.symbolic import is_symbolic
from sweep.models.notes import note
from sweep_kernels.system import Vector

MAX_TEXT = 50_000  # characters in all equations and definitions together; more takes minutes to compile

_POWER_OF_E = re.compile(r"(?<![\w.])e(\s*(\^|\*\*)(?!\s*\d+(?![\d.]))|⁻)|\(\s*e\s*\)\s*(\^|\*\*)")


@dataclass(frozen=True)
class TextField:
    """Equal for equal equations, so that they share their compiled kernels."""

    states: tuple[str, ...]
    parameters: tuple[str, ...]
    definitions: tuple[tuple[str, Tree], ...]  # each after those that it uses
    rates: tuple[Tree, ...]

    is_known = True  # unlike a function, text is never missing from a store

    def resolved(self) -> Self:
        return self

    def is_like(self, other: object) -> bool:
        return self == other

    def __call__(self, t: Any, state: Vector, parameters: Vector) -> Vector:
        import jax.numpy as jnp

        return self._rates(t, state, parameters, jnp)

    @cached_property
    def _candidates(self) -> tuple[Tree, ...]:
        return candidates.of_trees(self.rates, dict(self.definitions))

    @property
    def candidate_count(self) -> int:
        return len(self._candidates)

    def watching(self, indices: tuple[int, ...]) -> Self:
        """A field whose values are some of the candidates for a pole or a jump."""
        return replace(self, rates=tuple(self._candidates[index] for index in indices))

    @cached_property
    def _steps(self) -> tuple[Tree, ...]:
        return steps.of_trees([*self.rates, *dict(self.definitions).values()])

    @property
    def step_count(self) -> int:
        return len(self._steps)

    def stepping(self, indices: tuple[int, ...]) -> Self:
        """A field whose values are the arguments of some of the steps."""
        return replace(self, rates=tuple(self._steps[index] for index in indices))

    def sided(self, sides: steps.Sides) -> Self:
        """A field that takes the side of each switch as a further parameter."""
        further = steps.side_names(sides)
        signs: dict[Tree, Tree] = {
            step: further[own[0]] if own[1] > 0 else Call("negative", (further[own[0]],))
            for step, own in zip(self._steps, sides, strict=True)
            if own
        }
        return replace(
            self,
            parameters=self.parameters + further,
            definitions=tuple((name, steps.sided_tree(tree, signs)) for name, tree in self.definitions),
            rates=tuple(steps.sided_tree(tree, signs) for tree in self.rates),
        )

    @cached_property
    def uses_time(self) -> bool:
        return any(names.TIME in subtrees(tree) for tree in (*self.rates, *dict(self.definitions).values()))

    def probe(self, t: np.ndarray, state: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The rates (state, sample) under NumPy, which needs no compilation."""
        with np.errstate(all="ignore"):
            return np.array(self._rates(t, tuple(state), tuple(parameters), np))

    def _rates(self, t: Any, state: Vector, parameters: Vector, xp: ModuleType) -> Vector:
        values = dict(zip(self.states + self.parameters, (*state, *parameters), strict=True), t=t)
        definitions, trees = self._within_floats
        for name, tree in definitions:
            values[name] = evaluate(tree, values, xp)
        rates = [xp.asarray(evaluate(tree, values, xp), dtype=float) for tree in trees]
        return tuple(xp.broadcast_arrays(state[0], *rates)[1:])

    @cached_property
    def _within_floats(self) -> tuple[list[tuple[str, Tree]], list[Tree]]:
        """The same expressions, in forms that neither cancel nor overflow."""
        uncancelled = without_cancellation(self.definitions, self.rates, self.states)
        return saturated(*uncancelled, (*self.states, names.TIME))


class Definitions:
    """Named sub-expressions, which may use each other in any order."""

    def __init__(self, expressions: Mapping[str, Expression]) -> None:
        uses = {name: [n for n in own.names if n in expressions] for name, own in expressions.items()}
        try:
            self.expressions = {name: expressions[name] for name in TopologicalSorter(uses).static_order()}
        except CycleError as error:
            circle = " uses ".join(reversed(error.args[1]))
            raise InputError(f"The definitions go in a circle: {circle}. Write one of them out.") from None

    def names_used(self, expressions: Iterable[Expression]) -> dict[str, Expression]:
        """Each name that the expressions use, directly or through definitions, and where it first stands."""
        found: dict[str, Expression] = {}
        queue = list(expressions)
        for expression in queue:
            for name in expression.names:
                if name not in found:
                    found[name] = expression
                    queue += [self.expressions[name]] if name in self.expressions else []
        return found

    def needed_by(self, expressions: Iterable[Expression]) -> tuple[tuple[str, Tree], ...]:
        used = self.names_used(expressions)
        return tuple((name, own.tree) for name, own in self.expressions.items() if name in used)

    def check_constant(self, expression: Expression, field: TextField | FunctionField) -> None:
        """Refuse an expression that depends on anything but the parameters."""
        for name, user in self.names_used([expression]).items():
            if name in field.states or name == names.TIME:
                problem = f"{expression.source.where} may depend on the parameters, but not on {name}."
                raise user.source.fault(user.names[name], problem)
            if name not in field.parameters and name not in self.expressions:
                near = did_you_mean(name, [*field.parameters, *self.expressions])
                raise user.source.fault(user.names[name], f"{name} is no parameter of the equations.{near}")

    def value(self, expression: Expression, parameters: Mapping[str, Any]) -> Any:
        """A constant expression under NumPy. It is NaN where it needs a parameter that is not given."""
        values = defaultdict(lambda: np.nan, parameters)
        with np.errstate(all="ignore"):
            for name, tree in self.needed_by([expression]):
                values[name] = evaluate(tree, values)
            return evaluate(expression.tree, values)


def read_equations(
    equations: Any, definitions: Any, *, forced: bool, first: Sequence[str], derived: Collection[str] = ()
) -> tuple[TextField, dict[str, Expression], Definitions]:
    """Parse a model's text. Its parameters are those in `first`, then the rest as they appear.

    The `derived` states have a definition in place of their equation. What either uses is a parameter.
    """
    if isinstance(equations, str):
        raise InputError("Give a table (a dict) of states and rates, or pass the text to Model.parse.")
    equations, definitions = (
        checks.table(equations, "`equations`"),
        checks.table(definitions, "`definitions`"),
    )
    _check_size([*equations.items(), *definitions.items()])
    states, _ = names.check_symbols(list(equations), ())
    rates = {state: parse(equations[state], f"the equation for {state}") for state in states}
    defined = Definitions(
        {
            names.check_symbol(n, "definition"): parse(v, f"the definition of {n}")
            for n, v in definitions.items()
        }
    )
    if any(map(is_symbolic, [*equations.values(), *definitions.values()])):  # only now is their length known
        _check_size((name, own.source.text) for name, own in [*rates.items(), *defined.expressions.items()])
    used = defined.names_used([*rates.values(), *(defined.expressions[state] for state in derived)])
    states = tuple(state for state in states if state not in derived)
    if forced and names.TIME not in used:
        raise InputError("The equations do not use t, so they have no period. Leave out `forcing_period`.")
    bound = {*states, *definitions, names.TIME}
    free = [name for name in used if name not in bound]
    for name in free:
        try:
            names.check_symbol(name, "parameter")
        except InputError as error:
            raise used[name].source.fault(used[name].names[name], str(error)) from None
    names.check_symbols(states, free)
    names.check_distinct([*states, *definitions, *free])
    leading = names.keyed(dict.fromkeys(first), free, "parameter", "`ranges`")
    parameters = tuple(leading | dict.fromkeys(free))
    kept = [rates[state] for state in states]
    return (
        TextField(states, parameters, defined.needed_by(kept), tuple(own.tree for own in kept)),
        rates,
        defined,
    )


def _check_size(entries: Iterable[tuple[str, Any]]) -> None:
    size = sum(len(name) + (len(text) if isinstance(text, str) else 1) for name, text in entries)
    if size > MAX_TEXT:
        raise InputError(f"The model's {size:,} characters are over the limit of {MAX_TEXT:,}. Shorten it.")


def powers_of_e(texts: Iterable[str], default: float | None) -> list[str]:
    """Notes for a model in which e is a parameter. A whole power, as of an efficiency, is likely meant."""
    if default is not None and math.isclose(default, math.e, rel_tol=1e-3):
        return []
    return [
        note(
            f"In {brief(text)}, e is a parameter of the model, and not 2.718... For the exponential, write "
            "exp(x) in place of e^x. For a power of the parameter, write pow(e, x).",
            "power of e",
            brief(text),
        )
        for text in filter(_POWER_OF_E.search, texts)
    ]
