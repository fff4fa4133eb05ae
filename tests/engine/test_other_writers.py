"""Other jobs, users with xarray, and file systems that lag or lose power."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import sweep
from sweep.engine.options import Options
from sweep.engine.runner import execute
from sweep.engine.verification import verify
from sweep.job import load_job
from sweep.store.folder import LocalFolder

pytestmark = [pytest.mark.usefixtures("remembering"), pytest.mark.filterwarnings("ignore:::zarr")]
slow = pytest.mark.slow


@pytest.mark.parametrize(
    "key",
    ["limit/c.0.1", *(pytest.param(key, marks=slow) for key in ["census", "basin/c.1", "finished.json"])],
)
@pytest.mark.parametrize("how", ["overwrite", pytest.param("remove", marks=slow)])
def test_a_run_stops_once_its_store_is_replaced(
    writer, job, other_job, other_unbroken, block_size, store, contents, key, how
):
    stale = writer(job, store, key, block_size=block_size)
    if how == "remove":
        shutil.rmtree(store)
    sweep.run(other_job, store=store, block_size=block_size, overwrite=how == "overwrite")
    before = contents(store)
    error = stale.resume()
    assert isinstance(error, sweep.RunError) and "replaced or removed" in str(error)
    assert contents(store) == before
    xr.testing.assert_identical(sweep.open(store), other_unbroken)


def test_a_stale_run_of_the_same_job_cannot_call_the_new_store_complete(writer, job, block_size, store):
    stale = writer(job, store, "finished.json", block_size=block_size)
    writer(job, store, "census/", block_size=block_size, overwrite=True).kill()
    assert "replaced or removed" in str(stale.resume())
    assert not sweep.open(store).attrs["complete"]


def test_a_store_does_not_open_in_the_middle_of_an_overwrite(writer, job, block_size, whole):
    writer(job, whole, "S/c.0", block_size=block_size, overwrite=True).kill()
    with pytest.raises(sweep.InputError, match="cut short"):
        sweep.open(whole)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_saved_selection_opens_and_is_never_replaced(finished, job, store, contents, overwrite):
    selection = sweep.open(finished)[["limit", "regime"]].isel(S=[1], u=slice(3))
    selection.to_zarr(store)
    before = contents(store)
    for use in (
        lambda: sweep.run(store, overwrite=overwrite),
        lambda: sweep.run(job, store=store, overwrite=overwrite),
        lambda: verify(store),
    ):
        with pytest.raises(sweep.InputError, match="saved from a sweep, perhaps a selection"):
            use()
    assert contents(store) == before
    xr.testing.assert_identical(sweep.open(store), selection)


@slow
def test_the_job_of_a_saved_dataset_runs_into_another_store(unbroken, block_size, store, tmp_path):
    unbroken.isel(S=0).to_zarr(tmp_path / "saved.zarr")
    ds = sweep.run(tmp_path / "saved.zarr", store=store, block_size=block_size)
    xr.testing.assert_identical(ds, unbroken)


@slow
def test_a_store_without_its_records_opens_and_is_computed_again(whole, unbroken):
    shutil.rmtree(whole / "sweep-records")
    xr.testing.assert_identical(sweep.open(whole), unbroken)
    xr.testing.assert_identical(sweep.run(whole), unbroken)
    assert verify(whole) == {}


def test_appended_measures_are_no_damage_and_outlast_a_repair(whole, unbroken):
    measures = sweep.measures(unbroken)
    measures.to_zarr(whole, mode="a")
    want = unbroken.assign(measures).assign_attrs(measures.attrs)
    xr.testing.assert_identical(sweep.open(whole), want)
    assert verify(whole) == {}
    (whole / "sweep-records/blocks/2.npz").unlink()
    xr.testing.assert_identical(sweep.run(whole), want)
    xr.testing.assert_identical(xr.open_zarr(whole), want)


@slow
def test_a_dataset_that_is_written_back_with_more_in_it_is_sound(whole):
    ds = sweep.open(whole).load().assign_attrs(title="Figure 2", author="me")
    ds = ds.assign(wet=ds["limit"] == 1).assign_coords(season=("S", ["dry", "wet"]))
    ds["limit"].attrs["comment"] = zarr.open_array(whole / "limit").attrs["comment"] = "checked"
    ds.to_zarr(whole, mode="a")
    assert verify(whole) == {}
    (whole / "basin/zarr.json").unlink()
    xr.testing.assert_identical(sweep.run(whole), ds)


@slow
def test_what_is_added_to_an_unfinished_store_is_there_at_the_end(job, block_size, unbroken, store):
    sweep.run(job, store=store, block_size=block_size, shard="0/2")
    mine = xr.Dataset({"cost": ("S", [3.0, 4.0]), "rank": ("attractor", [7])}, attrs={"note": "mine"})
    mine.to_zarr(store, mode="a")
    assert not sweep.open(store).attrs["complete"]
    with pytest.warns(UserWarning, match="moved: rank.*earlier-1"):  # the table turns out wider than 1
        ds = sweep.run(store)
    xr.testing.assert_identical(ds, unbroken.assign(cost=mine["cost"]).assign_attrs(note="mine"))
    assert xr.open_zarr(store, group="earlier-1")["rank"].values.tolist() == [7]


def test_overwrite_sets_a_users_variables_aside(whole, other_job, other_unbroken, block_size):
    xr.Dataset({"cost": ("S", [3.0, 4.0])}, attrs={"note": "mine"}).to_zarr(whole, mode="a")
    with pytest.warns(UserWarning, match="moved: cost, note.*earlier-1"):
        ds = sweep.run(other_job, store=whole, block_size=block_size, overwrite=True)
    xr.testing.assert_identical(ds, other_unbroken)
    aside = xr.open_zarr(whole, group="earlier-1")
    assert aside["cost"].to_series().to_dict() == {0.1379: 3, 0.2: 4} and aside.attrs["note"] == "mine"


@slow
def test_overwrite_by_the_same_job_leaves_them_in_place(whole, job, unbroken, block_size):
    mine = xr.Dataset({"cost": ("S", [3.0, 4.0])}, attrs={"note": "mine"})
    mine.to_zarr(whole, mode="a")
    mine.to_zarr(whole, group="notes/first", mode="a")
    ds = sweep.run(job, store=whole, block_size=block_size, overwrite=True)
    xr.testing.assert_identical(ds, unbroken.assign(mine).assign_attrs(note="mine"))
    xr.testing.assert_identical(xr.open_zarr(whole, group="notes/first"), mine)


@slow
def test_a_store_that_was_lengthened_is_not_cut_back(whole, contents):
    sweep.open(whole).isel(S=[1]).assign_coords(S=[0.3]).load().to_zarr(whole, append_dim="S")
    before = contents(whole)
    with pytest.raises(sweep.InputError, match="changed the shape"):
        sweep.run(whole)
    assert contents(whole) == before and sweep.open(whole).sizes["S"] == 3


def test_a_finished_store_needs_no_right_to_write(whole, unbroken, monkeypatch):
    def refuse(self, key):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(LocalFolder, "_make_lease", refuse)
    xr.testing.assert_identical(sweep.run(whole), unbroken)
    (whole / "basin/c.0.0.0").unlink()
    with pytest.raises(sweep.InputError, match="Permission denied"):
        sweep.run(whole)


def test_the_last_shard_finishes_though_listings_lag(job, block_size, unbroken, store, monkeypatch):
    sweep.run(job, store=store, block_size=block_size, shard="0/2")
    monkeypatch.setattr(LocalFolder, "names", lambda self, key: [])
    xr.testing.assert_identical(sweep.run(job, store=store, block_size=block_size, shard="1/2"), unbroken)


def test_a_header_that_is_not_yet_visible_is_not_written_over(whole, other_job, contents, monkeypatch):
    read, denials = LocalFolder.read, iter(range(12))
    before = contents(whole)
    monkeypatch.setattr(LocalFolder, "names", lambda self, key: [])
    monkeypatch.setattr(
        LocalFolder, "read", lambda self, key: read(self, key) if next(denials, None) is None else None
    )
    with pytest.raises(sweep.InputError, match="different job"):
        sweep.run(other_job, store=whole)
    assert contents(whole) == before


@pytest.mark.skipif(os.name != "posix", reason="folders are not synced on Windows")
def test_nothing_is_called_complete_before_it_would_outlast_a_power_cut(job, block_size, store, monkeypatch):
    """A power cut may empty any file that was not synced, and lose any name whose folder was not."""
    fsync, publish = os.fsync, LocalFolder._publish
    synced, named, at_risk = set(), set(), {}

    def noting(descriptor):
        synced.add(node := os.fstat(descriptor).st_ino)
        if os.path.isdir(descriptor):
            named.update((node, name) for name in os.listdir(descriptor))
        fsync(descriptor)

    def unsafe():
        paths = [path for path in [store, *store.rglob("*")] if "leases" not in path.parts]
        return [
            path.relative_to(store).as_posix()
            for path in paths
            if (path.parent.stat().st_ino, path.name) not in named or path.stat().st_ino not in synced
        ]

    def watching(self, key, data, **options):
        if key in ("zarr.json", "sweep-records/finished.json") and json.loads(data)["attributes"]["complete"]:
            at_risk[key] = unsafe()
        return publish(self, key, data, **options)

    monkeypatch.setattr(os, "fsync", noting)
    monkeypatch.setattr(LocalFolder, "_publish", watching)
    sweep.run(job, store=store, block_size=block_size)
    assert at_risk == {"zarr.json": [], "sweep-records/finished.json": []} and unsafe() == []


@slow
@pytest.mark.parametrize("seed", range(5))
def test_files_that_a_power_cut_has_lost_or_emptied_are_made_again(
    writer, job, block_size, unbroken, store, seed
):
    writer(job, store, "basin/c.1", block_size=block_size).kill()
    rng = np.random.default_rng(seed)
    for path in sorted(path for path in store.rglob("*") if path.is_file() and path.name != "job.json"):
        [Path.unlink, lambda path: path.write_bytes(b""), Path.touch][rng.integers(3)](path)
    execute(load_job(job), Options(store=store))
    xr.testing.assert_identical(sweep.open(store), unbroken)
    assert verify(store) == {}
