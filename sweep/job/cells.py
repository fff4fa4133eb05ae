"""Numbers in a table's cells, with a decimal point or a decimal comma. An ambiguous one is never guessed."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from sweep.errors import InputError, brief

_NUMBER = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+−]?[0-9]+)?")
_GROUPED = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may be a thousand and more, or about one
_PLAIN = str.maketrans(",−", ".-")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def read_numbers(
    columns: Mapping[str, Sequence[str]],
    lines: Sequence[int],
    what: str,
    *,
    decimal: str | None,
    delimiter: str,
) -> dict[str, np.ndarray]:
    sure: dict[str, str] = {}  # decimal mark -> the first cell that can only be read with it
    unsure: dict[str, str] = {}
    for name, cells in columns.items():
        for line, cell in zip(lines, cells, strict=True):
            if not is_number(cell):
                found = f"is {brief(cell)}" if cell else "is empty"
                raise InputError(
                    f"On line {line} of {what}, {name} {found}. Give a finite number, with no unit or "
                    "thousands separator, or remove the row."
                )
            mark = "." if "." in cell else "," if "," in cell else ""
            if mark and mark not in sure:
                (unsure if _GROUPED.fullmatch(cell) else sure).setdefault(
                    mark, f"{name} = {cell} on line {line}"
                )
    seen = unsure | sure
    if len(seen) > 1:
        raise InputError(
            f"{what} has both {seen['.']} and {seen[',']}. Use one decimal mark, and no thousands separators."
        )
    for mark, example in seen.items():
        if decimal not in (None, mark):
            raise InputError(
                f'{what} has {example}, but its decimal mark is given as "{decimal}". Make them agree.'
            )
        # Semicolons come from the countries in which a point separates thousands.
        if decimal is None and mark not in sure and (mark == ",") != (delimiter == ";"):
            raise InputError(
                f'{what} has {example}, where "{mark}" may mark decimals or thousands. If decimals, write '
                f'table = {{ path = "...", decimal = "{mark}" }}. If thousands, remove the separators.'
            )
    return {
        name: np.array([float(cell.translate(_PLAIN)) for cell in cells]) for name, cells in columns.items()
    }
