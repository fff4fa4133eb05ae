"""sweep run --set, sweep export and sweep explain."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.cli.assignments import read_settings
from sweep.engine.changes import Changes
from sweep.engine.interface import find_job
from sweep.job import parse_job

JOB = """
model = "holling_tanner"
name = "small"
[parameters]
A = 0.2
C = 0.41
Q = 0.5
S = [0.1379, 0.2]
[initial]
u = { start = 0.1, stop = 1, num = 4 }
v = { start = 0.1, stop = 1, num = 5 }
"""


@pytest.fixture
def command(cli):
    Path("small.toml").write_text(JOB)
    return cli


@pytest.mark.parametrize(
    ("setting", "old", "new"),
    [
        ("S=0.15", "[0.1379, 0.2]", "0.15"),
        ("C = 0.3:0.5:3", "0.41", "{ start = 0.3, stop = 0.5, num = 3 }"),
        ("Q=1e-2:1:3:log", "0.5", '{ start = 0.01, stop = 1, num = 3, scale = "log" }'),
        ("A=[0.1, 0.3]", "A = 0.2", "A = [0.1, 0.3]"),
        ("u=0.5", "{ start = 0.1, stop = 1, num = 4 }", "0.5"),
    ],
)
def test_a_setting_is_an_edit_of_the_file(command, setting, old, new):
    job, _ = find_job("small.toml", changes=Changes(either=read_settings([setting])))
    assert job.to_dict() == parse_job(JOB.replace(old, new)).to_dict()


def test_a_setting_may_complete_a_job_and_moves_a_box_that_comes_from_the_starts(command):
    lines = [
        "[model]",
        'equations = { x = "alpha*x*(1 - x/K)" }',
        "[parameters]",
        '"α" = 1',
        "[initial]",
        "x = [1, 2]",
    ]
    Path("own.toml").write_text("\n".join(lines), "utf-8")
    job, _ = find_job("own.toml", changes=Changes(either=read_settings(["K=30", "x=0:50:3", "alpha=2"])))
    points = job.points({})
    assert points.high.item() == 50 and sorted(points.parameters[0]) == [2, 30]


def test_a_setting_never_changes_the_store_that_the_job_came_from(command):
    assert command("run", "small.toml", "--set", "S=0.2", "--set", "v=0.6")[0] == 0
    before = sweep.open("small.zarr").load()
    assert before["limit"].dims == ("u",) and (before["S"], before["v"]) == (0.2, 0.6)
    status, _, err = command("run", "small.zarr", "--set", "S=0.1")
    assert status == 2 and "S is 0.2" in err
    assert sweep.run("small.zarr", parameters=dict(S=0.1), initial=dict(v=[0.2, 0.3]))["limit"].shape == (
        4,
        2,
    )
    xr.testing.assert_identical(sweep.open("small.zarr"), before)


def test_samples_grids_and_lists_of_points_take_each_others_place(command):
    sampled, _ = find_job("small.toml", changes=Changes(initial=dict(sample=dict(num=7))))
    assert sampled.start_sizes == {"sample": 7}
    assert Changes(initial=dict(u=[0.1, 0.2])).applied(sampled).start_sizes == {"sample": 7, "u": 2}
    assert Changes(initial=dict(u=[0.1, 0.2], v=1)).applied(sampled).start_sizes == {"u": 2}
    sites = Changes(dict(S=xr.DataArray([0.1, 0.2], {"site": ["lake", "pond"]}))).applied(sampled)
    assert Changes(dict(Q=0.4)).applied(sites).coords()["site"][1].tolist() == ["lake", "pond"]
    assert "site" not in Changes(dict(S=0.4)).applied(sites).coords()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run small.toml --set s=1", "Did you mean 'S'"),
        ("run small.toml --set S", "NAME=START:STOP:NUM"),
        ("run small.toml --set S=0,14", "decimals with a point"),
        ("run small.toml --set S=0.1:0.2:0.01", "not the step"),
        ("run small.toml --set S=nan", "finite"),
        ("run small.toml --set S=-1", "S"),
        ("run small.toml --set S=1 --set S=2", "twice"),
        ("explain small.toml --at u=0.5", "--at S=VALUE --at v=VALUE"),
        ("explain small.toml --at u=0:1:5", "NAME=VALUE"),
        ("explain small.toml --plot why.doc", ".png"),
        ("export absent.zarr", "no sweep store"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, arguments, message):
    status, out, err = command(*arguments.split())
    assert (status, out) == (2, "") and message in err
    assert os.listdir() == ["small.toml"]


def test_export_and_explain_agree_with_the_run(command):
    out = command("run", "small.toml")[1]
    ds = sweep.open("small.zarr")
    assert all(words in out for words in sweep.describe(ds).values)
    assert command("export", "small.zarr", "-s", "S=0.14")[:2] == (0, "Export: small.csv\n")
    rows = pd.read_csv("small.csv")
    np.testing.assert_array_equal(rows["limit"], sweep.labels(ds["limit"][0]).values.ravel())
    row = rows[rows["limit"] == "cycle"].iloc[0]
    status, out, _ = command("explain", "small.toml", "--json", "--at", *(f"{n}={row[n]}" for n in "Suv"))
    facts = json.loads(out)
    assert (status, facts["limit"], facts["outcome"]) == (0, "cycle", row["outcome"])
    for arguments, message in [
        ("-o small.xlsx", ".csv or .nc"),
        ("--what measure", "Did you mean 'measures'"),
    ]:
        status, _, err = command("export", "small.zarr", *arguments.split())
        assert status == 2 and message in err
