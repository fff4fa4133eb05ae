"""Columns of numbers from a CSV file, as spreadsheets and people write them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError, brief, did_you_mean
from sweep.job import text
from sweep.job.cells import is_number, read_numbers
from sweep.models import checks, names

MAX_TABLE_BYTES = 64 * 2**20  # about a million rows, which take seconds and under 1 GiB to read
HEADER_ROWS = 50  # the header is sought this far down, past any title and notes

_SUMMARIES = ("total", "totals", "grand total", "sum")  # a last row with such a label is no point
_DELIMITERS = (",", ";", "\t", "|", " ")


def read_table(
    path: Path, known: Sequence[str], *, decimal: Any = None, encoding: Any = None, ignore: Any = ()
) -> dict[str, np.ndarray]:
    """The columns headed by one of the known names. A column of numbers under any other name is refused."""
    if decimal not in (None, ".", ","):
        raise InputError(f'Give "." or "," for the table\'s decimal mark, not {brief(decimal)}.')
    ignore = [checks.text(name, "each column to ignore") for name in checks.listed(ignore, "`ignore`")]
    encoding = None if encoding is None else checks.text(encoding, "the table's encoding")
    advice = ', or name its code page, as in table = { path = "...", encoding = "cp1252" }'
    written = text.decode(text.read_file(path, MAX_TABLE_BYTES), path.name, encoding, advice)
    delimiter, header_line, header = _header(written, known, path.name)
    # In a column of labels, #3 is a label. In one of numbers, #N/A is a spreadsheet's error.
    comment = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#+$)" if names.spelled(header[0], known) else r"#(\s|$)")
    lines, rows = [], []
    for line, row in _rows(written, delimiter, path.name):
        is_comment = row[0].startswith("#") and comment.match(row[0])
        if line > header_line and not is_comment and row != header:  # joined files repeat their header
            if any(row[len(header) :]):
                raise InputError(
                    f"Line {line} of {path.name} has {len(row)} cells, but the header has {len(header)}."
                    + " If its commas are decimal marks, separate the cells with semicolons."
                    * (delimiter == ",")
                )
            lines.append(line)
            rows.append(row + [""] * (len(header) - len(row)))
    if not rows:
        raise InputError(f"{path.name} has a header but no rows. Add at least one.")
    if total := next((cell for cell in rows[-1] if cell.casefold().rstrip(":") in _SUMMARIES), None):
        raise InputError(
            f"Line {lines[-1]} of {path.name} is labelled {total!r}. Remove that row, or relabel it."
        )
    columns: dict[str, Sequence[str]] = {}
    for index, (title, cells) in enumerate(zip(header, zip(*rows, strict=False), strict=False)):
        name = names.spelled(title, known)
        if title in ignore:
            continue
        if name in columns:
            raise InputError(f"{path.name} has two columns headed {name}. Remove one.")
        if name is not None:
            columns[name] = cells
        elif any(map(is_number, cells)) and (title or index or not _is_row_number(cells)):
            raise InputError(
                f"{path.name} has a column of numbers headed {brief(title)}, which is none of "
                f"{', '.join(known)}.{did_you_mean(title, known)} To skip it, write "
                f'table = {{ path = "...", ignore = [{brief(title)}] }}.'
            )
    return read_numbers(columns, lines, path.name, decimal=decimal, delimiter=delimiter)


def _header(written: str, known: Sequence[str], what: str) -> tuple[str, int, list[str]]:
    """The delimiter and the row that show the most known names; of equals, the last before the numbers."""
    folded = {name.casefold() for name in known}
    best, found = (0, False, 0), None
    for delimiter in _DELIMITERS:
        rows: list[tuple[int, list[str]]] = []
        with suppress(InputError):  # the fault is reported when the rows are read, if this is the delimiter
            rows.extend(islice(_rows(written, delimiter, what), HEADER_ROWS))
        for (line, row), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            if row[0].startswith("#") and (row[0] != "#" or delimiter == " "):  # as numpy.savetxt writes it
                row = [*filter(None, [row[0].lstrip("# ")]), *row[1:]]
            hits = [
                i for i, cell in enumerate(row) if cell.casefold() in folded or names.spelled(cell, known)
            ]
            numbers = any(is_number(below[i]) for i in hits if i < len(below))
            score = (len(hits) * (1 + numbers), len(below) == len(row), -_DELIMITERS.index(delimiter))
            if hits and score > best:
                best, found = score, (delimiter, line, row)
    if found is None:
        first = next((line.strip() for line in written[:1000].split("\n") if line.strip()), None)
        raise InputError(
            f"{what} needs a header row that names its columns, from: {', '.join(known)}. "
            + (f"It begins with {brief(first)}." if first else "It is empty.")
        )
    return found


def _rows(written: str, delimiter: str, what: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, trimmed, with its line number."""
    reader = csv.reader(io.StringIO(written), delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                # A cell may hold a line break, but one that runs on over whole rows has swallowed them.
                if reader.line_num > last + 1 and _holds_a_row(cells, delimiter):
                    raise csv.Error(f"a quote on line {last + 1} is not closed there")
                yield reader.line_num, cells
            last = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Cannot read {what} as far as line {reader.line_num}: {error}. Check its quotes."
        ) from None


def _holds_a_row(cells: Sequence[str], delimiter: str) -> bool:
    further = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(is_number(part.strip()) for line in further for part in line.split(delimiter))


def _is_row_number(cells: Sequence[str]) -> bool:
    """pandas and R write their row numbers under an empty heading."""
    return all(cell.isdecimal() for cell in cells)
