"""dask workers that are unfit for a run, that see another store, or that share GPUs."""

import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.engine.execution import roster
from sweep.engine.finishing import assembly, pages
from sweep.engine.options import Options
from sweep.engine.runner import execute
from sweep.job import load_job

slow = pytest.mark.slow
SHARING = "XLA_PYTHON_CLIENT_PREALLOCATE"


def gpus_taken(visible, threads=1):
    """By the threads of workers on one machine, each of which sees these GPUs in this order."""
    views = {f"worker {i}": ("node", own) for i, own in enumerate(visible)}
    turns = roster.turns(views, dict.fromkeys(views, threads))
    return [
        own[(turns.get(worker, 0) + thread) % len(own)]
        for worker, (_, own) in views.items()
        for thread in range(threads)
    ]


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(st.integers(0, 7), min_size=1, unique=True).map(tuple))
def test_as_many_workers_as_gpus_take_one_each(gpus):
    as_dask_cuda = [gpus[i:] + gpus[:i] for i in range(len(gpus))]
    for visible in (as_dask_cuda, [gpus] * len(gpus), [(gpu,) for gpu in gpus]):
        assert gpus_taken(visible) == list(gpus)


def test_threads_count_as_workers_do_and_machines_are_apart():
    assert gpus_taken([(0, 1, 2, 3)] * 2, threads=2) == [0, 1, 2, 3]
    assert roster.turns({"a": ("one", None), "b": ("two", None)}, {"a": 1, "b": 1}) == {}


@pytest.mark.parametrize(("chosen", "used"), [(None, "false"), ("true", "true")])
def test_a_shard_reserves_no_gpu_memory_unless_the_user_says_so(job, store, monkeypatch, chosen, used):
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if k != SHARING})
    os.environ.update({SHARING: chosen} if chosen else {})
    execute(load_job(job), Options(store=store, shard=(0, 1000)))  # whose share is empty
    assert os.environ[SHARING] == used


@contextmanager
def cluster(**options):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster() as client:
        yield client


@slow
def test_the_workers_write_the_last_stage_and_report_its_repairs(client, job, whole, unbroken, monkeypatch):
    for module in (assembly, pages):  # in this process only
        monkeypatch.setattr(module, "tally", None)
    monkeypatch.setattr("sweep.store.disk.unpack", None)
    (whole / "basin/c.1.0.0").write_bytes(b"junk")
    report = execute(load_job(job), Options(store=whole, client=client))
    assert report.repaired == {"basin/c.1.0.0": "damaged"}
    xr.testing.assert_identical(sweep.open(whole), unbroken)
    assert list(client.run(lambda: os.environ[SHARING]).values()) == ["false"]


@slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc/self/cwd")
@pytest.mark.parametrize("same_job", [False, True])
def test_a_worker_leaves_another_store_at_the_same_path_alone(
    client, job, other_job, whole, block_size, tmp_path, contents, monkeypatch, same_job
):
    """One path means another folder in each process, as scratch space does on each node."""
    client.run(os.chdir, whole.parent)
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    before = contents(whole)
    with pytest.raises(sweep.RunError, match="cannot see the store.*another store"):
        path = f"/proc/self/cwd/{whole.name}"
        sweep.run(job if same_job else other_job, store=path, block_size=block_size, client=client)
    assert contents(whole) == before


@slow
@pytest.mark.parametrize("lacks", [False, True])
def test_a_worker_with_another_version_or_none_is_refused(job, store, tmp_path, lacks):
    other = shutil.copytree(Path(sweep.__file__).parent, tmp_path / "other/sweep")
    with (other / "errors.py").open("a") as source:
        source.write("# a later commit\n")

    def install():
        sys.path.insert(0, str(other.parent))
        sys.modules.pop("sweep", None)
        sys.modules.update({"sweep": None} if lacks else {})

    with cluster() as client:
        client.run(install)
        message = "does not have omega-sweep" if lacks else "has another version"
        with pytest.raises(sweep.InputError, match=f"The dask worker tcp://127.0.0.1:\\d+ {message}"):
            sweep.run(job, store=store, client=client)
    assert not store.exists()


@slow
def test_a_worker_with_too_little_memory_is_refused(job, store):
    with cluster(memory_limit="300MB") as client, pytest.raises(sweep.InputError, match="limit is 300 MB"):
        sweep.run(job, store=store, client=client)
    assert not store.exists()


@slow
def test_a_worker_that_stays_paused_for_lack_of_memory_ends_the_wait(job, store, monkeypatch):
    import dask

    monkeypatch.setattr(roster, "LONGEST_PAUSE", 2)
    with (
        dask.config.set({"distributed.worker.memory.pause": 0.05}),  # which importing JAX passes
        cluster(memory_limit="3GB") as client,
        pytest.raises(sweep.InputError, match="too little memory"),
    ):
        sweep.run(job, store=store, client=client)
