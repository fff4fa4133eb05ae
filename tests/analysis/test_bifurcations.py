"""The bifurcations of holling_tanner against closed forms and SciPy, and the datasets that are accepted."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import sweep

A, Q = 0.2, 0.5
E = (1 - A - Q) / 2
FOLD_C, TAKENS_S = (A + E**2) / Q, Q * E / (E + A)


def prey(C):
    return E + np.sqrt(np.maximum(E**2 - (C * Q - A), 0))


def hopf_S(C):
    return prey(C) * (1 - 2 * prey(C) - A) / (prey(C) + A)


def swept(**parameters):
    return sweep.regimes("holling_tanner", dict(A=A, Q=Q) | parameters)


def by_kind(found):
    return dict(iter(found.groupby("kind")))


@pytest.fixture(scope="module")
def plane():
    return swept(C=np.linspace(0.36, 0.46, 11), S=np.linspace(0.09, 0.25, 9))  # C = 0.4 is a grid line


@pytest.fixture(scope="module")
def found(plane):
    return by_kind(sweep.bifurcations(plane))


def test_the_plane_has_one_curve_of_each_kind(found):
    curves = {"hopf", "fold", "transcritical", "homoclinic", "fold_of_cycles"}
    assert set(found) == curves | {"bogdanov_takens", "bautin"}
    assert sorted(index for kind in curves for index in set(found[kind]["curve"].values)) == [0, 1, 2, 3, 4]
    for kind in curves:
        steps = np.diff(found[kind]["S"])
        assert len(steps) >= 8 and (np.all(steps > 0) or np.all(steps < 0)), kind


def test_local_curves_match_the_closed_forms(found):
    np.testing.assert_allclose(found["hopf"]["S"], hopf_S(found["hopf"]["C"]), rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["fold"]["C"], FOLD_C, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found["transcritical"]["C"], A / Q, rtol=0, atol=1e-9)
    takens = found["bogdanov_takens"]
    np.testing.assert_allclose(
        [takens["C"].item(), takens["S"].item()], [FOLD_C, TAKENS_S], rtol=0, atol=1e-9
    )


def drift(C, S, distance):
    """How far one lap moves a start to the right of the focus, by SciPy alone."""

    def rates(t, y):
        u, v = y
        return u * (u + C) * ((1 - u) * (u + A) - Q * v), S * v * (u + A) * (u + C - v)

    def section(t, y):
        return y[1] - prey(C) - C if t > 1 else 1.0

    section.direction, section.terminal = 1, True
    start = prey(C) + distance, prey(C) + C
    lap = solve_ivp(rates, (0, 1e4), start, method="DOP853", rtol=1e-13, atol=1e-15, events=section)
    return lap.y_events[0][0][0] - start[0]


def test_the_neutral_focus_turns_from_attracting_to_repelling_at_the_bautin_point(found):
    C, S = (found["bautin"][name].item() for name in "CS")
    assert pytest.approx(hopf_S(C), abs=1e-9) == S
    below, above = (drift(own, hopf_S(own), 0.002) for own in (C - 2e-5, C + 2e-5))
    assert below < 0 < above


def test_a_strip_two_thousand_times_thinner_than_a_cell():
    found = sweep.bifurcations(swept(C=0.39, S=np.linspace(0.06, 0.135, 30)))
    assert found["kind"].values.tolist() == ["hopf", "fold_of_cycles"]
    fold = found["S"].values[1]
    assert 1e-6 < fold - hopf_S(0.39) < 1.3e-6
    inside, outside = (
        [drift(0.39, S, r) for r in (0.005, 0.03335, 0.06)] for S in (fold - 2e-8, fold + 2e-8)
    )
    assert np.sign(inside).tolist() == [-1, 1, -1] and max(outside) < 0


# From Taylor integration and root finding on the return map.
@pytest.mark.parametrize(
    ("C", "S", "homoclinic", "fold"),
    [
        (0.41, np.geomspace(0.2, 0.1, 7), 0.1312899, 0.1380219),
        (0.43, [0.19, 0.16, 0.2], 0.1769886, 0.1775863),
    ],
)
def test_descending_logarithmic_and_unsorted_axes(C, S, homoclinic, fold):
    found = sweep.bifurcations(swept(C=C, S=S))
    assert found["kind"].values.tolist() == ["homoclinic", "hopf", "fold_of_cycles"]
    np.testing.assert_allclose(found["S"], [homoclinic, hopf_S(C), fold], rtol=0, atol=2e-7)
    assert "curve" not in found and found["C"].item() == C


def test_selections_basin_maps_and_stores_agree(plane, tmp_path):
    starts = dict(u=[0.2, 0.6], v=0.5)
    parameters = dict(A=A, Q=Q, C=plane["C"].values, S=0.25)
    sweep.basins("holling_tanner", parameters, starts, store=tmp_path / "map.zarr")
    renamed = swept(C=xr.DataArray(plane["C"].values, dims="case"), S=0.25)
    for ds in (plane.sel(S=0.25), plane.isel(S=[-1]).transpose(), sweep.open(tmp_path / "map.zarr"), renamed):
        found = sweep.bifurcations(ds)
        assert found["kind"].values.tolist() == ["transcritical", "fold"]
        np.testing.assert_allclose(found["C"], [A / Q, FOLD_C], rtol=0, atol=1e-9)


def test_a_part_of_a_long_axis_without_bifurcations():
    """The node turns into a focus there, which is no bifurcation."""
    part = swept(C=0.37, S=np.linspace(0.2, 8, 300)).isel(S=slice(None, None, 7))
    assert {"stable node", "stable focus"} <= set(sweep.labels(part["equilibrium_type"]).values.ravel())
    assert sweep.bifurcations(part).sizes == {"point": 0}


def test_a_cycle_that_meets_the_extinction_threshold_is_unknown():
    lowest = swept(C=0.37, S=0.06)["cycle_min"].sel(variable="u").item()
    parameters = dict(A=A, Q=Q, C=0.37, S=[0.052, 0.066])
    found = sweep.bifurcations(sweep.regimes("holling_tanner", parameters, extinction_threshold=lowest))
    assert found["kind"].values.tolist() == ["unknown"]
    assert found["S"].item() == pytest.approx(0.06, abs=1e-5)


def test_refusals(plane):
    path = {
        name: xr.DataArray(values, dims="case") for name, values in dict(C=[0.3, 0.35], S=[0.2, 0.3]).items()
    }
    for ds, cause in [
        (plane.isel(C=0, S=0), "need a swept parameter"),
        (swept(Q=[0.4, 0.5], C=[0.3, 0.35], S=[0.2, 0.3]), "one or two swept"),
        (swept(**path), "list of points"),
        (plane.isel(C=0, drop=True), "lost the coordinate C"),
        (plane.sel(S=slice(0.2, 0.1)), "no values of S"),
        (plane.isel(cycle=0), "dimension cycle"),
        (plane[["regime"]], "all its variables"),
        (plane["regime"], "needs a dataset"),
        (plane.assign_attrs(complete=0), "Finish it"),
    ]:
        with pytest.raises(sweep.InputError, match=cause):
            sweep.bifurcations(ds)
    with pytest.raises(sweep.InputError, match="lines"):
        sweep.bifurcations(plane, lines=1)
