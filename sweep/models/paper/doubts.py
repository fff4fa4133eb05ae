"""Notes on symbols that have a usual meaning, and another in some papers."""

import re
from collections.abc import Collection, Iterator

from sweep.models.greek import romanised
from sweep.models.paper.words import Vocabulary
from sweep.models.tokens import Token

_CIRCULAR = ("sin", "cos", "tan", "atan", "arctan", "atan2", "sqrt")  # beside which π is surely 3.14159...
_INVERSE = re.compile(r"a(sin|cos|tan)h?")


def doubts(tokens: list[Token], states: Collection[str], words: Vocabulary) -> Iterator[str]:
    names = dict.fromkeys(token.text for token in tokens if token.kind == "name")
    if "pi" in map(romanised, names) and names.keys().isdisjoint(_CIRCULAR):
        yield "π was read as 3.14159... If it is a parameter, such as a recruitment rate, rename it."
    for name in names:
        if romanised(name) not in words.own | words.declared and not words.is_explicit:
            yield from _of_name(name, states, names, is_latex=words.is_latex)
    for token in tokens:
        match = re.fullmatch(r".*([eE])([-+]?)(\d+)", token.text) if token.kind == "number" else None
        if match and (match[1] if match[2] else match[1] + match[3]) in {*states, *names} - {"e"}:
            yield (
                f"{token.text} was read as the number {float(token.text):g}. "
                f"For a product, put a space before {match[1]}."
            )


def _of_name(name: str, states: Collection[str], names: Collection[str], *, is_latex: bool) -> Iterator[str]:
    if _INVERSE.fullmatch(name):
        yield f"{name} was read as arc{name[1:]}, not as a·{name[1:]}. Write arc{name[1:]} or a {name[1:]}."
    if name[:-1] in states and name[-1] in "23" and name[:-1] + "1" not in names:  # x² as a PDF pastes it
        yield f"{name} was read as a name. For a power, write {name[:-1]}^{name[-1]}."
    index = name.partition("_")[2]
    if not is_latex and 1 < len(index) < 4 and index != "max" and index[-1] in states:
        yield (
            f"{name} was read as one name, not as {name[:-1]}·{name[-1]}. To settle a product, put a space "
            "between its factors. To settle a name, list it in `parameters`."
        )
