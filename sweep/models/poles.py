"""Where the rates of a model from text have no bound.

A weak pole is narrower than a step, so no error estimate notices it. The kernels are therefore given the
divisors that vanish there, and refuse a step that changes the sign of one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sweep.models.equations import TextField
from sweep.models.expression import Call, Chain, Tree, is_product, subtrees
from sweep.models.probes import Probe, fractions

REACH = 3.0  # box widths beyond each face within which poles are sought
HALVINGS = 50
NEAR, NEARER = 1e-5, 1e-9  # of a segment; at a removable singularity the rates are alike at both distances
GROWTH = 30.0  # between those distances, which a pole of order 0.4 or more shows


def poles(probe: Probe, angles: list[bool]) -> TextField | None:
    """The divisors at whose zeros some rate grows without bound, or None if there are none near the box."""
    field = probe.field
    if not isinstance(field, TextField):
        return None
    definitions = dict(field.definitions)
    trees = [part for tree in (*field.rates, *definitions.values()) for part in subtrees(tree)]
    divisors = [divisor for tree in trees for divisor in _divisors(tree)]
    factors = tuple(dict.fromkeys(own for divisor in divisors for own in _factors(divisor, definitions)))
    if not factors:
        return None
    inside = probe.state
    outside = _beyond_the_box(probe, angles)
    watched = replace(field, rates=factors)
    signs = [np.sign(watched.probe(probe.t, state, probe.parameters)) for state in (inside, outside)]
    found = tuple(
        factor
        for factor, changes in zip(factors, signs[0] * signs[1] < 0, strict=True)
        if changes.any() and np.any(changes & _blows_up(probe, replace(field, rates=(factor,)), outside))
    )
    return replace(field, rates=found) if found else None


def _divisors(tree: Tree) -> Iterator[Tree]:
    match tree:
        case Chain(_, rest):
            yield from (operand for symbol, operand in rest if symbol == "/")
        case Call("power", (base, exponent)) if not (isinstance(exponent, float) and exponent >= 0):
            yield base
        case Call("tan", arguments):
            yield Call("cos", arguments)


def _factors(tree: Tree, definitions: Mapping[str, Tree]) -> Iterator[Tree]:
    """Expressions that vanish with the tree, and that change sign where it may only touch zero."""
    pending = [tree]
    seen = set()  # definitions may use each other many times over
    while pending:
        match tree := pending.pop():
            case str() if tree in definitions:
                pending += [] if tree in seen else [definitions[tree]]
                seen.add(tree)
            case Chain(first, rest) if is_product(tree):
                pending += [first, *(operand for symbol, operand in rest if symbol == "*")]
            case Call("power" | "abs" | "sqrt" | "negative", (base, *_)):
                pending.append(base)
            case float():
                pass
            case _:
                yield tree


@np.errstate(all="ignore")  # a box may be so wide that this overflows
def _beyond_the_box(probe: Probe, angles: list[bool]) -> np.ndarray:
    """States in and around the box. One whose box has no negative part stays positive."""
    low = probe.points.low.T
    below = np.where((low >= 0) & ~np.array(angles)[:, None], low, REACH * probe.width)
    return low - below + fractions(len(low), seed=5) * (below + (1 + REACH) * probe.width)


def _blows_up(probe: Probe, factor: TextField, ends: np.ndarray) -> np.ndarray:
    """Whether some rate does so at a zero of the factor, on each segment from the probe's state to an end."""

    def along(field: TextField, share: np.ndarray) -> np.ndarray:
        return field.probe(probe.t, probe.state + share * (ends - probe.state), probe.parameters)

    share = np.zeros(len(probe.t))
    sign = np.sign(along(factor, share)[0])
    for length in 0.5 ** np.arange(1, HALVINGS):
        share += length * (np.sign(along(factor, share + length)[0]) == sign)
    assert isinstance(probe.field, TextField)
    near, nearer = (abs(along(probe.field, share - distance)) for distance in (NEAR, NEARER))
    return np.any(nearer > GROWTH * near, 0)
