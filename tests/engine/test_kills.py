"""A hundred kills at random moments, and the recipe for SLURM's time limit."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.engine.verification import verify

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs signals")]
KILLS = 100
PATIENCE = 600  # seconds before a test gives up on a process; no test asserts a speed

# For each line that it reads it forks a run, before JAX has started, which saves importing it each time.
# The run is killed so many seconds after so many of its changes to the store have begun.
RUNS = """
import itertools, json, os, signal, sys, threading
import jax, xarray, zarr

for line in sys.stdin:
    changes, seconds, store, arguments = json.loads(line)
    if pid := os.fork():
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
        continue
    from sweep.cli import main
    begun = itertools.count()

    def watch(event, details):
        is_change = event in ("os.rename", "os.link", "os.mkdir") and store in str(details[0])
        if is_change and next(begun) == changes:
            threading.Timer(seconds, os.kill, [os.getpid(), signal.SIGKILL]).start()

    sys.addaudithook(watch)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    try:
        main(arguments)
    except SystemExit as end:
        os._exit(end.code)
"""


def test_a_hundred_kills_at_random_moments(job, block_size, unbroken, store):
    """A store is resumed until it is finished. It is then begun again, from nothing or by overwriting."""
    rng, kills, finishes, overwrite = random.Random(0), 0, 0, False
    command = ["run", str(job), "-o", str(store), "--block-size", str(block_size), "--quiet"]
    with subprocess.Popen(
        [sys.executable, "-c", RUNS], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as runs:
        while kills < KILLS:
            order = [
                rng.randrange(60),
                rng.expovariate(200),
                str(store),
                command + ["--overwrite"] * overwrite,
            ]
            print(json.dumps(order), file=runs.stdin, flush=True)
            status = int(runs.stdout.readline())
            assert status in (0, -signal.SIGKILL)
            kills += status != 0
            overwrite = False
            try:
                ds = sweep.open(store)
            except sweep.InputError as error:
                assert status != 0 and "sweep run" in str(error)
                continue
            if not ds.attrs["complete"]:
                assert status != 0
                for name in ("limit", "basin", "regime"):
                    assert ((ds[name] == -1) | (ds[name] == unbroken[name])).all()
                continue
            xr.testing.assert_identical(ds, unbroken)
            assert verify(store) == {}
            finishes += 1
            if not (overwrite := finishes % 2 == 1):
                shutil.rmtree(store)
    assert finishes >= 5
    xr.testing.assert_identical(sweep.run(job, store=store, block_size=block_size), unbroken)


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_manuals_slurm_script_requeues_at_the_time_limit_and_resumes(job, tmp_path):
    """SLURM's part is played here: the signal before the limit, `scontrol`, and the second start."""
    manual = (Path(__file__).parents[2] / "docs/batch-jobs.md").read_text("utf-8")
    (script,) = re.findall(r"```sh\n(#!/bin/bash\n#SBATCH.*?)```", manual, re.DOTALL)
    warning = signal.Signals["SIG" + re.search(r"--signal=B:(\w+)@", script)[1]]
    store = tmp_path / "out.zarr"
    script = script.replace("/scratch/out.zarr", f"{store} --block-size 2").replace("/32", "/1")
    shutil.copy(job, tmp_path / "job.toml")
    for name, line in {
        "sweep": f'exec "{sys.executable}" -m sweep "$@"',
        "scontrol": 'echo "$@" >> asked',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    variables = {"SLURM_ARRAY_JOB_ID": "77", "SLURM_ARRAY_TASK_ID": "1"}
    variables["PATH"] = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    start = {"args": ["bash", "-c", script], "cwd": tmp_path, "env": os.environ | variables}

    with subprocess.Popen(**start) as first:
        deadline = time.monotonic() + PATIENCE
        while not list(store.glob("sweep-records/blocks/*")):
            assert first.poll() is None and time.monotonic() < deadline
            time.sleep(0.01)
        first.send_signal(warning)
    assert (tmp_path / "asked").read_text() == "requeue 77_1\n"
    assert not sweep.open(store).attrs["complete"]
    assert "reused" in subprocess.run(**start, check=True, capture_output=True, text=True).stdout
    assert (tmp_path / "asked").read_text() == "requeue 77_1\n"
    xr.testing.assert_equal(sweep.open(store), sweep.run(job))
