"""An attractor keeps its index, and one that the census missed gets one."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.engine import options
from sweep.engine.finishing.branches import branch_indices
from sweep.engine.verification import verify
from sweep.store import Basin


def indices(shape, point, x, interior=None):
    interior = np.ones(len(point), bool) if interior is None else np.array(interior)
    return branch_indices(shape, np.array(point), np.array(x, float).reshape(len(point), -1), interior)


def test_a_survivor_keeps_its_index_and_a_newcomer_takes_a_free_one():
    #            point 0    1       2    3
    point, x = [0, 0, 1, 1, 2, 3, 3], [0, 1, 0.1, 1.1, 1.2, 1.3, 5]
    assert indices([4], point, x).tolist() == [0, 1, 0, 1, 1, 1, 0]


def test_attractors_that_drift_together_are_not_swapped():
    # The nearest neighbour of both is the same one; the least sum of squares keeps their order.
    assert indices([2], [0, 0, 1, 1], [0, 1, 0.8, 1.8]).tolist() == [0, 1, 0, 1]


def test_the_end_of_a_row_is_no_neighbour_of_the_next_row():
    assert indices([2, 2], [1, 1, 2], [0, 1, 1]).tolist() == [0, 1, 0]


def test_attractors_of_the_interior_choose_first():
    assert indices([1], [0, 0], [0, 1], [False, True]).tolist() == [1, 0]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(1, 4), max_size=3), st.integers(0, 2**16))
def test_indices_differ_at_a_point_and_ignore_the_order_of_members(shape, seed):
    rng = np.random.default_rng(seed)
    point = np.repeat(np.arange(int(np.prod(shape))), rng.integers(1, 4, int(np.prod(shape))))
    x, order = rng.random((len(point), 2)), rng.permutation(len(point))
    found = indices(shape, point, x)
    assert len(set(zip(point, found, strict=True))) == len(point)
    assert (indices(shape, point[order], x[order]) == found[order]).all()


def cusp(reach=3):
    """Sinks at the outer roots of a + b x + c x³, if c < 0."""
    return sweep.Model({"x": "a + b*x + c*x^3", "y": "-y"}, box={"x": (-reach, reach), "y": (-1, 1)})


@pytest.mark.slow
def test_both_branches_of_a_hysteresis_loop_keep_their_indices(monkeypatch):
    a = np.linspace(-1, 1, 21)
    job = cusp(), dict(a=a, b=1, c=-1), dict(x=[-2, 2], y=0.5)
    ds = sweep.basins(*job)
    x, fold = ds["attractor_state"].sel(variable="x"), 2 / 27**0.5
    assert ((x[:, 0] < 0).values == (a < fold)).all() and ((x[:, 1] > 0).values == (a > -fold)).all()
    np.testing.assert_array_equal(ds["basin"], np.stack([a > fold, a > -fold], axis=1))
    monkeypatch.setitem(options.TILE_SIZE, True, 4)
    xr.testing.assert_equal(sweep.basins(*job, block_size=6), ds)


@pytest.mark.slow
def test_round_a_cusp_each_sheet_has_one_index_where_they_coexist():
    ds = sweep.regimes(cusp(), dict(a=np.linspace(-1, 1, 14), b=np.linspace(-0.9, 2, 12), c=-1))
    x = ds["attractor_state"].sel(variable="x")
    both = 4 * ds["b"] ** 3 > 27 * ds["a"] ** 2
    assert ds.sizes["attractor"] == 2 and (x.count("attractor") == 1 + both).all()
    assert (x[..., 0] < x[..., 1]).sum() == both.sum() > 20


@pytest.mark.filterwarnings("ignore:2 of 2 parameter points")  # the box holds no attractor
@pytest.mark.slow
def test_an_attractor_outside_the_box_enters_the_table(store):
    job = cusp(reach=0.1), dict(a=0, b=[400, 900], c=-1), dict(x=[-50, -0.05, 0, 0.05, 50], y=[-0.5, 0.5])
    ds = sweep.basins(*job)
    np.testing.assert_allclose(ds["attractor_state"].sel(variable="x"), [[-20, 20], [-30, 30]], rtol=1e-6)
    assert (ds["basin"] == xr.DataArray([0, 0, Basin.RESTING, 1, 1], dims="x")).all()
    assert (sweep.labels(ds["limit"]) == "equilibrium").all()
    xr.testing.assert_allclose(sweep.basins(*job, block_size=4, store=store), ds)
    assert verify(store) == {}


def test_a_start_on_a_saddles_stable_manifold_is_in_no_basin():
    ds = sweep.basins(cusp(), dict(a=0, b=1, c=-1), dict(x=[-1, 0, 1], y=0))
    assert ds["basin"].values.tolist() == [0, Basin.RESTING, 1]
    assert (sweep.labels(ds["limit"]) == "equilibrium").all()
    assert ds["basin_fraction"].sum() == 2 / 3


def test_what_is_not_settled_is_warned_of_at_the_callers_line():
    with pytest.warns(sweep.UndecidedWarning, match="1 of 2 parameter points") as caught:
        model = sweep.Model({"x": "sqrt(x - a) - x"}, box={"x": (-1, 1)})
        ds = sweep.regimes(model, dict(a=[0.5, -5]))  # a flow to where the rate is not real, and a sink
    assert caught[0].filename == __file__
    assert sweep.labels(ds["regime"]).str.contains("undecided").values.tolist() == [True, False]


def test_divergence_is_counted_and_enters_the_regime():
    ds = sweep.basins(cusp(), dict(a=0, b=-1, c=1), dict(x=[-2, -0.5, 0.5, 2], y=0.5))
    assert sweep.labels(ds["limit"]).values.tolist() == ["diverged", "equilibrium", "equilibrium", "diverged"]
    assert ds["basin"].values.tolist() == [Basin.DIVERGED, 0, 0, Basin.DIVERGED]
    assert (ds["diverged_fraction"], ds["undecided_fraction"]) == (0.5, 0)
    assert sweep.labels(ds["regime"]).item() == "equilibrium+diverged"


def test_a_map_with_no_attractor_anywhere_has_one_blank_entry():
    saddle = sweep.Model({"x": "y", "y": "a*x"}, box=dict.fromkeys("xy", (-1, 1)))
    ds = sweep.regimes(saddle, dict(a=[1.0, 2.0]))
    assert sweep.labels(ds["regime"]).values.tolist() == ["diverged", "diverged"]
    assert ds["attractor_limit"].values.tolist() == [[-1], [-1]]
