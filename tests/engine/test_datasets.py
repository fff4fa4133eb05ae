"""What a run returns, against closed forms and against itself run in other ways."""

import gc
import json
import re
import weakref

import diffrax
import jax
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.engine import devices, options
from sweep.job import load_job
from sweep.store import parameter_dims, pieces, read_job, reading, start_dims

TRISTABLE = dict(A=0.2, C=0.41, Q=0.5, S=0.1379)


def test_the_tables_hold_the_closed_forms(unbroken):
    ds, (A, C, Q, _) = unbroken, TRISTABLE.values()
    assert sweep.labels(ds["regime"]).values.tolist() == ["equilibrium+(0,C)+cycle", "equilibrium+(0,C)"]
    assert ds["n_interior_equilibria"].values.tolist() == [2, 2]
    assert ds["n_stable_cycles"].values.tolist() == [1, 0]
    assert sweep.labels(ds["attractor_limit"]).values.tolist() == [
        ["equilibrium", "(0,C)", "cycle", "(0,0)", "(1,0)"],
        ["equilibrium", "(0,C)", "", "(0,0)", "(1,0)"],
    ]
    assert ds["attractor_interior"][0].values.tolist() == [True, True, True, False, False]
    u = np.roots([1, -(1 - A - Q), C * Q - A]).max()
    np.testing.assert_allclose(ds["attractor_state"][1, [0, 1, 4]], [[u, u + C], [0, C], [1, 0]], atol=1e-9)
    assert ds["attractor_lost"].sel(variable="u")[0].values.tolist() == [False, True, False, True, False]
    stable = ds.isel(S=0).isel(cycle=ds["cycle_stable"][0].values).squeeze("cycle")
    assert stable["cycle_period"] == stable["attractor_period"][2]
    np.testing.assert_allclose(stable["cycle_orbit"].max("orbit_sample"), stable["cycle_max"], rtol=1e-2)
    growth = ds["equilibrium_eigenvalues"].sel(part="real").isel(eigenvalue=0)
    types = sweep.labels(ds["equilibrium_type"])
    assert ((growth < 0) == types.str.startswith("stable")).all()


def test_limit_basin_and_shares_tell_one_story(unbroken):
    for ds in (unbroken.isel(S=0), unbroken.isel(S=1)):
        basin, limit = ds["basin"].values, sweep.labels(ds["limit"]).values
        assert (basin >= 0).all()
        assert (sweep.labels(ds["attractor_limit"]).values[basin] == limit).all()
        shares = np.bincount(basin.ravel(), minlength=5) / basin.size
        np.testing.assert_array_equal(ds["basin_fraction"].fillna(0), shares)
        assert limit[0, 0] == "(0,0)"
        assert set(limit[0, 1:]) == {"(0,C)"} and set(limit[1:, 0]) == {"(1,0)"}


def test_an_attractor_of_a_face_is_listed_only_if_a_start_ends_on_it():
    ds = sweep.basins("holling_tanner", TRISTABLE, dict(u=0.9, v=0.9))
    assert sweep.labels(ds["attractor_limit"]).values.tolist() == ["equilibrium", "(0,C)", "cycle"]
    assert ds["limit"].dims == () and ds["basin_fraction"].sum() == 1
    assert (ds["u"], ds["S"]) == (0.9, 0.1379)


@pytest.mark.filterwarnings("error")
def test_memory_disk_and_plain_xarray_agree(job, block_size, unbroken, store):
    stored = sweep.run(job, store=store, block_size=block_size)
    for other in (
        stored,
        sweep.open(store, chunks={}),
        xr.open_zarr(store),
        xr.open_zarr(store, consolidated=False),
    ):
        xr.testing.assert_identical(other, unbroken)
    assert {k: v.dtype for k, v in stored.variables.items()} == {
        k: v.dtype for k, v in unbroken.variables.items()
    }
    assert read_job(stored) == read_job(unbroken) == load_job(job)
    assert (parameter_dims(stored), start_dims(stored)) == (("S",), ("u", "v"))
    assert json.loads(stored.attrs["devices"]) == [devices.device_name(jax.devices()[0])]
    for variable in stored.data_vars.values():
        assert re.fullmatch(r"[\w ]*", variable.attrs.get("flag_meanings", ""), re.ASCII)


@pytest.mark.parametrize("size", [11, 100, None])
def test_the_block_size_changes_nothing(job, unbroken, size):
    xr.testing.assert_equal(sweep.run(job, block_size=size), unbroken)


@pytest.mark.parametrize("size", [48, 192])
def test_batches_for_an_accelerator_change_nothing(job, unbroken, monkeypatch, size):
    monkeypatch.setattr(devices, "batch_size", lambda device: 3)
    monkeypatch.setattr(devices, "thread_count", lambda found: 1)
    xr.testing.assert_equal(sweep.run(job, block_size=size), unbroken)
    monkeypatch.setitem(options.TILE_SIZE, True, 1)
    xr.testing.assert_equal(sweep.run(job, block_size=size), unbroken)


def test_a_list_of_points_keeps_its_labels_and_its_own_starts(store):
    site = {"site": ["Åland", "Skye"]}
    S = xr.DataArray([0.1379, 0.2], site)
    ds = sweep.basins(
        "holling_tanner", TRISTABLE | {"S": S}, dict(u=xr.DataArray([0, 0.5], site), v=0), store=store
    )
    assert ds["limit"].dims == ("site",)
    assert sweep.labels(ds["limit"]).to_series().to_dict() == {"Åland": "(0,0)", "Skye": "(1,0)"}
    assert ds["S"].sel(site="Skye") == 0.2


def test_a_regime_map_is_the_basin_map_without_its_starts(unbroken, store):
    ds = sweep.regimes("holling_tanner", TRISTABLE | {"S": [0.1379, 0.2]}, store=store)
    assert not {"limit", "basin", "basin_fraction", "cycle_orbit"} & set(ds)
    xr.testing.assert_equal(ds, unbroken[list(ds)].isel(attractor=slice(3)))


def test_a_table_with_nothing_in_it_has_one_unused_entry():
    ds = sweep.regimes("holling_tanner", dict(A=0.2, C=0.6, Q=0.5, S=0.2))
    assert sweep.labels(ds["regime"]).item() == "(0,C)"
    assert ds.sizes["cycle"] == 1 and ds["cycle_period"].isnull().all()


def test_pieces_cover_a_variable_in_whole_chunks(job, block_size, unbroken, store, monkeypatch):
    monkeypatch.setattr(reading, "PIECE", 100)
    rebuilt, sizes = np.full(unbroken["limit"].shape, -1), []
    for region, values in pieces(sweep.run(job, store=store, block_size=block_size)["limit"]):
        rebuilt[tuple(region.values())] = values
        sizes.append(values.size)
    assert sizes == [2 * block_size] * 4
    np.testing.assert_array_equal(rebuilt, unbroken["limit"])


def test_pages_change_nothing_and_a_chunk_is_one_file(job, block_size, unbroken, store, monkeypatch):
    monkeypatch.setitem(options.TILE_SIZE, True, 1)
    monkeypatch.setattr(options, "MOST_PAGES", 1)
    ds = sweep.run(job, store=store, block_size=block_size)
    xr.testing.assert_equal(ds, unbroken)
    files = {name: len(list((store / name).rglob("*"))) - 1 for name in ("limit", "regime", "cycle_orbit")}
    assert files == {"limit": 8, "regime": 2, "cycle_orbit": 1}


@pytest.mark.parametrize(
    "solver", [diffrax.KenCarp3(), diffrax.SemiImplicitEuler(), diffrax.HalfSolver(diffrax.Sil3())]
)
def test_a_solver_for_split_equations_is_refused(job, store, solver):
    with pytest.raises(sweep.InputError, match="several terms.*Kvaerno5"):
        sweep.run(job, store=store, solver=solver)
    assert not store.exists()


def test_progress_counts_every_start(job, block_size):
    seen = []
    sweep.run(job, block_size=block_size, progress=seen.append)
    last = {now.stage: (now.done, now.total) for now in seen if now.total}
    assert last == {"census": (2, 2), "capture": (384, 384), "tables": (9, 9)}


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (dict(block_size=0), "at least 1"),
        (dict(block_size=2.5), "whole number"),
        (dict(block_size=2**40), "at most"),
        (dict(workers=-1), "at least 1"),
        (dict(workers=2, client="tcp://127.0.0.1:1"), "not both"),
        (dict(client=3), "distributed.Client"),
        (dict(device="GPU"), "Did you mean 'gpu'"),
        (dict(shard="3/2"), "I/N"),
        (dict(shard="0/0"), "I/N"),
        (dict(shard=(1, 2), overwrite=True), "erase the work"),
        (dict(overwrite="no"), "True or False"),
        (dict(progress="bar"), "or a function"),
        (dict(blocksize=10), "Did you mean 'block_size'"),
        (dict(solver="tsit5"), "Did you mean 'Tsit5'"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(job, store, option, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(job, store=store, **option)
    assert not store.exists()


def test_more_refusals(job):
    with pytest.raises(sweep.InputError, match="same `store`"):
        sweep.run(job, shard="1/2")
    with pytest.raises(sweep.InputError, match="sweep.regimes"):
        sweep.basins("holling_tanner", TRISTABLE, {})
    with pytest.raises(sweep.InputError, match="larger --block-size"):
        sweep.run("atlas", block_size=1)
    with pytest.raises(sweep.InputError, match="Write it to disk"):
        axis = np.linspace(0.1, 1, 10**4)
        sweep.basins("holling_tanner", TRISTABLE | {"S": axis}, dict(u=axis, v=axis))
    with pytest.raises(sweep.InputError, match="Cannot use"):
        sweep.run(job, store="nosuchprotocol://out.zarr")


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_a_missing_gpu_is_an_error_with_the_install_line(job, store):
    with pytest.raises(sweep.InputError, match=re.escape('pip install "omega-sweep[cuda]"')):
        sweep.run(job, store=store, device="gpu")
    assert not store.exists()


@pytest.mark.gpu
@pytest.mark.skipif(jax.default_backend() != "gpu", reason="there is no GPU")
def test_a_gpu_gives_the_labels_of_the_cpu(job):
    gpu, cpu = (sweep.run(job, device=device) for device in ("gpu", "cpu"))
    xr.testing.assert_equal(gpu[["limit", "basin", "regime"]], cpu[["limit", "basin", "regime"]])
    assert all(name.startswith("gpu") for name in json.loads(gpu.attrs["devices"]))


def test_a_map_is_freed_as_soon_as_it_is_dropped():
    """The collector of cycles seldom runs, so a notebook would otherwise keep every map that it has made."""
    gc.disable()
    try:
        result = sweep.regimes("holling_tanner", dict(A=0.2, C=0.41, Q=0.5, S=[0.1379, 0.2]))
        table = weakref.ref(result["equilibrium_state"].values)
        assert table() is not None
        del result
        assert table() is None
    finally:
        gc.enable()
