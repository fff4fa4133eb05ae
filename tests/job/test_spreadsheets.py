"""Tables as Excel saves them."""

import datetime
import json

import openpyxl
import pytest

from sweep import InputError
from sweep.errors import InputWarning
from sweep.job import Job, parse_job

pytestmark = pytest.mark.filterwarnings("error")

HEAD = 'model = "holling_tanner"\n[parameters]\nA = 0.2\nQ = 0.5\n'
POINTS = {"C": [0.39, 0.41], "S": [0.125, 2]}


@pytest.fixture
def load(tmp_path):
    def job(content, options=""):
        """From the text of a CSV file, or from a workbook's rows by sheet."""
        path = tmp_path / ("sites.xlsx" if isinstance(content, dict) else "sites.csv")
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return parse_job(f'{HEAD}table = {{ path = "{path.name}"{options} }}', folder=tmp_path)

    return job


def columns(job):
    return {name: values.tolist() for name, (dims, values) in job.coords().items() if dims}


def test_a_code_page_is_detected_and_named(load):
    text = "site;C;S\r\nCádiz;0,39;0,125\r\nŠkocjan;0,41;2\r\n"
    with pytest.warns(InputWarning, match="read as cp1252"):
        assert columns(load(text.encode("cp1252"))) == POINTS | {"site": ["Cádiz", "Škocjan"]}
    assert columns(load("site,C,S\nŁódź,1,1".encode("cp1250"), ', encoding = "cp1250"'))["site"] == ["Łódź"]
    with pytest.raises(InputError, match="Line 2 of sites.csv is not UTF-8"):
        load(text.encode("cp1252"), ', encoding = "utf-8"')
    with pytest.raises(InputError, match="Line 3 of sites.csv is not UTF-8.*name its code page"):
        load(b"site,C,S\nC\xc3\xa1diz,1,1\nC\xe1diz,1,1")


def test_a_workbook(load):
    rows = [["Survey"], [], [None, "site", "C (1/ha)", "S", "day"]]
    rows += [[None, "North", 0.39, 0.125, datetime.date(2024, 2, 1)], [], [None, "South", "0.41", 2]]
    job = load({"Notes": [["C", "is the alternative food"]], "Sites": rows})
    assert columns(job) == POINTS | {"site": ["North", "South"], "day": ["2024-02-01", ""]}
    assert job.model.units == {"C": "1/ha"} and job.model.long_names["u"] == "scaled prey density"


def test_one_of_several_sheets_must_be_chosen(load):
    sheets = {"wet": [["C", "S"], [1, 2]], "dry": [["C", "S"], [3, 4]]}
    with pytest.raises(InputError, match="sheets 'wet', 'dry'"):
        load(sheets)
    with pytest.raises(InputError, match="Did you mean 'dry'"):
        load(sheets, ', sheet = "Dry"')
    assert columns(load(sheets, ', sheet = "dry"')) == {"C": [3], "S": [4]}


@pytest.mark.parametrize(
    ("cell", "phrase"),
    [
        ("=A2*2", "S is empty"),
        ("#DIV/0!", "#DIV/0!"),
        (datetime.date(2024, 5, 1), "2024-05-01"),
        (True, "True"),
    ],
)
def test_a_cell_that_holds_no_number(load, cell, phrase):
    with pytest.raises(InputError, match=f"line 2 of sites.xlsx.*{phrase}"):
        load({"sites": [["C", "S"], [1, cell], [1, 2]]})


@pytest.mark.parametrize("header", ["C (1/ha),S [1/day]", '"C\n(1/ha)",S(1/day)', "C,S\n(1/ha),[1/day]"])
def test_units_in_the_header_or_below_it(load, header):
    job = load(f"{header}\n0.39,0.125\n0.41,2")
    assert columns(job) == POINTS and job.model.units == {"C": "1/ha", "S": "1/day"}
    assert job == load("C,S\n0.39,0.125\n0.41,2")


def test_a_warning_says_how_doubtful_units_were_read(load):
    with pytest.warns(InputWarning, match="Line 2 of sites.csv was read as units"):
        job = load("C,S\n-,1/day\n0.39,0.125\n0.41,2")
    assert columns(job) == POINTS and job.model.units == {"S": "1/day"}
    with pytest.warns(InputWarning, match="read as units"):
        assert columns(load("site,C,S\n-,-,-\nNorth,1,2"))["S"] == [2]
    with pytest.warns(InputWarning, match="not converted"):
        assert columns(load("C (%),S\n39,1"))["C"] == [39]


@pytest.mark.parametrize(
    "row", ["North,NA,NA", ",nan,nan", "North,-,-", ",#N/A,", "North,lost,lost", ",0.5 kg,1 d"]
)
def test_a_first_row_of_bad_data_is_not_taken_for_units(load, row):
    with pytest.raises(InputError, match="On line 2"):
        load(f"site,C,S\n{row}\nSouth,0.41,2")


def test_text_becomes_coordinates_under_names_that_are_free(load):
    job = load(
        "Site name,basin,u,skipped,C,S\n7,Ebro,a,x,0.39,0.125\nB,Po,b,y,0.41,2\nC,Po,c,z,1,1",
        ', ignore = ["skipped"]',
    )
    assert {name: own.values.tolist() for name, own in job.labels.items()} == {
        "Site_name": ["7", "B", "C"],
        "column_basin": ["Ebro", "Po", "Po"],
        "u_": ["a", "b", "c"],
    }
    for twin in (Job.from_dict(job.to_dict()), parse_job(json.dumps(job.to_dict(inline=True)))):
        assert columns(twin) == columns(job)
    assert load("site,C,S\na,1,1", ', dim = "site"').coords()["site"][0] == ("site",)


def test_a_store_that_lacks_the_text_is_of_the_same_job(load):
    named, renamed = (load(f"site,C,S\n{site},1,1") for site in ("North", "South"))
    assert named == load("C,S\n1,1")
    assert load("site,C,S\nNorth,1,1", ', dim = "site"') == load("C,S\n1,1", ', dim = "site"')
    assert named.differences(renamed) == ["the coordinate site has other values"]


def test_an_edit_that_replaces_a_table_drops_its_coordinates(tmp_path):
    (tmp_path / "sites.csv").write_text("site,C\nNorth,1")
    text = f'{HEAD}table = "sites.csv"\n[coords]\npoint = {{ values = [7] }}'
    kept, replaced = (
        parse_job(text, folder=tmp_path, edit=lambda model, given, initial, new=new: (given | new, initial))
        for new in ({"S": 2}, {"S": 2, "C": 3})
    )
    assert columns(kept) == {"C": [1], "site": ["North"], "point": [7]} and columns(replaced) == {}
