"""A store of each format, as first written, stays readable. A newer format is refused."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.engine.blockwise import tasks
from sweep.engine.verification import verify
from sweep.store import read_job, schema
from sweep.store.summary import summarise
from sweep_kernels.device import programs

HERE = Path(__file__).parent


@pytest.fixture
def store(tmp_path):
    shutil.unpack_archive(HERE / "format_1.zip", tmp_path / "old.zarr")
    return tmp_path / "old.zarr"


@pytest.mark.filterwarnings("error")
def test_format_1_opens_whole(store):
    ds = sweep.open(store).load()
    xr.testing.assert_identical(ds, xr.open_zarr(store, chunks=None))
    assert (ds.attrs["sweep_format"], ds.attrs["complete"], len(ds.data_vars)) == (1, 1, 28)
    assert ds["limit"].sizes == {"S": 2, "u": 6, "v": 6} and ds["C"] == 0.41
    assert sweep.labels(ds["regime"]).values.tolist() == ["equilibrium+(0,C)+cycle", "equilibrium+(0,C)"]
    limit = sweep.labels(ds["limit"]).sel(S=0.1379)
    starts = [(0, 0), (0.5, 0), (0.05, 0.69), (0.28, 0.69), (0.5, 0.69)]
    assert [limit.sel(u=u, v=v).item() for u, v in starts] == [
        "(0,0)",
        "(1,0)",
        "(0,C)",
        "equilibrium",
        "cycle",
    ]
    np.testing.assert_allclose(ds["basin_fraction"].sum("attractor"), 1)
    np.testing.assert_allclose(ds["attractor_period"].max(), 193.8, rtol=1e-3)
    assert read_job(ds).model.name == "holling_tanner"
    assert summarise(ds)["starts"] == 72


def assert_identical_but_for_new_classes(ds, want):
    """Flag attributes that are made anew also list the classes that are newer than the store."""
    want = want.copy()
    for name in {"limit", "regime", "attractor_limit"} & set(want):
        xr.testing.assert_identical(sweep.labels(ds[name]), sweep.labels(want[name]))
        flags = {key: own for key, own in ds[name].attrs.items() if key.startswith("flag_")}
        assert set(want[name].attrs["flag_labels"]) <= set(flags["flag_labels"])
        want[name] = want[name].assign_attrs(flags)
    xr.testing.assert_identical(ds, want)


def test_format_1_can_still_be_repaired(store):
    want = sweep.open(store)[["limit", "basin", "regime"]].load()
    shutil.rmtree(store / "basin")
    assert verify(store)["basin/zarr.json"] == "missing"
    assert_identical_but_for_new_classes(sweep.run(store)[list(want)], want)
    assert verify(store) == {}


@pytest.fixture
def released(tmp_path):
    """A store that the release of format 1 wrote. The one above is older, and its census lacks a field."""
    shutil.unpack_archive(HERE / "format_1_cycles.zip", tmp_path / "released.zarr")
    return tmp_path / "released.zarr"


def test_a_finished_store_of_format_1_is_sound_and_not_computed_again(released, monkeypatch):
    monkeypatch.setattr(programs, "_once", None)
    before = sweep.open(released).load()
    assert verify(released) == {}
    xr.testing.assert_identical(sweep.run(released), before)


def test_an_unfinished_store_of_format_1_resumes_from_its_census(released, monkeypatch):
    want = sweep.open(released).load()
    _, *later = sorted(file for file in (released / "sweep-records/blocks").rglob("*") if file.is_file())
    assert len(later) > 1
    for file in later:
        file.unlink()
    monkeypatch.setattr(tasks, "take_tiles", None)
    got = sweep.run(released)
    xr.testing.assert_equal(got[["limit", "basin", "regime"]], want[["limit", "basin", "regime"]])
    xr.testing.assert_allclose(got["attractor_period"], want["attractor_period"])
    assert verify(released) == {}


def test_format_1_is_kept_as_it_is_until_it_is_overwritten(store):
    want = sweep.open(store).load()
    (store / "sweep-records/blocks/1.npz").unlink()
    assert sweep.run(store).attrs["sweep_format"] == 1 and not list(store.glob("*/c.*"))
    new = sweep.run(store, overwrite=True)
    assert new.attrs["sweep_format"] == 2 and not list(store.glob("*/c/*")) and verify(store) == {}
    xr.testing.assert_equal(new[["limit", "basin", "regime"]], want[["limit", "basin", "regime"]])


@pytest.mark.filterwarnings("ignore:::zarr")
def test_format_1_opens_after_a_user_has_appended_to_it(released):
    want = sweep.open(released).load()
    xr.Dataset({"cost": ("x", [1.0, 2, 3])}, attrs={"note": "mine"}).to_zarr(released, mode="a")
    ds = sweep.open(released)
    xr.testing.assert_equal(ds.drop_vars("cost"), want)
    assert (ds.attrs["complete"], ds.attrs["note"]) == (1, "mine") and verify(released) == {}
    next(file for file in (released / "basin/c").rglob("*") if file.is_file()).unlink()
    assert not sweep.open(released).attrs["complete"]
    ds = sweep.run(released)
    assert_identical_but_for_new_classes(ds, want.assign(cost=("x", [1.0, 2, 3])).assign_attrs(note="mine"))


def test_format_2_opens_whole_is_sound_and_is_not_computed_again(store, tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "_once", None)
    shutil.unpack_archive(HERE / "format_2.zip", tmp_path / "two.zarr")
    ds = sweep.open(tmp_path / "two.zarr").load()
    assert (ds.attrs["sweep_format"], ds.attrs["complete"]) == (2, 1)
    assert (ds["regime"].encoding["chunks"], ds["table_full"].encoding["chunks"]) == ((1,), (2,))
    first = sweep.open(store)  # of the same job, but for the last point
    for name in ("limit", "basin", "regime", "basin_fraction", "attractor_period", "equilibrium_state"):
        xr.testing.assert_allclose(ds[name].isel(S=slice(2)), first[name], atol=1e-9)
    assert verify(tmp_path / "two.zarr") == {}
    xr.testing.assert_identical(sweep.run(tmp_path / "two.zarr"), ds)


def test_a_newer_format_is_refused_and_left_alone(store):
    group = json.loads((store / "zarr.json").read_text())
    group["attributes"] = {"sweep_format": schema.FORMAT + 1}
    (store / "zarr.json").write_text(json.dumps(group))
    for use in (
        sweep.open,
        sweep.run,
        verify,
        lambda path: sweep.run("tristable", store=path, overwrite=True),
    ):
        with pytest.raises(sweep.InputError, match="has format 3.*pip install --upgrade"):
            use(store)
    assert json.loads((store / "zarr.json").read_text()) == group


def test_the_manual_names_every_variable():
    named = set(re.findall(r"`(\w+)`", (HERE.parents[1] / "docs/dataset.md").read_text("utf-8")))
    assert named >= {*schema.PER_START, *schema.PER_POINT, *schema.TABULATED}
