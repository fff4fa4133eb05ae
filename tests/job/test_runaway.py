"""Small files that would take gigabytes are read, or refused, in little memory."""

import tracemalloc
import zipfile

import openpyxl
import pytest
from openpyxl.styles import Font

from sweep import InputError, Model
from sweep.job import parse_job
from sweep.job.table import read_table


@pytest.fixture(autouse=True)
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**27


def workbook(path, rows, stray):
    book = openpyxl.Workbook()
    book.active.append(["a"])
    for row in range(2, rows + 2):
        book.active.cell(row, 1, row)
        stray(book.active, row)
    book.save(path)
    return path


def test_a_formatted_empty_cell_in_the_last_column_is_passed_over(tmp_path):
    path = workbook(
        tmp_path / "wide.xlsx", 2000, lambda sheet, row: setattr(sheet.cell(row, 16384), "font", Font(b=True))
    )
    assert read_table(path, ["a"]).numbers["a"].tolist() == list(range(2, 2002))


def test_a_sheet_with_a_stray_cell_in_every_column_is_refused(tmp_path):
    path = workbook(tmp_path / "diagonal.xlsx", 6000, lambda sheet, row: sheet.cell(row, row, 1))
    with pytest.raises(InputError, match="6,001 columns"):
        read_table(path, ["a"])


def test_a_workbook_that_unpacks_to_next_to_nothing_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "hollow.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<c/>" * 2**22)
    with pytest.raises(InputError, match="unpacks to"):
        read_table(tmp_path / "hollow.xlsx", ["a"])


@pytest.mark.parametrize(
    "text",
    [
        "x[1..500]'=" + "x[j]+" * 200_000 + "1",
        "x[1..500]'=" + "1+" * 20_000 + "1",
        "x'=\\\n" + "1+\\\n" * 250_000 + "1",
    ],
    ids=["long", "array", "continued"],
)
def test_an_ode_file_that_is_long_once_written_out_is_refused(text, tmp_path):
    (tmp_path / "long.ode").write_text(text)
    with pytest.raises(InputError, match="characters"):
        Model.read(tmp_path / "long.ode")


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "model = {{ {} = 1 }}", "[[ {} ]]"])
@pytest.mark.parametrize("part", ["a", " 'a.b' ", '"a\\""'])
def test_a_key_with_thousands_of_dots_is_refused(form, part):
    with pytest.raises(InputError, match="more dots"):
        parse_job(form.format(".".join([part] * 20_000)))
