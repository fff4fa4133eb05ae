import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from sweep.cli import text
from sweep.job import list_examples, parse_job
from sweep.models import MODEL_NAMES

JOB = """
model = "holling_tanner"
[parameters]
A = 0.2
C = 0.41
Q = 0.5
S = 0.1379
[initial]
u = { start = 0.001, stop = 1, num = 20 }
v = { start = 0.001, stop = 1, num = 20 }
"""
PLANE = JOB.partition("[initial]")[0].replace("0.1379", "[0.1379, 0.2, 0.25]")


@pytest.fixture
def command(cli):
    """The command, in a folder that holds small.toml."""
    Path("small.toml").write_text(JOB)
    return cli


def test_run_names_its_store_and_prints_the_shares(command):
    status, out, err = command("run", "small.toml")
    ds = sweep.open("small.zarr")
    assert status == 0
    for label, share in zip(["equilibrium", "(0,C)", "cycle"], ds["basin_fraction"].values, strict=True):
        assert re.search(rf"{re.escape(label)} +{share:.2%}", out)
    assert "Undecided: 0 of 400 starts" in out and "Devices: " in out and "computed 1 block" in out
    assert "capture: 400 of 400 starts (100%)" in err and "\x1b" not in err and "\r" not in err
    status, out, err = command("run", "small.zarr", "--quiet")
    assert (status, err) == (0, "") and "computed 0 blocks, reused 1" in out


def test_json_from_run_and_info_agree_with_the_dataset(command):
    ran = json.loads(command("run", "small.toml", "-o", "a.zarr", "--json", "--block-size", "100")[1])
    assert ran.pop("run")["computed"] == {"tiles": 1, "blocks": 4}
    assert json.loads(command("info", "a.zarr", "--json")[1]) == ran
    ds = sweep.open("a.zarr")
    assert [row["share"] for row in ran["attractors"]] == ds["basin_fraction"].values.tolist()
    assert [row["period"] for row in ran["attractors"]] == [None, None, ds["attractor_period"].values[2]]
    assert [ran[key] for key in ("starts", "pending", "undecided", "resting")] == [400, 0, 0, 0]
    assert ran["regimes"] == {"equilibrium+(0,C)+cycle": 1}


def test_a_regime_map_lists_its_regimes(command):
    Path("plane.toml").write_text(PLANE)
    out = command("run", "plane.toml")[1]
    assert re.search(r"equilibrium\+\(0,C\) +66.67% +2\n +equilibrium\+\(0,C\)\+cycle +33.33% +1", out)
    rows = json.loads(command("info", "plane.zarr", "--json")[1])["attractors"]
    assert {row["label"]: row["points"] for row in rows} == {"equilibrium": 3, "(0,C)": 3, "cycle": 1}


def test_info_on_an_unfinished_and_on_a_damaged_store(command):
    assert "Shard 1/2 is done" in command("run", "small.toml", "--block-size", "100", "--shard", "1/2")[1]
    status, out, _ = command("info", "small.zarr")
    assert status == 0 and "Unfinished: 200 pending. Go on with: sweep run small.zarr" in out
    assert command("info", "small.zarr", "--verify")[0] == 1
    assert "Attractors" in command("run", "small.zarr", "--shard", "2/2")[1]
    assert command("info", "small.zarr", "--verify")[0] == 0
    Path("small.zarr/basin_fraction/c.0").write_bytes(b"junk")
    status, _, err = command("info", "small.zarr")
    assert status == 1 and "sweep info --verify" in err
    status, out, _ = command("info", "small.zarr", "--verify", "--json")
    assert (status, json.loads(out)["faults"]) == (1, {"basin_fraction/c.0": "damaged"})
    assert "repaired 1 file" in command("run", "small.zarr")[1]


def test_a_dry_run_writes_nothing_and_guesses_the_size(command):
    guess = json.loads(command("run", "small.toml", "--dry-run", "--block-size", "100", "--json")[1])
    assert (guess["points"], guess["starts"], guess["blocks"]) == (1, 400, 4) and guess["seconds"] > 0
    assert "400 in 1 block" in command("run", "small.toml", "--dry-run")[1]
    assert os.listdir() == ["small.toml"]
    command("run", "small.toml", "--block-size", "100")
    used = sum(
        -(-path.stat().st_size // 4096) * 4096 for path in Path("small.zarr").rglob("*") if path.is_file()
    )
    assert used / 3 < guess["store_bytes"] < used * 3


@pytest.mark.parametrize(
    ("edit", "arguments", "message"),
    [
        (("holling_tanner", "holing_tanner"), [], "Did you mean 'holling_tanner'"),
        (("Q =", "q ="), [], "Did you mean 'Q'"),
        (("Q = 0.5", ""), [], "Q"),
        (("Q = 0.5", "Q = nan"), [], "Q"),
        (("Q = 0.5", "Q = -1"), [], "Q"),
        (("Q = 0.5", "Q = []"), [], "Q"),
        (("start = 0.001", "start = -1"), [], "cannot start at -1"),
        (("", ""), ["--shard", "half"], "I/N"),
        (("", ""), ["--device", "tpu"], "cpu, gpu"),
        (("", ""), ["--plot", "map.doc"], ".png"),
        (("", ""), ["--plot", "nowhere/map.png"], "no folder"),
        (("", ""), ["--workers", "many"], "--workers"),
        (("", ""), ["--extinction-threshold", "-1"], "threshold"),
        (("", ""), ["-o", "."], "never overwritten"),
        (("", ""), ["-o", ".", "--overwrite"], "never overwritten"),
        (("", ""), ["-o", "x" * 300], "where you may write"),
        (("", ""), ["-o", ""], "path or a URL"),
    ],
)
def test_bad_input_exits_2_before_any_work(command, edit, arguments, message):
    Path("small.toml").write_text(JOB.replace(*edit))
    status, out, err = command("run", "small.toml", *arguments)
    assert (status, out) == (2, "") and message in err
    assert os.listdir() == ["small.toml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "tristabel"], "Did you mean 'tristable'"),
        (["run", "."], "no sweep store"),
        (["info", "absent.zarr"], "no sweep store"),
        (["info", "small.toml", "--verify"], "no sweep store"),
        (["models", "lotka"], "Unknown model"),
        (["examples", "../job"], "Unknown example"),
    ],
)
def test_what_does_not_exist_exits_2(command, arguments, message):
    status, _, err = command(*arguments)
    assert status == 2 and message in err


def test_a_jobs_name_stays_text_and_cannot_move_the_store(command):
    Path("odd.toml").write_text('name = "../[bold]α $(x)"\n' + PLANE)
    status, out, _ = command("run", "odd.toml")
    assert status == 0 and out.startswith("../[bold]α $(x): regime map")
    assert Path("bold_α_x.zarr").is_dir()
    assert text.printable("a\x1b[2J\n") == r"a\x1b[2J\n"


def test_models_and_examples(command):
    out = command("models")[1]
    assert all(f"{name}\n" in out for name in MODEL_NAMES)
    assert all(name in command("examples")[1] for name in list_examples())
    assert parse_job(command("examples", "tristable")[1]).start_sizes == {"u": 1024, "v": 1024}


def test_a_terminal_gets_a_bar(command, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    status, _, err = command("run", "small.toml")
    assert status == 0 and "━" in err and "400 of 400 starts" in err


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sweep.cli", "run", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "--dry-run" in done.stdout and "typer" in imported
    assert not imported & {"jax", "xarray", "matplotlib", "zarr", "dask"}
