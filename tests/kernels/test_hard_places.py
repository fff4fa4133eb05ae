"""The census where finite simulations mislead, against Taylor integration."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.models import resolve_model
from sweep_kernels.census import take_census

slow = pytest.mark.slow

COUNTS = ["n_interior_equilibria", "n_stable_cycles", "n_unstable_cycles"]
MODELS = [
    "holling_tanner",
    pytest.param("sigmoid_leslie_gower", marks=slow),
    pytest.param("allee_holling_tanner", marks=slow),
]


def census_of(rows, model):
    names = resolve_model(model).parameters
    ds = sweep.regimes(model, {name: xr.DataArray(rows[name].to_numpy(), dims="point") for name in names})
    assert sweep.labels(ds["regime"]).values.tolist() == list(rows["regime"])
    np.testing.assert_array_equal(ds[COUNTS].to_dataarray().T, rows[COUNTS])
    return ds


@pytest.mark.parametrize("model", MODELS)
def test_the_published_figures_and_their_cycles(reference, model):
    """They hold laps of 1e4 to 5e7 time units, CQ = A, C = 0, weak foci and pairs of close cycles."""
    rows, cycles = reference("portraits").query("model == @model"), reference("cycles")
    ds = census_of(rows, model)
    assert ds["cycle_period"].count() > 0
    for point, case in enumerate(rows["case"]):
        want = cycles[cycles["case"] == case]
        got = ds.isel(point=point, cycle=slice(len(want)))
        assert got["cycle_stable"].values.tolist() == list(want["stable"]), case
        np.testing.assert_allclose(got["cycle_period"], want["period"], rtol=1e-4, err_msg=case)
        np.testing.assert_allclose(got["cycle_multiplier"], want["multiplier"], atol=2e-4, err_msg=case)
        np.testing.assert_allclose(got["cycle_min"].sel(variable="u"), want["min_u"], rtol=1e-3, err_msg=case)


@pytest.mark.parametrize("model", MODELS)
def test_random_points_near_the_hopf_surface(reference, model):
    rows = reference("regimes").query("model == @model")
    assert len(rows) > 20
    census_of(rows, model)


def test_on_either_side_of_the_homoclinic_loop_the_hopf_point_and_the_fold_of_cycles():
    homoclinic, hopf, fold = 0.1170910, 0.12877802, 0.1289250  # by Taylor integration
    S = np.add.outer([homoclinic, hopf, fold], [-1e-6, 1e-6]).ravel()
    ds = sweep.regimes("holling_tanner", dict(A=0.2, C=0.405, Q=0.5, S=S))
    assert ds["n_stable_cycles"].values.tolist() == [0, 1, 1, 1, 1, 0]
    assert ds["n_unstable_cycles"].values.tolist() == [0, 0, 0, 1, 1, 0]
    assert not any("undecided" in regime for regime in sweep.labels(ds["regime"]).values)


@pytest.mark.parametrize(("Q", "attracts"), [(0.5, False), (0.875, True)])
def test_at_CQ_equal_to_A_the_quadratic_term_decides(limits, Q, attracts):
    """Near (0,C) the prey obey u' = C(1 - A - Q)u²."""
    parameters = dict(A=0.25 * Q, C=0.25, Q=Q, S=0.5)
    got = limits("holling_tanner", parameters, [(1e-12, 0.25), (1e-4, 0.3), (0.5, 0.5), (1e-3, 1)])
    assert got == ["(0,C)" if attracts else "equilibrium"] * 4


def test_slow_predators_make_a_relaxation_cycle():
    """For small S the lap is two crawls along the prey's nullclines, so its period grows as 1/S."""
    S = np.array([1e-3, 1e-4, 1e-5])
    ds = sweep.regimes("holling_tanner", dict(A=0.1, C=0.05, Q=0.9, S=S))
    assert sweep.labels(ds["regime"]).values.tolist() == ["cycle"] * 3
    scaled = ds["cycle_period"].squeeze().values * S
    assert scaled[2] == pytest.approx(scaled[1], rel=0.02)
    # The prey crash where the predators pass the top of their nullcline.
    assert ds["cycle_max"].sel(variable="v")[-1].item() == pytest.approx(0.55**2 / 0.9, rel=2e-3)


def test_a_stiff_oscillator_has_one_cycle_and_a_whole_orbit_where_its_section_cuts_a_slow_branch():
    """Van der Pol's in Liénard's form. The period is Dorodnitsyn's, and x swings between -2 and 2."""
    model = sweep.Model({"x": "mu*(x - x^3/3 - y)", "y": "x/mu"}, box={"x": (-3, 3), "y": (-2, 2)})
    mu = np.geomspace(100, 1e5, 120)
    census = take_census(model.system, model.points(dict(mu=mu)), orbits=True)
    assert not census.undecided.any() and np.all(np.isfinite(census.cycles.period).sum(-1) == 1)
    period = (3 - 2 * np.log(2)) * mu + 7.0143 * mu ** (-1 / 3)
    np.testing.assert_allclose(census.cycles.period[:, 0], period, rtol=5e-4)
    np.testing.assert_allclose(np.ptp(census.cycles.orbit[:, 0, :, 0], axis=1), 4, rtol=2e-3)


@pytest.mark.parametrize(
    ("case", "label", "share"),
    [
        ("mbe2019 fig 9", "(0,C)", 1),
        ("mbe2019 fig 15", "(0,C)", 0.194),
        ("mbe2019 fig 18", "(0,C)", 1),
        pytest.param("ijcm2015 fig 6", "(0,0)", 0.2856, marks=slow),
        pytest.param("ijcm2015 fig 7", "(0,0)", 1, marks=slow),
    ],
)
def test_a_threshold_turns_deep_dips_into_extinctions(portrait, case, label, share):
    """The shares were computed by Taylor integration."""
    starts = dict.fromkeys("uv", np.linspace(0.01, 1, 50))
    ds = sweep.basins(*portrait(case), starts, extinction_threshold=3e-3)
    assert (sweep.labels(ds["limit"]) == label).mean() == pytest.approx(share, abs=0.003)
    assert label in sweep.labels(ds["regime"]).item()
    assert label not in sweep.labels(sweep.regimes(*portrait(case))["regime"]).item()


@pytest.mark.parametrize(("factor", "regime"), [(0.99, "(0,C)+cycle"), (1.01, "(0,C)")])
def test_a_cycle_lives_while_its_lowest_point_is_above_the_threshold(portrait, factor, regime):
    ds = sweep.regimes(*portrait("mbe2019 fig 17"), extinction_threshold=factor * 0.0065889)
    assert sweep.labels(ds["regime"]).item() == regime


def test_a_start_below_the_threshold_is_on_the_axis(limits, tristable):
    starts = [(0.5, 1e-3), (1e-3, 0.5), (1e-3, 1e-3)]
    assert limits("holling_tanner", tristable, starts, extinction_threshold=3e-3) == [
        "(1,0)",
        "(0,C)",
        "(0,0)",
    ]
