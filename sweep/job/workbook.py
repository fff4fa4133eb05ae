"""The sheets of an Excel workbook, as rows of text."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from sweep.errors import InputError, unknown
from sweep.models import files

MAX_UNPACKED_BYTES = 256 * 2**20  # a sheet's XML takes several times the space of the same rows as CSV

Row = tuple[int, list[str]]  # its number, and its cells


def is_workbook(data: bytes) -> bool:
    return data.startswith(files.WORKBOOKS)


def read_sheets(data: bytes, what: str, sheet: str | None, decimal: str) -> dict[str, list[Row]]:
    """That sheet, or else all that are not hidden. A formula has the value that was last saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        files.check_size(size, MAX_UNPACKED_BYTES, f"Unpacked, {what}")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it skips
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            if sheet is not None and sheet not in book.sheetnames:
                raise unknown(f"sheet of {what}:", sheet, book.sheetnames)
            chosen = [
                own
                for own in book.worksheets
                if own.title == sheet or (not sheet and own.sheet_state == "visible")
            ]
            return {own.title: _rows(own, decimal) for own in chosen}
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the libraries for zip and XML
        raise InputError(
            f"Cannot read {what} as an .xlsx workbook ({type(error).__name__}). It may be damaged, locked "
            "by a password or of another kind, such as .xls or .ods. Save it as .xlsx or as CSV."
        ) from error


def _rows(sheet: Any, decimal: str) -> list[Row]:
    sheet.reset_dimensions()  # some programs record too few rows
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    filled = [(line, [_text(value, decimal) for value in row]) for line, row in rows if row]
    return [(line, cells) for line, cells in filled if any(cells)]


def _text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
