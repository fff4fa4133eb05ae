"""XPPAUT's formulas. Names have no letter case, powers group from the left, and comparisons give 0 or 1."""

import re
from collections.abc import Iterator, Mapping

from sweep.errors import did_you_mean
from sweep.models.language.expression import FUNCTIONS, Call, Chain, Tree
from sweep.models.language.parser import LiteralParser
from sweep.models.language.tokens import NUMBER, Source, Token
from sweep.models.language.writing import POWER, PRODUCT, rank
from sweep.models.notes import note
from sweep.models.readers.draft import OWN
from sweep.models.readers.xpp.sums import INDEX, SHIFT, SUM

NAME = r"[^\W\d]\w*"

_TOKEN = re.compile(
    rf"(?P<number>{NUMBER.pattern})|(?P<name>[iI]'|{NAME})|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>&|])|\S"
)
_COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
_ARGUMENTS = {"heav": 1, "flr": 1, "ceil": 1, "not": 1, "mod": 2}
_UNSUPPORTED = {
    **dict.fromkeys(("delay", "del_shft"), "delays are not supported"),
    **dict.fromkeys(("ran", "normal", "poisson"), "noise is not supported"),
    **dict.fromkeys(
        ("erf", "erfc", "lgamma", "besselj", "bessely", "besseli"), "special functions are not supported"
    ),
}


def _tokens(source: Source, start: int) -> Iterator[Token]:
    for match in _TOKEN.finditer(source.text, start):
        if match["number"]:
            yield Token("number", match[0], match.start())
        elif match["name"]:
            yield Token("name", match[0].lower(), match.start())
        else:
            yield Token("symbol", match[0].replace("**", "^"), match.start())
    yield Token("end", "", len(source.text))


class FormulaParser(LiteralParser):
    def __init__(
        self, source: Source, start: int, spellings: Mapping[str, str], functions: Mapping[str, int]
    ) -> None:
        """`spellings` and `functions` give, by lower-case name, its spelling and its number of arguments."""
        self.spellings, self.functions = spellings, functions
        self.notes: list[str] = []
        self.last_atom: Tree | None = None
        self.is_single = True  # whether the last operand was one atom, a bracket or a comparison
        super().__init__(source, _tokens(source, start))

    def choice(self) -> Tree:
        """XPPAUT binds < like a power, & like * and | like +. A formula that depends on this is refused."""
        tree = self.conjunction()
        while self.at("|"):
            symbol = self.advance()
            self.check_operand(symbol, tree)
            tree = Call("maximum", (_truth(tree), _truth(self.check_operand(symbol, self.conjunction()))))
        return tree

    def conjunction(self) -> Tree:
        tree = self.comparison()
        while self.at("&"):
            symbol = self.advance()
            self.check_operand(symbol, tree)
            tree = Call("minimum", (_truth(tree), _truth(self.check_operand(symbol, self.comparison()))))
        return tree

    def comparison(self) -> Tree:
        left = self.arithmetic()
        if not self.at(*_COMPARISONS):
            return left
        self.check_operand(self.token, left)
        symbol = self.advance()
        right = self.check_operand(symbol, self.arithmetic(), on_right=True)
        self.is_single = True
        if symbol.text in ("==", "!="):
            differs = _truth(_minus(left, right))
            return differs if symbol.text == "!=" else _not(differs)
        excess = _minus(left, right) if ">" in symbol.text else _minus(right, left)
        return _heaviside(excess) if "=" in symbol.text else Call("maximum", (0.0, Call("sign", (excess,))))

    def arithmetic(self) -> Tree:
        tree = self.sum()
        self.is_single = tree is self.last_atom
        return tree

    def check_operand(self, symbol: Token, tree: Tree, *, on_right: bool = False) -> Tree:
        # A sign is harmless on the right, and a power on the left.
        is_harmless = rank(tree) == (PRODUCT + 1 if on_right else POWER)
        if not (self.is_single or is_harmless):
            raise self.source.fault(
                symbol.at,
                f"XPPAUT reads a+b{symbol.text}c as a+(b{symbol.text}c) or the like, which is seldom meant. "
                f"Put brackets round each side of {symbol.text}.",
            )
        return tree

    def power(self) -> Tree:
        tree, count = self.atom(), 0
        while self.at("^"):
            symbol = self.advance()
            tree = Call("power", (tree, self.signed() if self.at("+", "-") else self.atom()))
            if (count := count + 1) == 2:
                text = f"In {self.source.where}, a^b^c was read as XPPAUT does, as (a^b)^c."
                self.notes.append(note(text, "powers", self.source.where))
            elif count > 2:
                raise self.source.fault(symbol.at, "a power of a power needs brackets.")
        return tree

    def atom(self) -> Tree:
        if self.at("[", "{"):
            raise self.source.fault(
                self.token.at, "an index may be [j], [j+1], [j-1] or [j*2], within an array."
            )
        self.last_atom = super().atom()
        return self.last_atom

    def named(self, token: Token) -> Tree:
        name = token.text
        if name in self.spellings and not (name in self.functions and self.at("(")):
            self.names.setdefault(name, token.at)
            return self.spellings[name]
        if name in self.functions and self.at("("):
            arguments = self.arguments()
            self.check_count(token, arguments, self.functions[name])
            return Call(OWN + name, tuple(arguments))
        if name in _UNSUPPORTED:
            raise self.source.fault(token.at, f"this uses {name}, and {_UNSUPPORTED[name]}.")
        if name == INDEX:
            return name
        if name in ("sum", "shift", "ishift") and self.at("("):
            arguments = self.arguments()
            self.check_count(token, arguments, 2)
            if name != "sum":
                return Call(SHIFT, tuple(arguments))
            if self.advance().text != "of" or not self.at("("):
                raise self.source.fault(token.at, "write a sum as sum(0,9)of(shift(x0,i')).")
            return Call(SUM, (*arguments, self.atom()))
        if name == "if":
            condition = self.clause()
            return Call("where", (condition, self.clause("then"), self.clause("else")))
        if name in _ARGUMENTS and self.at("("):
            arguments = self.arguments()
            self.check_count(token, arguments, _ARGUMENTS[name])
            return _step_function(name, *arguments)
        if name in FUNCTIONS:
            return self.function(token)
        if name in self.functions:
            raise self.source.fault(token.at, f"{name} is a function. Give its arguments.")
        near = did_you_mean(name, [*self.spellings.values(), *self.functions])
        raise self.source.fault(token.at, f"{name} is not declared.{near} For a parameter, add: par {name}=1")

    def clause(self, keyword: str | None = None) -> Tree:
        if (keyword and self.advance().text != keyword) or not self.at("("):
            raise self.source.fault(self.previous.at, "write a choice as if(x>0)then(a)else(b).")
        return self.atom()

    def stray(self) -> str:
        if self.token.kind != "symbol" or self.at("("):
            return "an operator is missing. XPPAUT needs * in every product."
        return super().stray() if self.at(",", ")") else f"{self.token.text!r} has no meaning here."


def _minus(left: Tree, right: Tree) -> Tree:
    return left if right == 0 else Chain(left, (("-", right),))


def _truth(tree: Tree) -> Tree:
    return Call("abs", (Call("sign", (tree,)),))


def _not(truth: Tree) -> Tree:
    return Chain(1.0, (("-", truth),))


def _heaviside(tree: Tree) -> Tree:
    """It is 1 at 0."""
    return Call("minimum", (1.0, Chain(1.0, (("+", Call("sign", (tree,))),))))


def _step_function(name: str, x: Tree, modulus: Tree = 1.0) -> Tree:
    if name == "heav":
        return _heaviside(x)
    if name == "not":
        return _not(_truth(x))
    if name == "flr":
        return Call("floor", (x,))
    if name == "ceil":
        return Call("negative", (Call("floor", (Call("negative", (x,)),)),))
    turns = Call("floor", (Chain(x, (("/", modulus),)),))
    return _minus(x, Chain(modulus, (("*", turns),)))
