"""Turn values of a model's parameters into the kernels' Points, refusing those that it cannot take."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.models import checks
from sweep.models.declared.box import check_ends, first, place
from sweep.models.declared.declaration import Declaration
from sweep.models.declared.landmarks import without_coincident
from sweep.models.language import names
from sweep.models.language.interval import Interval, plain
from sweep_kernels.system import Points
from sweep_kernels.table import unfilled

Threshold = float | Mapping[str, float] | None


def parameter_points(model: Declaration, given: Mapping[str, Any], threshold: Threshold) -> Points:
    given = model.defaults | names.keyed(given, model.parameters, "parameter", "`parameters`")
    require_parameters(model, given)
    values = {name: np.atleast_1d(np.asarray(given[name], float)) for name in model.parameters}
    thresholds = read_threshold(model, threshold)
    check_ranges(model, values)
    check_values(model, values, thresholds)
    return unchecked_points(model, values, thresholds)


def unchecked_points(
    model: Declaration, values: Mapping[str, Any], thresholds: Mapping[str, float]
) -> Points:
    model.require_box()
    (count,) = np.broadcast_shapes((1,), *map(np.shape, values.values()))
    value = model.definitions.value
    unstated = 0.0 if model.initial else np.nan
    return Points(
        parameters=_columns([values[name] for name in model.parameters], count),
        low=_columns([value(model.box[state][0], values) for state in model.states], count),
        high=_columns([value(model.box[state][1], values) for state in model.states], count),
        threshold=_columns([thresholds.get(state, 0.0) for state in model.states], count),
        forcing_period=np.full(
            count, value(model.forcing_period, values) if model.forcing_period else np.nan
        ),
        initial=_columns([model.initial.get(state, unstated) for state in model.states], count),
    )


def landmark_states(model: Declaration, points: Points) -> np.ndarray:
    values = dict(zip(model.parameters, points.parameters.T, strict=True))
    columns = [model.definitions.value(c, values) for mark in model.landmarks for c in mark.coordinates]
    states = _columns(columns, len(points)).reshape(len(points), len(model.landmarks), len(model.states))
    return without_coincident(model.landmarks, states)


def require_parameters(model: Declaration, given: Iterable[str]) -> None:
    if missing := [name for name in model.parameters if name not in given]:
        hint = " For the exponential, write exp(x): e is an ordinary name." if "e" in missing else ""
        known = {*model.states, *model.parameters}
        for name in missing:
            if len(name) > 1 and set(name) <= known:
                hint += f" If {name} is a product, write {'*'.join(name)}."
        raise InputError(
            f"Give a value for the parameter{'s' * (len(missing) > 1)} {', '.join(missing)}. "
            f"The model takes {', '.join(model.parameters)}.{hint}"
        )


def read_threshold(model: Declaration, threshold: Threshold) -> dict[str, float]:
    """The extinction threshold of each population that has one."""
    if threshold is None:
        return {}
    what = "`extinction_threshold`"
    if isinstance(threshold, Mapping):
        given = names.keyed(threshold, model.states, "state", what)
    else:
        given = dict.fromkeys(model.populations or model.states, threshold)
    thresholds = {state: checks.finite_number(given[state], what) for state in model.states if state in given}
    for state, value in thresholds.items():
        if value < 0:
            raise InputError(
                f"{what} cannot be negative, as {plain(value)} is. Give a small positive number."
            )
        if value > 0 and state not in model.populations:
            which = f"the threshold of {state}" if model.populations else "it"
            raise InputError(
                f"{what} applies to populations, and {state} is not one: a population's box has no negative "
                f"part, and its rate is zero when it is. Leave {which} out."
            )
    return {state: value for state, value in thresholds.items() if value > 0}


def check_ranges(model: Declaration, values: Mapping[str, np.ndarray]) -> None:
    for name, array in values.items():
        if not np.isfinite(array).all():
            raise InputError(f"Give finite numbers for {name}, not {first(array, ~np.isfinite(array))}.")
        model.ranges.get(name, Interval()).check(name, array)


def check_values(
    model: Declaration, values: Mapping[str, np.ndarray], thresholds: Mapping[str, float]
) -> None:
    """Check every point of arrays that broadcast together, without building their whole product."""
    model.require_box()
    definitions = model.definitions
    for state, ends in model.box.items():
        low, high = (np.asarray(definitions.value(end, values)) for end in ends)
        used = {name: values[name] for name in definitions.names_used(ends) if name in values}
        check_ends(state, low, high, used)
        if state in model.populations and np.any(bad := low < 0):
            raise InputError(
                f"{state} is a population, but its box starts at {first(low, bad)}{place(used, bad)}. "
                "Start the box at 0, or at a negative number if the state may be negative."
            )
        if state in thresholds and np.any(bad := high <= thresholds[state]):
            raise InputError(
                f"`extinction_threshold` is {plain(thresholds[state])}, but the box of {state} ends at "
                f"{first(high, bad)}{place(used, bad)}. Give a smaller one, in the units of {state}."
            )
    for key in "forcing_period", "settling_time":
        if expression := getattr(model, key):
            time = np.asarray(definitions.value(expression, values))
            if np.any(bad := ~(np.isfinite(time) & (time > 0))):
                used = {name: values[name] for name in definitions.names_used([expression]) if name in values}
                raise InputError(
                    f"`{key}` is {first(time, bad)}{place(used, bad)}. Make it positive and finite."
                )


def _columns(columns: list[Any], count: int) -> np.ndarray:
    rows = unfilled((count, len(columns)))
    for index, column in enumerate(columns):
        rows[:, index] = column
    return rows
