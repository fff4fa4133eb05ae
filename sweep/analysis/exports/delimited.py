"""Writing a sheet as CSV."""

import math
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sweep.analysis.exports.sheets import Sheet
from sweep.engine.reporting.progress import advance, stage

if TYPE_CHECKING:
    import xarray as xr

SPREADSHEET_ROWS = 2**20  # with the header
# A spreadsheet runs a cell that begins with one of these as a formula, whether or not it is in quotes.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


def write_csv(sheet: Sheet, path: Path) -> None:
    count = 0
    with (
        stage("export", math.prod(sheet.sizes.values())),
        path.open("w", encoding="utf-8", newline="") as file,
    ):
        for number, region in enumerate(sheet.regions()):
            columns, keep = sheet.read(region)
            if number == 0:
                # Without this mark Excel takes the file for cp1252. Other readers are better off without it.
                file.write("" if "".join([*columns, *sheet.texts]).isascii() else "\ufeff")
                file.write(
                    ",".join(name if name.isidentifier() else text_cell(name) for name in columns) + "\n"
                )
            sizes = {dim: len(range(size)[region[dim]]) for dim, size in sheet.sizes.items()}
            kept = slice(None) if keep is None else keep.set_dims(sizes).values.ravel()
            cells = [_cells(own).set_dims(sizes).values.ravel()[kept].tolist() for own in columns.values()]
            file.writelines(",".join(row) + "\n" for row in zip(*cells, strict=True))
            count += len(cells[0])
            advance(math.prod(sizes.values()))
    if count >= SPREADSHEET_ROWS:
        warnings.warn(
            f"The file has {count:,} rows, and a spreadsheet shows only the first {SPREADSHEET_ROWS - 1:,}. "
            "Read it with R or pandas, or export a selection.",
            stacklevel=4,
        )


def text_cell(text: str) -> str:
    if not text:
        return ""
    return '"' + "'" * bool(_FORMULA.match(text)) + text.replace('"', '""') + '"'


def _cells(variable: "xr.Variable") -> "xr.Variable":
    """Each distinct value is written out once. Floats keep every digit, and NaN is an empty cell."""
    import pandas
    import xarray as xr

    values = variable.values
    index, distinct = pandas.factorize(values.ravel())
    if values.dtype.kind in "OUT":
        cells = [text_cell(str(text)) for text in distinct]
    elif values.dtype.kind == "b":
        cells = [str(flag).upper() for flag in distinct.tolist()]
    else:
        cells = list(map(repr, distinct.tolist()))
    return xr.Variable(variable.dims, np.array([*cells, ""], object)[index].reshape(values.shape))
