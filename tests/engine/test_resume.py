"""Stores that are unfinished, damaged or somebody else's."""

import errno
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import diffrax
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.engine import options
from sweep.engine.blockwise import tasks
from sweep.engine.options import Options
from sweep.engine.runner import execute
from sweep.engine.verification import verify
from sweep.job import load_job
from sweep.store.folder import LocalFolder

PLANE = dict(A=0.2, Q=0.5, C=[0.38, 0.45], S=[0.1, 0.15, 0.2])


def test_a_partial_store_opens_and_only_the_rest_is_computed(job, block_size, unbroken, store):
    part = sweep.run(job, store=store, block_size=block_size, shard="1/4").load()
    pending = sweep.labels(part["limit"]) == "pending"
    assert pending.mean() == 0.75 and not part.attrs["complete"]
    assert (pending | (part["limit"] == unbroken["limit"])).all()
    assert set(part.variables) == set(unbroken.variables)
    assert set(sweep.labels(part["regime"]).values) == {"pending"}
    assert sorted(verify(store)) == [f"sweep-records/blocks/{i}.npz" for i in (0, 1, 4, 5, 6, 7)]
    report = execute(load_job(job), Options(store=store))
    assert (report.computed, report.reused) == ({"tiles": 0, "blocks": 6}, {"tiles": 1, "blocks": 2})
    assert report.repaired == {}
    xr.testing.assert_identical(sweep.open(store), unbroken)


def test_a_finished_store_is_not_written_to(whole, monkeypatch):
    monkeypatch.setattr(LocalFolder, "_publish", lambda self, key, *args, **kwargs: pytest.fail(key))
    assert sweep.run(whole).attrs["complete"]


@pytest.mark.parametrize("order", [[3, 1, 2], [0, 2, 1], [9, 8, 7, 6, 5, 4, 3, 2, 1]])
def test_shards_in_any_order_on_a_remote_store(job, block_size, unbroken, tmp_path, order):
    url = f"memory://{tmp_path.name}/out.zarr"
    states = [sweep.run(job, store=url, block_size=block_size, shard=(i, len(order))) for i in order]
    assert not states[0].attrs["complete"]
    xr.testing.assert_identical(states[-1], unbroken)
    assert verify(url) == {}


def test_shards_take_each_census_once(job, block_size, store, monkeypatch):
    monkeypatch.setitem(options.TILE_SIZE, True, 1)
    shards = [Options(store=store, block_size=block_size, shard=(i, 4)) for i in range(4)]
    assert [execute(load_job(job), shard).computed["tiles"] for shard in shards] == [1, 0, 1, 0]


def test_a_regime_map_resumes_by_tiles(store, monkeypatch):
    monkeypatch.setitem(options.TILE_SIZE, True, 3)
    want = sweep.regimes("holling_tanner", PLANE)
    part = sweep.regimes("holling_tanner", PLANE, store=store, shard="0/2")
    assert set(sweep.labels(part["regime"][1]).values) == {"pending"}
    assert (part["regime"][0] == want["regime"][0]).all()
    monkeypatch.setitem(options.TILE_SIZE, True, 1000)  # the store's own layout wins
    xr.testing.assert_identical(sweep.run(store), want)


def test_long_arrays_come_back_from_the_coordinates(store):
    starts = dict(u=xr.DataArray(np.random.default_rng(0).random(3000), dims="start"), v=0.5)
    job = "holling_tanner", dict(A=0.2, C=0.41, Q=0.5, S=0.2), starts
    part = sweep.basins(*job, store=store, block_size=1500, shard="0/2")
    assert "digest" in part.attrs["job"]
    want = sweep.run(store).load()
    assert want.attrs["complete"]
    (store / "u/c.0").write_bytes(b"junk")
    with pytest.raises(sweep.InputError, match="values of u"):
        sweep.run(store)
    xr.testing.assert_identical(sweep.basins(*job, store=store), want)


def test_two_runs_on_one_store_do_no_harm(job, block_size, unbroken, store):
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(sweep.run, job, store=store, block_size=block_size) for _ in range(2)]
    for run in runs:
        xr.testing.assert_identical(run.result(), unbroken)
    assert verify(store) == {}


def test_a_callback_can_stop_a_run(job, block_size, unbroken, store):
    def stop(now):
        if now.stage == "capture" and now.done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep.run(job, store=store, block_size=block_size, progress=stop)
    assert not sweep.open(store).attrs["complete"]
    xr.testing.assert_identical(sweep.run(store), unbroken)


@pytest.mark.parametrize(
    "room", [0, 1, 15, 30, 36, 70, 90, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 92, 3))]
)
def test_a_full_disk_gives_a_clear_error_and_a_store_that_resumes(
    job, block_size, unbroken, store, monkeypatch, room
):
    write, files = Path.write_bytes, iter(range(room, 0, -1))

    def write_while_there_is_room(path, data):
        if next(files, 0):
            return write(path, data)
        write(path, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with (
        monkeypatch.context() as patch,
        pytest.raises(sweep.RunError, match="No space left.*Free some space"),
    ):
        patch.setattr(Path, "write_bytes", write_while_there_is_room)
        sweep.run(job, store=store, block_size=block_size)
    assert not list(store.rglob("*.partial"))
    xr.testing.assert_identical(sweep.run(job, store=store, block_size=block_size), unbroken)


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 60] = bytes(b ^ 255 for b in data[len(data) // 2 :][:60])
    path.write_bytes(data)


@pytest.mark.parametrize(("spoil", "fault"), [(Path.unlink, "missing"), (flip, "damaged")])
@pytest.mark.parametrize(
    ("keys", "computed"),
    [
        (
            ["limit/c.1.2.0", "basin/c.0.0.0", "regime/c.0", "cycle_period/c.0.0", "u/c.0", "variable/c.0"],
            (0, 0),
        ),
        (["basin/zarr.json", "sweep-records/job.json"], (0, 0)),
        (["zarr.json"], (0, 0)),
        (["sweep-records/blocks/3.npz", "limit/c.1.0.0"], (0, 1)),
        (["sweep-records/census/0.npz"], (1, 0)),
    ],
)
def test_verify_finds_damage_and_the_next_run_repairs_it(
    whole, job, unbroken, contents, spoil, fault, keys, computed
):
    for key in keys:
        spoil(whole / key)
    before = contents(whole)
    assert verify(whole) == dict.fromkeys(keys, fault)
    assert contents(whole) == before
    report = execute(load_job(job), Options(store=whole))
    assert tuple(report.computed.values()) == computed
    assert verify(whole) == {}
    xr.testing.assert_identical(sweep.open(whole), unbroken)


def test_a_changed_digit_in_the_header_does_not_make_it_another_job(whole, unbroken):
    header = whole / "sweep-records/job.json"
    header.write_text(header.read_text().replace("0.41", "0.45"))
    assert verify(whole) == {"sweep-records/job.json": "damaged"}
    xr.testing.assert_identical(sweep.run(whole), unbroken)


def test_a_store_is_not_erased_for_a_job_that_cannot_be_run(job, store, contents):
    def stop(now):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep.run(job, store=store, solver=diffrax.HalfSolver(diffrax.Heun()), progress=stop)
    (store / "limit/mark").touch()
    before = contents(store)
    with pytest.raises(sweep.InputError, match="Repeat the original call"):
        sweep.run(store, overwrite=True)
    assert contents(store) == before


def test_sound_files_in_the_wrong_place_are_found(whole, unbroken):
    shutil.copy(whole / "limit/c.0.0.0", whole / "limit/c.0.1.0")
    shutil.copy(whole / "sweep-records/blocks/4.npz", whole / "sweep-records/blocks/5.npz")
    assert set(verify(whole)) == {"limit/c.0.1.0", "sweep-records/blocks/5.npz"}
    xr.testing.assert_identical(sweep.run(whole), unbroken)


def test_blocks_are_computed_again_if_the_census_now_lists_its_entries_otherwise(whole, job, monkeypatch):
    def reordered(*arguments):
        (record,) = take(*arguments)
        return [record.replace(census=record.census.replace(equilibria=record.census.equilibria[:, ::-1]))]

    take = tasks.take_tiles
    (whole / "sweep-records/census/0.npz").unlink()
    monkeypatch.setattr(tasks, "take_tiles", reordered)
    assert execute(load_job(job), Options(store=whole)).computed["blocks"] == 8


@pytest.mark.parametrize(
    ("edit", "option", "difference"),
    [
        (("C = 0.41", "C = 0.42"), {}, "C is 0.41, not 0.42"),
        (("num = 16", "num = 17"), {}, "v is "),
        (("", ""), dict(extinction_threshold=1e-3), "extinction_threshold"),
        (("", ""), dict(solver="Dopri5"), "solver is .*, not Dopri5"),
        (("", ""), dict(block_size=64), "block_size is 48, not 64"),
    ],
)
def test_another_job_is_refused_by_its_difference(job, whole, tmp_path, contents, edit, option, difference):
    other, before = tmp_path / "other.toml", contents(whole)
    other.write_text(job.read_text().replace(*edit))
    with pytest.raises(sweep.InputError, match=f"{difference}.*--overwrite"):
        sweep.run(other, store=whole, **option)
    assert contents(whole) == before


def test_a_renamed_job_is_the_same_job(job, whole, tmp_path):
    report = execute(load_job(shutil.copy(job, tmp_path / "renamed.toml")), Options(store=whole))
    assert report.computed["blocks"] == 0 and report.repaired == {}


def test_overwrite_replaces_the_store_and_spares_the_users_files(whole):
    (whole / "notes.txt").write_text("mine")
    ds = sweep.regimes("holling_tanner", PLANE, store=whole, overwrite=True)
    xr.testing.assert_identical(ds, sweep.regimes("holling_tanner", PLANE))
    assert (whole / "notes.txt").read_text() == "mine" and not (whole / "limit").exists()
    assert verify(whole) == {}


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    "file", ["out.zarr", "out.zarr/thesis.tex", "out.zarr/zarr.json", "out.zarr/sweep-records/a"]
)
def test_nothing_else_is_ever_overwritten(job, store, tmp_path, contents, file, overwrite):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {}}))
    before = contents(tmp_path)
    with pytest.raises(sweep.InputError, match="Choose another path"):
        sweep.run(job, store=store, overwrite=overwrite)
    with pytest.raises(sweep.InputError, match="no sweep store"):
        sweep.open(store)
    assert contents(tmp_path) == before


def test_of_two_jobs_that_race_for_a_folder_one_is_refused(job, finished, store, monkeypatch):
    def lose_the_race(self, key, data):
        monkeypatch.undo()
        shutil.copytree(finished, store)
        return self.create(key, data)

    monkeypatch.setattr(LocalFolder, "create", lose_the_race)
    with pytest.raises(sweep.InputError, match="different job"):
        sweep.regimes("holling_tanner", PLANE, store=store)
    assert verify(store) == {}


def test_names_that_differ_in_case_alone_are_refused_where_they_would_collide(store, monkeypatch):
    read = LocalFolder.read
    monkeypatch.setattr(LocalFolder, "read", lambda self, key: read(self, key.lower()))
    model = sweep.Model({"x": "K - k*x", "y": "-y"}, box={"x": (-1, 1), "y": (-1, 1)})
    with pytest.raises(sweep.InputError, match="ignores case.*K and k"):
        sweep.regimes(model, dict(K=0.5, k=2), store=store)
