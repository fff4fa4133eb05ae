"""Linear conservation laws: those that a user has declared, and those that the rates show."""

from fractions import Fraction

import numpy as np

from sweep.errors import InputError
from sweep.models.declared.declaration import Declaration
from sweep.models.language.expression import evaluate
from sweep.models.language.interval import plain
from sweep.models.structure.probes import Probe, fractions

CONSERVED = 1e-10  # of the rates in a sum; rounding leaves far less, and a slow leak far more
LARGEST_DENOMINATOR = 64  # of a weight that is shown as a plain ratio


def check_totals(model: Declaration, probe: Probe) -> None:
    if (whole := model.whole_field) is None:
        return
    values = dict(zip((*model.states, *model.parameters), (*probe.state, *probe.parameters), strict=True))
    for total in model.totals:
        values[total.state] = model.definitions.value(model.definitions.expressions[total.state], values)
    state, parameters = (
        np.reshape([values[name] for name in own], (len(own), len(probe.t)))
        for own in (whole.states, whole.parameters)
    )
    rates = dict(zip(whole.states, whole.probe(probe.t, state, parameters), strict=True))
    constants = {
        name: model.definitions.value(own, values) for name, own in model.definitions.expressions.items()
    }
    for total in model.totals:
        terms = np.array([evaluate(w, values | constants) * rates[own] for own, w in total.weights.items()])
        size = np.nan_to_num(abs(terms).sum(0), posinf=0)
        if np.any(abs(terms.sum(0)) > CONSERVED * (size + np.median(size))):
            raise InputError(
                f"The equations do not conserve {total.name} = {total.text} at this job's parameters: the "
                "rates of its states do not sum to zero. Correct it, or take it out of `totals`."
            )


def conserved_sums(probe: Probe) -> np.ndarray:
    """(law, state): the weights of sums whose rate is zero at all the probe's samples, in echelon form."""
    usual = np.where(probe.usual > 0, probe.usual, 1.0)
    rates = (probe.rates / usual[:, None])[:, np.isfinite(probe.rates).all(0)]
    rates = rates / np.maximum(abs(rates).max(0, initial=0.0), np.finfo(float).tiny)
    if rates.shape[1] <= len(rates):  # so few samples would leave a null space by themselves
        return np.zeros((0, len(rates)))
    vectors, sizes, _ = np.linalg.svd(rates, full_matrices=False)
    laws = vectors.T[sizes <= CONSERVED * sizes[0]]
    for row in range(len(laws)):
        column = np.flatnonzero(abs(laws[row:]).max(0) > CONSERVED**0.5)[-1]
        best = row + np.argmax(abs(laws[row:, column]))
        laws[[row, best]] = laws[[best, row]]
        laws[row] /= laws[row, column]
        laws -= np.outer(laws[:, column] * (np.arange(len(laws)) != row), laws[row])
    laws = np.where(abs(laws) > CONSERVED**0.5, laws / usual, 0.0)
    return laws / np.min(abs(laws), -1, where=laws != 0, initial=np.inf, keepdims=True)


def conserves(model: Declaration, probe: Probe) -> bool:
    return len(conserved_sums(probe)) > 0 or len(_with_changing_weights(model, probe)) > 0


def _with_changing_weights(model: Declaration, probe: Probe) -> np.ndarray:
    """The laws of the first point, if the last has some too. A weight may be a yield or a volume."""
    first = conserved_sums(Probe(model, probe.points[:1]))
    return first if len(first) and len(conserved_sums(Probe(model, probe.points[-1:]))) else first[:0]


def notes(model: Declaration, probe: Probe) -> list[str]:
    if not len(laws := conserved_sums(probe)):
        laws = _with_changing_weights(model, probe)
        return _of_changing_weights(model, laws[-1]) if len(laws) else _of_counters(model, probe)
    order = _with_an_amount_last(model, laws[0]) if len(laws) == 1 else list(range(len(model.states)))
    sums = [_written(law[order], tuple(model.states[i] for i in order)) for law in laws[::-1]]
    if constant := [own for own in sums if own in model.states]:
        return [
            f"The rate of {', '.join(constant)} is zero, so the equilibria are not isolated and none of them "
            "is listed as an attractor. Make it a parameter, or name a sum that is conserved in `totals=`."
        ]
    taken = {*model.states, *model.parameters, *model.definitions.expressions}
    free = [
        name for name in ("N", "total", *(f"total_{k + 2}" for k in range(len(taken)))) if name not in taken
    ]
    totals = ", ".join(f'"{name}": "{own}"' for name, own in zip(free, sums, strict=False))
    return [
        f"The equations conserve {' and '.join(sums)}, so each value of that sum has attractors of its own, "
        f"and they are not told apart. To sweep it as a parameter, give the model totals={{{totals}}}."
    ]


def _with_an_amount_last(model: Declaration, law: np.ndarray) -> list[int]:
    """The order of the states in which a sum makes the best total."""
    amounts = [i for i, state in enumerate(model.states) if law[i] and state not in model.populations]
    return sorted(range(len(law)), key=lambda i: i in amounts[-1:])


def notes_on_totals(model: Declaration) -> list[str]:
    """A difference cannot hold a very rare population. With one state left, none comes back from rarity."""
    if (whole := model.whole_field) is None or len(model.states) < 2:
        return []

    def is_population(name: str) -> bool:
        index, state = whole.states.index(name), fractions(len(whole.states), seed=1)
        state[index] = 0
        time, parameters = fractions(1, seed=2)[0], fractions(len(whole.parameters), seed=0)
        return not whole.probe(time, state, parameters)[index].any()

    found = []
    for total in (own for own in model.totals if is_population(own.state)):
        amounts = [state for state in total.weights if state in model.states and not is_population(state)]
        fix = (
            f"Name {amounts[-1]} last in the sum."
            if amounts
            else "Work it out in `definitions`, with numbers for the total and for the ends of the box."
        )
        found.append(
            f"{total.state} is worked out from the total {total.name}, but it is a population, so rounding "
            "hides it when it is very rare. A trajectory may then be labelled `left_domain` or `undecided`. "
            + fix
        )
    return found


def _of_changing_weights(model: Declaration, law: np.ndarray) -> list[str]:
    return [
        "The equations conserve a sum whose weights change with the swept parameters, such as "
        f"{_written(law, model.states)}. Each value of it has attractors of its own, and they are not told "
        "apart. To sweep it as a parameter, name it in `totals=`, with its weights written in the parameters."
    ]


def _of_counters(model: Declaration, probe: Probe) -> list[str]:
    """A state that only adds up the others, such as the cases of a disease so far, conserves its offset."""
    counters = [
        state
        for index, state in enumerate(model.states)
        if state not in model.angles and probe.ignores(index)
    ]
    if not counters or len(counters) == len(model.states):
        return []
    return [
        f"No rate depends on {', '.join(counters)}. Such a state only accumulates, so it hides the "
        "attractors of the others: they are labelled as growth without bound or as a continuum, or are "
        "listed many times. Leave its equation out, or list it in `angles` if it is one."
    ]


def _written(law: np.ndarray, states: tuple[str, ...]) -> str:
    terms = []
    for weight, state in zip((law * np.sign(law[law != 0][0])).tolist(), states, strict=True):
        ratio = Fraction(abs(weight)).limit_denominator(LARGEST_DENOMINATOR)
        factor = (
            str(ratio) if abs(ratio - abs(weight)) < CONSERVED**0.75 else plain(float(f"{abs(weight):.12g}"))
        )
        terms += ["+-"[weight < 0], state if factor == "1" else f"{factor}*{state}"] * (weight != 0)
    return " ".join(terms).removeprefix("+ ")
