"""The rows of a text whose cells are separated by a delimiter."""

import csv
import io
from collections.abc import Iterator, Sequence

from sweep.errors import InputError
from sweep.job.cells import is_number

DELIMITERS = (",", ";", "\t", "|", " ")  # the likeliest first


def read_rows(written: str, delimiter: str, what: str) -> Iterator[tuple[int, list[str]]]:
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
