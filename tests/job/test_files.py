import contextlib
import copy
import json
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep import InputError
from sweep.job import Job, list_examples, load_job, parse_job
from sweep.job.file import MAX_JOB_BYTES
from sweep.job.table import MAX_TABLE_BYTES

HEAD = 'model = "holling_tanner"\n[parameters]\nA = 0.2\nC = 0.41\nQ = 0.5\n'
TEXT = (
    HEAD
    + 'S = [0.135, 0.1379]  # für\n[initial]\nu = { start = 0.01, stop = 1, num = 3, scale = "log" }\nv = 1\n'
)
ROWS = [[0.25, 0.5], [1.5, 0.001]]


@pytest.mark.parametrize("name", list_examples())
def test_examples_load_and_round_trip(name):
    job = load_job(name)
    assert job.name == name and job.description == list_examples()[name]
    assert Job.from_dict(json.loads(json.dumps(job.to_dict()))) == job == parse_job(job.to_dict(inline=True))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_job_file_as_people_save_it(tmp_path, encoding, line_end):
    (path := tmp_path / "mine.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    job = load_job(path)
    assert job.name == "mine" and job == parse_job(json.dumps(tomllib.loads(TEXT)))
    np.testing.assert_allclose(job.starts({})[1], [[0.01, 1], [0.1, 1], [1, 1]])


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("", "Add model"),
        ('model = "holling-tanner"', "Did you mean 'holling_tanner'"),
        ("model = holling_tanner", "in quotes"),
        ("model = “holling_tanner”", "straight quotes"),
        ('[model]\nequation = { x = "1" }', "Did you mean 'equations'"),
        (HEAD + "S = 0,1", "line 6 of the job"),
        (HEAD + "S\u00a0= 1", "no-break"),
        (HEAD + "S = .1", "digit on each side"),
        (HEAD + "α = 1", '"α" = 0.5'),
        (HEAD + "S = [1,", "not valid TOML"),
        (HEAD + "S = nan", "finite"),
        (HEAD + "S = 1\nextinction_threshold = 0.01", "Move it to the top"),
        (HEAD + "S = 1\n[initials]", "Did you mean 'initial'"),
        (HEAD + "S = 1\n[initial]", "Give starts for u, v"),
        (HEAD + "S = 1\n[initial]\ntable = 'starts.csv'", "no file may be read"),
        (HEAD + "S = " + "[" * 5000, "nested too deeply"),
        (HEAD + "S = " + "9" * 5000, "too long"),
        ('{"model": "a", "model": "b"}', "given twice"),
        ('{"model": }', "not valid JSON"),
        (TEXT.encode("cp1252"), "Line 6 of the job is not UTF-8"),
        (b"#" * (MAX_JOB_BYTES + 1), "limit of 4 MiB"),
    ],
    ids=lambda value: ascii(value)[-24:],
)
def test_bad_job_text(text, phrase):
    with pytest.raises(InputError) as caught:
        parse_job(text)
    assert phrase in str(caught.value)


def test_a_job_file_that_is_not_there(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'tristable'"):
        load_job("tristabel")
    with pytest.raises(InputError, match="is a folder"):
        load_job(tmp_path)


FULL = {
    "model": {
        "equations": {"x": "w", "w": "g - sin(x) + cos(t)", "n": "n*(K - n)"},
        "definitions": {"g": "-a*w"},
        "box": {"w": [-1, 1], "n": [0, "K"]},
        "angles": ["x"],
        "forcing_period": "2*pi",
        "landmarks": {"origin": [0, 0, 0]},
        "ranges": {"a": [0, 9]},
        "defaults": {"a": 1},
    },
    "parameters": {
        "a": {"start": 1, "stop": 2, "num": 3, "scale": "log"},
        "K": {"dims": ["i"], "values": [1, 2]},
    },
    "initial": {"sample": {"num": 4, "method": "sobol", "seed": 1, "dim": "k"}, "w": {"low": 0, "high": 1}},
    "coords": {"i": {"values": ["p", "q"]}},
    "extinction_threshold": {"n": 0.1},
    "name": "full",
}


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return [place for key, child in children for place in [(*path, key), *places(child, (*path, key))]]


leaves = st.sampled_from([None, True, 0, -1, 2.5, 1e308, -1e308, 10**400, np.nan, "", "x", "K", "1/K", "\0"])
keys = st.sampled_from(["x", "K", "num", "values", "dims", "low", "table", "sample", ""])
junk = st.recursive(
    leaves, lambda x: st.lists(x, max_size=3) | st.dictionaries(keys, x, max_size=2), max_leaves=4
)


@settings(derandomize=True, deadline=None, max_examples=500, database=None)
@given(st.sampled_from(places(FULL)), junk)
def test_any_value_anywhere_gives_a_job_or_a_clear_error(place, value):
    node = entries = copy.deepcopy(FULL)
    for key in place[:-1]:
        node = node[key]
    node[place[-1]] = value
    job = parse_job(FULL)
    with contextlib.suppress(InputError):
        job = parse_job(entries)
    assert Job.from_dict(json.loads(json.dumps(job.to_dict(), allow_nan=False))) == job
    assert not job.is_basins or np.isfinite(job.starts({"k": slice(2)})).all()


def starts_in(folder, data, options=""):
    (folder / "starts.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    (folder / "job.toml").write_text(f'{HEAD}S = 1\n[initial]\ntable = {{ path = "starts.csv"{options} }}')
    return load_job(folder / "job.toml").starts({})[0].tolist()


@pytest.mark.parametrize(
    "data",
    [
        "u,v\n0.25,0.5\n1.5,0.001",
        "\ufeffv , u\r\n 0.5 , 0.25 \r\n\r\n,\r\n1e-3,\u00a01.5\r\n",
        "u\tv\n0.25\t0.5\n1.5\t0.001\n".encode("utf-16"),
        "sep=;\nStarts for u, v;;\n\nu;v;\n0,25;0,5;\n1,500;1,0E-03;\n",
        '"u","v"\n"0,25","0,5"\n"1,5","0,001"\n',
        ',site,u,v\n0,"North, wet",0.25,0.5\n1,South,1.5,0.001\n',
        "site,u,v\n#1,0.25,0.5\n# a note\n#2,1.5,0.001\n",
        "# u v\n2.5e-01   5e-01\n#9 9\n1.5 1e-3\n",
        "u,v\n0.25,0.5\nu,v\n1.5,0.001\n",
    ],
)
def test_a_table_as_people_save_it(tmp_path, data):
    assert starts_in(tmp_path, data) == ROWS


@pytest.mark.parametrize(
    ("data", "phrase", "options", "rows"),
    [
        ('u,v\n"1,250",2', "decimals or thousands", ', decimal = ","', [[1.25, 2]]),
        ("u;v\n1.250;2", "decimals or thousands", ', decimal = "."', [[1.25, 2]]),
        ("u,v,id\n1,2,3", "headed 'id'", ', ignore = ["id"]', [[1, 2]]),
    ],
)
def test_an_ambiguous_table_is_refused_until_an_option_settles_it(tmp_path, data, phrase, options, rows):
    with pytest.raises(InputError, match=phrase):
        starts_in(tmp_path, data)
    assert starts_in(tmp_path, data, options) == rows


@pytest.mark.parametrize(
    ("data", "phrase"),
    [
        ("", "It is empty"),
        ("1,2\n3,4", "needs a header row"),
        ("u,v\n", "no rows"),
        ("U,v\n1,2", "Did you mean 'u'"),
        ("u,v,u\n1,2,3", "two columns headed u"),
        ("u,v\n1,2\n\n3", "On line 4 of starts.csv, v is empty"),
        ("u,v\n1,2\n#N/A,2", "u is '#N/A'"),
        ("u,v\n1,nan", "v is 'nan'"),
        ("u,v\n0,25,0,5", "has 4 cells"),
        ("u,v,\n0,25,7", "headed ''"),
        ("u;v\n0,25;0.5", "one decimal mark"),
        ("u;v\n1.234,5;1", "thousands separator"),
        ('u,v,site\n1,2,"a\n3,4,b\n', "quotes"),
        ("site,u,v\na,1,2\nb,3,4\nTotal,4,6", "labelled 'Total'"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_bad_tables(tmp_path, data, phrase):
    with pytest.raises(InputError) as caught:
        starts_in(tmp_path, data)
    assert phrase in str(caught.value)


def test_tables_of_parameters_and_starts_may_share_their_rows(tmp_path):
    (tmp_path / "p.csv").write_text("S\n0.1\n0.2\n")
    (tmp_path / "s.csv").write_text("u,v\n1,2\n3,4\n")
    text = HEAD + 'table = "p.csv"\n[initial]\ntable = { path = "s.csv", dim = "point" }'
    job = parse_job(text, folder=tmp_path)
    assert (job.parameter_sizes, job.start_sizes) == ({"point": 2}, {})
    assert job.starts({}).tolist() == [[[1, 2]], [[3, 4]]]
    with pytest.raises(InputError, match="u is given both"):
        parse_job(text + "\nu = 1", folder=tmp_path)
    with (tmp_path / "p.csv").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        parse_job(text, folder=tmp_path)
