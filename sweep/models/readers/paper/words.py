"""Decide whether a run of letters such as `rx` is one name or a product, and keep a note of the doubts."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from sweep.models.language.expression import STEP_FUNCTIONS
from sweep.models.language.greek import GREEK, romanised
from sweep.models.language.tokens import Token
from sweep.models.readers.paper.commands import OPERATORS

# With more letters than this that mean nothing elsewhere, a run is a word, as `decay` is beside a state y.
MOST_NEW_LETTERS = 2
MOST_FACTORS = 16  # a longer run is one name; the search for its factors takes the square of its length

# These may be run together with their neighbours, as in bcos(ωt). Others would split names such as Vmax.
_JOINED_FUNCTIONS = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "ln", "log", "sqrt")
_CALLED = {*OPERATORS, *STEP_FUNCTIONS}


@dataclass(frozen=True)
class _Split:
    """One way to cut a run into names."""

    pieces: tuple[Token, ...] = ()
    new: int = 0  # how many of them occur nowhere else


def runs(tokens: Iterable[Token]) -> Iterator[list[Token]]:
    """Letters that touch are one run. Any other token is a run by itself."""
    run: list[Token] = []
    for token in tokens:
        if run and (token.spaced or not run[-1].kind == token.kind == "letter"):
            yield run
            run = []
        run.append(token)
    if run:
        yield run


def _joined(run: list[Token]) -> Token:
    kind = "name" if run[0].kind == "letter" else run[0].kind
    return replace(run[0], kind=kind, text="".join(token.text for token in run))


def _is_greek(name: str) -> bool:
    return name.partition("_")[0].rstrip("0123456789") in GREEK


class Vocabulary:
    """The names of a text. One symbol in two spellings, such as α and alpha, keeps the first."""

    def __init__(
        self, sides: list[list[Token]], own: Collection[str], declared: Collection[str], *, is_latex: bool
    ) -> None:
        """`own` holds what the text gives an equation for, and `declared` what the user calls a parameter."""
        self.is_latex = is_latex
        self.spellings: dict[str, str] = {}
        self.own = {romanised(self.spelled(name)) for name in own}
        self.declared = set(map(romanised, declared))
        every = [list(runs(side)) for side in sides]
        self.met = {romanised(run[0].text) for side in every for run in side if len(run) == 1}
        self.is_explicit = not is_latex and _is_explicit([[*map(_joined, side)] for side in every], self.own)
        self.products: dict[str, str] = {}
        self.names: dict[str, str] = {}

    def spelled(self, name: str) -> str:
        return self.spellings.setdefault(romanised(name), name)

    def learn(self, tokens: list[Token], variables: Collection[str]) -> None:
        """The q of `qy` helps to read `qnxy`. LaTeX needs no help."""
        if not self.is_latex:
            self.met |= {romanised(token.text) for token in self.resolved(tokens, variables, noting=False)}

    def resolved(
        self, tokens: list[Token], variables: Collection[str], *, noting: bool = True
    ) -> list[Token]:
        """The tokens with names in place of letters. The variables are those that rates change with."""
        varying = set(map(romanised, variables))
        found: list[Token] = []
        every = list(runs(tokens))
        for run, following in zip(every, [*every[1:], None], strict=False):
            word = _joined(run)
            is_whole = len(run) == 1 or len(run) > MOST_FACTORS or word.text in OPERATORS
            is_call = following is not None and following[0].text in "([" and word.text.lower() in _CALLED
            if is_whole or is_call or romanised(word.text) in self.own | self.declared | varying:
                found.append(word)
            else:
                is_raised = following is not None and following[0].text == "^"
                found += self._read(
                    run, varying | ({"e"} if is_raised and run[-1].text == "e" else set()), noting
                )
        return [
            replace(token, text=self.spelled(token.text)) if token.kind == "name" else token
            for token in found
        ]

    def _read(self, run: list[Token], varying: set[str], noting: bool) -> list[Token]:
        word = _joined(run)
        if _is_greek(word.text) and not self.is_latex:
            return [word]
        if not word.text.isascii():  # ωt, and not a name that ends in t
            varying = varying | {"t"}
        split = self._best_split(run, varying)
        keys = [romanised(piece.text) for piece in split.pieces]
        variables = [key in varying or key in _JOINED_FUNCTIONS for key in keys]
        is_settled = bool(self.declared) and all(
            is_variable or key in self.own | self.declared
            for key, is_variable in zip(keys, variables, strict=True)
        )
        # Papers put coefficients first, so Qv is a product, and VL a name.
        is_likely = split.new == 0 or (
            (variables[-1] or sum(variables) > 1) and split.new <= MOST_NEW_LETTERS + (sum(variables) > 1)
        )
        if self.is_latex:
            has_long_index = (
                any("_" in a.text and not a.text[-1].isdigit() for a in run[:-1]) and split.new > 1
            )
            has_word = any(_is_greek(piece.text) for piece in split.pieces)
            is_product = True
            is_doubtful = split.new > MOST_NEW_LETTERS or has_long_index or has_word
        else:
            is_product = is_settled or (is_likely and not self.is_explicit)
            is_near = len(keys) == 2 or (any(variables) and split.new <= MOST_NEW_LETTERS + 1)
            is_doubtful = is_likely or (is_near and not self.is_explicit)
        if noting and is_doubtful and not is_settled and len(keys) > 1:
            (self.products if is_product else self.names)[word.text] = "·".join(p.text for p in split.pieces)
        return list(split.pieces) if is_product else [word]

    def _best_split(self, run: list[Token], varying: set[str]) -> _Split:
        """That with the fewest new names, and then the fewest pieces."""
        known = self.own | self.declared | varying
        ends_in_variable = romanised(run[-1].text) in varying
        letters = [token.text for token in run]
        best = [_Split()]
        for stop in range(1, len(run) + 1):
            options = []
            for start in range(stop):
                text = "".join(letters[start:stop])
                key = romanised(text)
                is_letter = stop - start == 1
                is_function = text in _JOINED_FUNCTIONS and (stop == len(run) or ends_in_variable)
                # In LaTeX, nu is n times u.
                is_greek = _is_greek(text) and (stop - start > 2 or not self.is_latex)
                is_known = key in known or is_function or ((is_letter or is_greek) and key in self.met)
                if is_known or is_letter or is_greek:
                    piece = Token("name", text, run[start].at, run[start].spaced)
                    options.append(_Split((*best[start].pieces, piece), best[start].new + (not is_known)))
            best.append(min(options, key=lambda split: (split.new, len(split.pieces))))
        return best[-1]

    def note(self) -> str | None:
        parts = [f"{word} as {product}, not as one name" for word, product in self.products.items()]
        parts += [f"{word} as one name, not as {product}" for word, product in self.names.items()]
        if not parts:
            return None
        upright = " or write it in \\mathrm{}" * self.is_latex
        return (
            f"Letters that are run together were read so: {'; '.join(parts)}. To settle a product, put a "
            f"space or * between its factors. To settle a name, list it in `parameters`{upright}."
        )


def _is_explicit(sides: list[list[Token]], own: Collection[str]) -> bool:
    """Whether products are written as a programmer would, always with a sign."""
    for before, after in (pair for side in sides for pair in pairwise(side)):
        is_call = after.text == "(" and (before.text in _CALLED or romanised(before.text) in own)
        ends = before.kind in ("name", "number") or before.text in ")]}⟩"
        if ends and (after.kind == "name" or after.text in "([{") and not is_call:
            return False
    return any(token.text == "*" for side in sides for token in side)
