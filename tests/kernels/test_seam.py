"""`take_census`, `capture` and `admit`, called as a program written against the manual calls them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from sweep.engine import classify
from sweep.models import resolve_model
from sweep_kernels.capture import capture
from sweep_kernels.census import admit, take_census
from sweep_kernels.planar import capture as planar_capture
from sweep_kernels.planar import circuit, survey
from sweep_kernels.results import FOUND, Kind, no_census
from sweep_kernels.system import Points

MODEL = resolve_model("holling_tanner")
# Two cycles of period 2π/w, at z = ±1.
HOOPS = sweep.Model(
    {"x": "x*(1 - R) - w*y", "y": "y*(1 - R) + w*x", "z": "z - z^3"},
    definitions={"R": "x^2 + y^2"},
    box=dict.fromkeys("xyz", (-2, 2)),
)


def test_arrays_in_and_arrays_out(reference, tristable):
    rows = reference("basins").query("S == 0.1379")
    points = MODEL.points(tristable)
    census = take_census(MODEL.system, points)
    result = capture(MODEL.system, points, census, rows[["u", "v"]].to_numpy()[None])
    names = {0: "equilibrium", 1: "cycle", 5: "(0,C)"}
    codes = classify(MODEL, points, census).attractor_limit[0, result.fate[0]]
    assert [names[code] for code in codes] == list(rows["limit"])
    assert result.fate.dtype == np.int16 and not len(result.found)


def test_starts_beside_the_separatrix_get_the_fates_that_scipy_gives(tristable):
    """The starts are 1e-7 apart. Without the test of doubt, the boundary is misplaced by far more."""
    points = MODEL.points(tristable)
    census = take_census(MODEL.system, points, orbits=True)

    def fates(v):
        return capture(MODEL.system, points, census, np.stack([np.full_like(v, 0.455), v], -1)[None]).fate[0]

    v = np.linspace(0.4, 0.55, 2000)
    edge = v[np.flatnonzero(np.diff(fates(v)))[0]]
    v = edge + np.linspace(-2e-4, 2e-4, 4001)
    (change,) = np.flatnonzero(np.diff(fates(v)))

    def rates(t, state):
        (u, v), (A, C, Q, S) = state, tristable.values()
        return u * (u + C) * ((1 - u) * (u + A) - Q * v), S * v * (u + A) * (u + C - v)

    pair = v[change : change + 2]
    prey = [
        solve_ivp(rates, (0, 2e4), [0.455, own], "DOP853", rtol=1e-12, atol=1e-14).y[0, -1] for own in pair
    ]
    dies = census.attractors.lost[0, fates(pair), 0]
    assert dies.tolist() == [own < 1e-3 for own in prey] and dies.sum() == 1


def test_calls_that_cut_through_points_change_no_fate(tristable):
    points = MODEL.points(tristable | dict(S=[0.12, 0.1379, 0.2]))
    census = take_census(MODEL.system, points, orbits=True)
    starts = np.random.default_rng(0).uniform(0, 1, (3, 100_003, 2))
    assert starts[..., 0].size > planar_capture.STARTS
    together = capture(MODEL.system, points, census, starts).fate
    np.testing.assert_array_equal(
        together[2], capture(MODEL.system, points[[2]], census[[2]], starts[[2]]).fate[0]
    )


def test_a_section_that_outgrows_its_table_is_surveyed_again(monkeypatch):
    """Just short of a homoclinic loop, the jump of the return map takes some tens of samples to place."""
    sizes, surveyed = [], survey._surveyed
    monkeypatch.setattr(survey, "_surveyed", lambda *given: sizes.append(given[3]) or surveyed(*given))
    census = take_census(MODEL.system, MODEL.points(dict(A=0.2, C=0.405, Q=0.5, S=[0.11709, 0.117092, 0.2])))
    assert sizes == list(survey.TABLE_SIZES[:2])
    assert census.cycles.stable.sum(-1).tolist() == [0, 1, 0] and not census.undecided.any()


def test_the_abridged_survey_of_a_regime_map_finds_all_that_the_full_one_does(tristable):
    random = np.random.default_rng(0)
    ranges = dict(A=(0.15, 0.25), C=(0.3, 0.5), Q=(0.45, 0.55), S=(0.02, 0.25))
    scattered = MODEL.points({name: random.uniform(*ends, 400) for name, ends in ranges.items()})
    points = Points.concatenate([scattered, MODEL.points(tristable | dict(S=np.linspace(0.13, 0.145, 100)))])
    full, abridged = (take_census(MODEL.system, points, sets=sets) for sets in (True, False))
    assert full.cycles.stable.any() and np.any(~np.isnan(full.cycles.period) & ~full.cycles.stable)
    expected = full.replace(sets=abridged.sets).to_arrays()
    for name, values in abridged.to_arrays().items():
        np.testing.assert_array_equal(values, expected[name], name)


def test_the_host_does_not_wait_on_each_pass_of_the_survey(monkeypatch, tristable):
    """It waits once for the news of each call that flies laps."""
    waits, surveyed = [], survey._surveyed

    def counted(*given):
        with monkeypatch.context() as patch:
            patch.setattr(circuit, "count_work", waits.append)
            return surveyed(*given)

    monkeypatch.setattr(survey, "_surveyed", counted)
    census = take_census(MODEL.system, MODEL.points(tristable))
    assert census.cycles.stable.sum() == 1 and len(waits) == 1


@pytest.mark.slow
def test_attractors_that_captures_find_are_admitted_once():
    points = HOOPS.points(dict(w=[1.0, 2.0]))
    starts = np.random.default_rng(0).uniform(-2, 2, (2, 40, 3))
    empty = no_census(2, 3)
    results = [capture(HOOPS.system, points, empty, half) for half in np.split(starts, 2, 1)]
    found = type(results[0].found).concatenate([result.found for result in results])
    census, entry = admit(HOOPS.system, points, empty, found, orbits=True)
    assert len(found) == 8 and (census.attractors.kind == Kind.CYCLE).sum(-1).tolist() == [2, 2]
    np.testing.assert_allclose(census.cycles.period, [[2 * np.pi] * 2, [np.pi] * 2], rtol=1e-8)
    np.testing.assert_allclose(np.hypot(*census.cycles.orbit[..., :2].T), 1, atol=1e-5)
    entries = entry[results[0].fate - FOUND]
    np.testing.assert_allclose(
        np.take_along_axis(census.attractors.state[..., 2], entries, 1), np.sign(starts[:, :20, 2])
    )


@pytest.mark.slow
def test_multipliers_are_exact_however_small():
    """Both rates across the cycle are -2, so the multiplier is exp(-4π/w): down to 1e-109 here."""
    w = np.array([0.05, 1, 50])
    census = take_census(HOOPS.system, HOOPS.points(dict(w=w)), sets=False)
    np.testing.assert_allclose(np.log(census.cycles.multiplier), np.outer(-4 * np.pi / w, [1, 1]), rtol=1e-6)


@pytest.mark.slow
def test_a_point_has_one_census_whatever_else_is_in_the_call():
    points = HOOPS.points(dict(w=[0.7, 1.3, 2.9]))
    together, alone = (take_census(HOOPS.system, own).to_arrays() for own in (points, points[[1]]))
    for name, values in alone.items():
        np.testing.assert_array_equal(together[name][1], values[0], err_msg=name)
