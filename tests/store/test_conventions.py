"""Other programs read the dataset as it is meant."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.engine import options

CODED = ("limit", "regime", "attractor_limit", "equilibrium_type")
PLANE = dict(A=0.2, Q=0.5, C=0.41, S=[0.1379, 0.2])


@pytest.fixture(params=["format_1.zip", "format_2.zip"])
def stored(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(request.param), tmp_path / "map.zarr")
    return sweep.open(tmp_path / "map.zarr")


def test_netcdf_keeps_everything_and_flags_have_their_variables_type(stored, tmp_path):
    stored.to_netcdf(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as read:
        xr.testing.assert_identical(read, stored)
        for ds in (stored, read):
            for name in CODED:
                key = "flag_masks" if name == "regime" else "flag_values"
                assert ds[name].attrs[key].dtype == ds[name].dtype


def test_a_finished_regime_has_one_bit_for_each_class(stored):
    attrs = stored["regime"].attrs
    assert "flag_values" not in attrs
    assert dict(zip(attrs["flag_labels"], attrs["flag_masks"], strict=True))["cycle"] == 1 << 1


@pytest.fixture
def half(tmp_path, monkeypatch):
    """A regime map whose first point has a cycle, and whose second is pending."""
    monkeypatch.setitem(options.TILE_SIZE, True, 1)
    ds = sweep.regimes("holling_tanner", PLANE, store=tmp_path / "half.zarr", shard="0/2")
    assert ds["regime"].values[1] == -1
    return [ds, *(xr.open_zarr(tmp_path / "half.zarr", consolidated=listed) for listed in (True, False))]


def test_a_pending_regime_has_no_class_by_the_rule_of_cf(half):
    for ds in half:
        regime = ds["regime"]
        is_set = regime.values[:, None] & regime.attrs["flag_masks"] == regime.attrs["flag_values"]
        words = np.array(regime.attrs["flag_meanings"].split())
        assert [words[row].tolist() for row in is_set] == [["equilibrium", "prey_extinct", "cycle"], []]
        assert sweep.labels(regime).values.tolist() == ["equilibrium+(0,C)+cycle", "pending"]


@pytest.mark.slow
def test_a_pending_regime_has_no_class_in_cf_xarray(half):
    pytest.importorskip("cf_xarray")
    for ds in half:
        assert (ds["regime"].cf == "cycle").values.tolist() == [True, False]
        assert not ds["regime"].cf.flags.isel(S=1).to_dataarray().any()


def test_coordinates_carry_the_models_words(tmp_path):
    model = sweep.Model(
        {"x": "r - x"}, box={"x": (0, 2)}, long_names={"r": "supply", "x": "stock"}, units={"r": "kg/day"}
    )
    job = model, dict(r=[1, 2]), dict(x=0.5)
    ds = sweep.basins(*job, store=tmp_path / "map.zarr", shard="0/2")  # whose share is empty
    assert (ds["r"].attrs, ds["x"].attrs) == (
        {"long_name": "supply", "units": "kg/day"},
        {"long_name": "stock"},
    )
