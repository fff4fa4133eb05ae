"""Units in a table: after a column's name, as in `K (1/ha)`, or in a row below the names."""

import re
from collections.abc import Sequence

_IN_HEADING = re.compile(r"(.+?)\s*(?:[(（](.*)[)）]|\[(.*)\])", re.DOTALL)
_BRACKETED = re.compile(r"\((.*)\)|\[(.*)\]", re.DOTALL)
# A unit starts with no digit, save as in 1/day. Unlike a spreadsheet's error, it may be "#/ha".
_UNIT = re.compile(r"(?:1 ?/|10\^|#(?= ?/)|[^\W\d]|[%‰°/$€£]).{0,40}", re.DOTALL)
_NO_UNIT = ("", "-", "–", "—", "0")  # the last as in u(0)
_MISSING = (
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "nd",
    "n.d.",
    "inf",
    "missing",
    "tbd",
    "true",
    "false",
)
_CAPTIONS = ("unit", "units", "text", "name")  # what a column of text may have in a row of units
_SCALED = re.compile(r"%|‰|percent|10\^|10[⁻¹²³⁴⁵⁶⁷⁸⁹]|\de[-+]?\d|00|thousand|million|log", re.IGNORECASE)


def split_heading(heading: str) -> tuple[str, str]:
    """The name, and its unit if it has one."""
    match = _IN_HEADING.fullmatch(heading)
    return (match[1], _unit(match[2] or match[3] or "")) if match else (heading, "")


def read_row(numeric: Sequence[str], others: Sequence[str]) -> list[str] | None:
    """The units in a row's cells, or None if it may be a row of data. A dash stands for no unit."""
    is_worded = [
        bool(_BRACKETED.fullmatch(cell) and not re.fullmatch(r"\([\d.,]{2,}\)", cell))
        or bool(_UNIT.fullmatch(cell) and cell.casefold() not in _MISSING)
        for cell in numeric
    ]
    is_captioned = any(cell.casefold().rstrip(":") in _CAPTIONS for cell in others)
    is_named = any(_bare(cell).casefold().rstrip(":") not in (*_NO_UNIT, *_CAPTIONS) for cell in others)
    fits = all(
        worded or cell in (*_NO_UNIT[:-1], "1") for worded, cell in zip(is_worded, numeric, strict=True)
    )
    if (
        fits
        and (any(is_worded) or is_captioned or set(numeric) == {"-"})
        and (not is_named or is_certain(numeric))
    ):
        return [_unit(_bare(cell)) for cell in numeric]
    return None


def is_certain(cells: Sequence[str]) -> bool:
    """Whether a row of units marks itself as one, by brackets."""
    return all(_BRACKETED.fullmatch(cell) or not cell for cell in cells)


def is_scaled(unit: str) -> bool:
    """Whether a unit, such as % or 10^3, says that the numbers are not the values themselves."""
    return _SCALED.search(unit) is not None


def _bare(cell: str) -> str:
    return cell[1:-1].strip() if _BRACKETED.fullmatch(cell) else cell


def _unit(text: str) -> str:
    return "" if text.strip() in _NO_UNIT else " ".join(text.split())
