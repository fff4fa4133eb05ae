"""Conserved sums, and the box that a regime map finds for itself."""

import numpy as np
import pytest

import sweep
from sweep.job import Job

SIRS = {"S": "-b*S*I + w*R", "I": "b*S*I - I", "R": "I - w*R"}
BOX = {state: (0, 3) for state in "SIR"}


def sinks(ds):
    return ds["attractor_state"].where(ds["attractor_interior"]).max("attractor").values


def test_a_total_is_a_parameter_and_the_epidemic_has_its_threshold():
    model = sweep.Model(SIRS, totals={"N": "S + I + R"}, box={"S": (0, "N"), "I": (0, "N")})
    assert model.states == ("S", "I") and "N" in model.parameters
    assert sweep.Model.from_dict(model.to_dict()) == model
    ds = sweep.regimes(model, dict(b=2, w=0.25, N=[0.3, 1, 3]))
    np.testing.assert_allclose(sinks(ds), [[0.3, 0], [0.5, 0.1], [0.5, 0.5]], atol=1e-9)


def test_the_corner_of_the_box_beyond_a_total_is_not_taken_for_a_leak(recwarn):
    rates = {"S": "R - S*I", "E": "S*I - E", "I": "E - I", "R": "I - R"}
    Job.create(sweep.Model(rates, totals={"N": "S + E + I + R"}), dict(N=3))
    assert not recwarn.list


def test_a_sum_that_is_not_conserved_is_refused():
    model = sweep.Model(SIRS | {"R": "I - 2*w*R"}, totals={"N": "S + I + R"}, box={"S": (0, 1), "I": (0, 1)})
    with pytest.raises(sweep.InputError, match=r"do not conserve N = S \+ I \+ R"):
        Job.create(model, dict(b=2, w=0.25, N=1))


def test_a_weighted_law_is_found_and_named():
    model = sweep.Model({"A": "2*(B - k*A^2)", "B": "k*A^2 - B"}, box={"A": (0, 1), "B": (0, 1)})
    with pytest.warns(sweep.InputWarning, match=r'totals=\{"N": "A \+ 2\*B"\}'):
        Job.create(model, dict(k=3))


def test_a_law_whose_weights_are_parameters_is_found():
    """In a closed culture, the cells and the nutrient that they are made of add up."""
    rates = {"R": "(m - R/(1 + R))*X/e", "X": "(R/(1 + R) - m)*X"}
    model = sweep.Model(rates, box=dict.fromkeys(rates, (0, 1)))
    assert model.system.conserving
    with pytest.warns(sweep.InputWarning, match=r"weights change.*such as R \+ 4\*X\."):
        Job.create(model, dict(m=0.2, e=[0.25, 0.5]))
    reduced = sweep.Model(rates, totals={"T": "X/e + R"}, box={"X": (0, 1)})
    assert not Job.create(reduced, dict(m=0.2, e=[0.25, 0.5], T=1)).model.system.conserving


PLANKTON = {
    "N": "-V*N/(1 + N)*P + 0.1*P + 0.2*Z + 0.45*(1 - exp(-P))*Z",
    "P": "V*N/(1 + N)*P - 0.1*P - 1.5*(1 - exp(-P))*Z",
    "Z": "1.05*(1 - exp(-P))*Z - 0.2*Z",
}


def test_the_state_that_is_worked_out_had_better_be_no_population():
    with pytest.warns(sweep.InputWarning, match=r'totals=\{"total": "P \+ Z \+ N"\}'):
        Job.create(sweep.Model(PLANKTON, box=dict.fromkeys("NPZ", (0, 1))), dict(V=1))
    with pytest.warns(sweep.InputWarning, match=r"Z is worked out .* is a population.* Name N last"):
        Job.create(sweep.Model(PLANKTON, totals={"T": "N + P + Z"}), dict(V=1, T=1))


@pytest.mark.slow
def test_closed_plankton_come_back_from_any_depth():
    ds = sweep.regimes(sweep.Model(PLANKTON, totals={"T": "P + Z + N"}), dict(V=[0.2, 1, 2], T=[3, 6, 10]))
    assert (sweep.labels(ds["regime"]) == "cycle").all()


def test_a_conserved_difference_begins_with_its_positive_term():
    model = sweep.Model({"A": "1 - A*B", "B": "1 - A*B"}, box={"A": (0, 2), "B": (0, 2)})
    with pytest.warns(sweep.InputWarning, match=r'totals=\{"N": "A - B"\}'):
        Job.create(model, {})


CASES = {"S": "0.1*(1 - S) - b*S*I", "I": "b*S*I - 1.1*I", "C": "b*S*I"}


def test_a_state_that_only_accumulates_is_named():
    with pytest.warns(sweep.InputWarning, match=r"No rate depends on C\."):
        Job.create(sweep.Model(CASES, box=dict.fromkeys(CASES, (0, 1))), dict(b=2))


@pytest.mark.slow
def test_the_cases_of_a_disease_grow_without_bound_only_where_it_is_endemic():
    model = sweep.Model(CASES, box=dict.fromkeys(CASES, (0, 1)))
    with pytest.warns((sweep.InputWarning, sweep.UndecidedWarning)):
        ds = sweep.basins(model, dict(b=[0.5, 1, 3]), dict(S=[0.2, 0.9], I=0.1, C=0))
    assert sweep.labels(ds["limit"]).values.tolist() == [["equilibrium"] * 2] * 2 + [["diverged"] * 2]


@pytest.mark.slow
def test_without_totals_every_start_rests_on_the_continuum():
    with pytest.warns(sweep.InputWarning, match="totals="):
        ds = sweep.regimes(sweep.Model(SIRS, box=BOX), dict(b=np.linspace(0.5, 4, 8), w=[0.05, 0.1, 1]))
    assert (sweep.describe(ds) == "rest on a continuum of equilibria").all()


@pytest.mark.slow
def test_rates_that_never_change_compile():
    model = sweep.Model({state: "0" for state in "xyz"}, box={state: (-1, 1) for state in "xyz"})
    with pytest.warns(sweep.InputWarning, match="is zero"):
        assert sweep.labels(sweep.regimes(model, {})["regime"]).item() == "equilibrium"


@pytest.mark.slow
def test_a_found_box_holds_the_equilibria_of_every_point_and_is_stored(tmp_path):
    model = sweep.Model(
        {"v": "(E - v)/10", "n": "1/(1 + exp(-(v + 65)/5)) - n"}, initial={"v": -60, "n": 0.3}
    )
    with pytest.warns(sweep.InputWarning, match='no box for v, n.*box=."v": '):
        ds = sweep.regimes(model, dict(E=[-90, -65, 400]), store=tmp_path / "out.zarr")
    np.testing.assert_allclose(sinks(ds), [[-90, 1 / (1 + np.exp(5))], [-65, 0.5], [400, 1]], atol=1e-8)
    from sweep.analysis.selection import job_entries

    box = job_entries(sweep.open(tmp_path / "out.zarr"), "a test", ["regime"])["model"]["box"]
    assert float(box["v"][0]) < -90 and float(box["v"][1]) > 400 and float(box["n"][0]) == 0


@pytest.mark.slow
def test_a_found_box_follows_a_tumour_from_one_cell_to_its_carrying_capacity():
    model = sweep.Model({"x": "r*x*log(K/x)"}, initial={"x": 1})
    with pytest.warns(sweep.InputWarning, match="no box for x"):
        ds = sweep.regimes(model, dict(r=[0.01, 0.5], K=1e12))
    np.testing.assert_allclose(sinks(ds), [[1e12], [1e12]], rtol=1e-8)


@pytest.mark.slow
def test_a_continuum_of_equilibria_is_not_said_to_lack_one():
    """The index theorem counts isolated equilibria, and a closed reactor has none."""
    rates = {"a": "-0.1*a", "b": "0.1*a - b*(0.2 + c^2)", "c": "b*(0.2 + c^2) - c", "d": "c"}
    with pytest.warns(sweep.InputWarning, match="totals=") as told:
        ds = sweep.regimes(sweep.Model(rates, box=dict.fromkeys(rates, (0, 2))), {})
    assert sweep.labels(ds["regime"]).item() == "equilibrium" and len(told) == 1
