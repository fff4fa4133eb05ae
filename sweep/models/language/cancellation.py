"""Evaluates terms such as Ivlev's 1 - exp(-a*x) where x is so rare that floats would round them to zero.

A rare population's growth rate per capita would lose the whole term. So wherever u vanishes with a state,
1 - exp(u) is taken as -expm1(u), and log(1 + u) as log1p(u). These are the same functions.
"""

from collections.abc import Collection, Sequence

from sweep.models.language.expression import Call, Chain, Tree, is_product, mapped

Terms = list[tuple[str, Tree]]  # each with its sign

_KEEPING_ZERO = ("negative", "power", "sqrt", "abs")  # these vanish with their first argument


def without_cancellation(
    definitions: Sequence[tuple[str, Tree]], rates: Sequence[Tree], states: Collection[str]
) -> tuple[list[tuple[str, Tree]], list[Tree]]:
    """The same definitions and rates, in those forms."""
    rewriter = _Rewriter(states)
    return [(name, rewriter.define(name, tree)) for name, tree in definitions], list(map(rewriter.of, rates))


def _terms(tree: Tree) -> Terms:
    if not isinstance(tree, Chain) or is_product(tree):
        return []
    if isinstance(first := tree.first, Call) and first.function == "negative":
        return [("-", first.arguments[0]), *tree.rest]
    return [("-", -first) if isinstance(first, float) and first < 0 else ("+", first), *tree.rest]


def _sum(terms: Terms) -> Tree:
    (sign, first), *rest = terms
    first = first if sign == "+" else Call("negative", (first,))
    return Chain(first, tuple(rest)) if rest else first


class _Rewriter:
    def __init__(self, states: Collection[str]) -> None:
        self.vanishing = set(states)
        self.definitions: dict[Tree, Tree] = {}

    def define(self, name: str, tree: Tree) -> Tree:
        self.definitions[name] = tree = self.of(tree)
        if self._vanishes(tree):
            self.vanishing.add(name)
        return tree

    def of(self, tree: Tree) -> Tree:
        return mapped(tree, self._replaced)

    def _vanishes(self, tree: Tree) -> bool:
        if isinstance(tree, Call):
            return tree.function in _KEEPING_ZERO and self._vanishes(tree.arguments[0])
        if is_product(tree):
            return any(self._vanishes(own) for sign, own in (("*", tree.first), *tree.rest) if sign == "*")
        if terms := _terms(tree):
            return all(self._vanishes(own) for _, own in terms)
        return tree in self.vanishing

    def _defined(self, tree: Tree) -> Tree:
        return self.definitions.get(tree, tree) if isinstance(tree, str) else tree

    def _replaced(self, tree: Tree) -> Tree | None:
        if isinstance(tree, Call) and tree.function == "log":
            if ("+", 1.0) in (terms := _terms(self._defined(tree.arguments[0]))):
                terms.remove(("+", 1.0))
                if self._vanishes(_sum(terms)):
                    return Call("log1p", (self.of(_sum(terms)),))
            return None
        terms = _terms(tree)
        for index, (sign, term) in enumerate(terms):
            own, one = self._defined(term), ("+" if sign == "-" else "-", 1.0)
            if (
                isinstance(own, Call)
                and own.function == "exp"
                and one in terms
                and self._vanishes(own.arguments[0])
            ):
                terms[index] = sign, Call("expm1", own.arguments)
                terms.remove(one)
                return self.of(_sum(terms))
        return None
