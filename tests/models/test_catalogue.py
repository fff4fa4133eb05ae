import numpy as np
import pytest

from sweep import InputError, Model
from sweep.models import MODEL_NAMES, resolve_model

N = 200


def drawn(name, seed=0):
    rng = np.random.default_rng(seed)
    values = {key: rng.uniform(0.05, 0.95, N) for key in resolve_model(name).parameters}
    return values | {key: 10 ** rng.uniform(-3, 6, N) for key in values if key.startswith("K")}


def rates(name, values, state):
    model = resolve_model(name)
    return model.field.probe(np.zeros(N), np.array(state), model.points(values).parameters.T)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_the_box_traps_and_the_landmarks_rest(name):
    model, values = resolve_model(name), drawn(name)
    points = model.points(values)
    assert model.system.planar and model.system.populations == (True, True)
    inside = points.high.T * np.random.default_rng(1).uniform(size=(2, N))
    for index in range(2):
        on_wall = inside.copy()
        on_wall[index] = points.high[:, index]
        assert np.all(rates(name, values, on_wall)[index] <= 0)
    size = np.abs(rates(name, values, inside)).sum(axis=0)
    for place in model.landmark_states(points).transpose(1, 2, 0):
        assert np.all(np.abs(rates(name, values, place + 1e-100 * inside)) < 1e-12 * size)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_built_in_model_has_words_that_its_record_does_not_need(name):
    model = resolve_model(name)
    assert model.title and set(model.long_names) == {*model.states, *model.parameters}
    record = model.to_dict()
    assert not {"title", "long_names", "units"} & set(record)
    assert Model.from_dict(record).long_names == model.long_names
    assert Model({"x": "-x"}, name=name).long_names == {}


def test_interior_equilibria_match_the_closed_forms():
    p = drawn("holling_tanner")
    p["C"] = p["C"] * p["A"] / p["Q"]
    b = 1 - p["A"] - p["Q"]
    u = (b + np.sqrt(b**2 - 4 * (p["C"] * p["Q"] - p["A"]))) / 2
    np.testing.assert_allclose(rates("holling_tanner", p, [u, u + p["C"]]), 0, atol=1e-12)

    p = drawn("sigmoid_leslie_gower")
    roots = [np.roots([1, Q - 1, A**2, -(A**2)]) for A, Q in zip(p["A"], p["Q"], strict=True)]
    H = [max(r.real for r in three if r.imag == 0) for three in roots]
    np.testing.assert_allclose(rates("sigmoid_leslie_gower", p, [H, H]), 0, atol=1e-12)

    p = drawn("lotka_volterra_logistic") | {"K1": 3.0, "K2": 2.0}
    state = np.array([3 - 2 * p["p12"], 2 + 3 * p["p21"]]) / (1 + p["p12"] * p["p21"])
    np.testing.assert_allclose(rates("lotka_volterra_logistic", p, state), 0, atol=1e-12)


def test_the_allee_factor_multiplies_the_preys_growth():
    p, (u, v) = drawn("allee_holling_tanner"), np.random.default_rng(2).uniform(size=(2, N))
    plain = {key: value for key, value in p.items() if key != "M"}
    extra = u * (u + p["C"]) * (1 - u) * (u + p["A"]) * (u - p["M"] - 1)
    expected = rates("holling_tanner", plain, [u, v]) + [extra, 0 * u]
    np.testing.assert_allclose(rates("allee_holling_tanner", p, [u, v]), expected, atol=1e-14)


@pytest.mark.parametrize("name", ["holling_tanner", "sigmoid_leslie_gower"])
def test_a_dimensional_model_is_its_twin_in_other_units_and_time(name):
    p, (u, v) = drawn(f"{name}_dimensional"), np.random.default_rng(3).uniform(size=(2, N))
    units = np.array([p["K"], p["K"] * p["n"]])
    scaled = {"A": p["a"] / p["K"], "Q": p["n"] * p["q"] / p["r"]}
    if name == "holling_tanner":
        scaled |= {"C": p["c"] / units[1], "S": p["s"] / p["r"]}
        clock = (u + scaled["A"]) * (u + scaled["C"]) / p["r"]
    else:
        scaled |= {"B": p["s"] / p["r"]}
        clock = u * (u**2 + scaled["A"] ** 2) / p["r"]
    real = rates(f"{name}_dimensional", p, units * [u, v])
    np.testing.assert_allclose(real / units * clock, rates(name, scaled, [u, v]), rtol=1e-9)
    boxes = resolve_model(f"{name}_dimensional").points(p).high, resolve_model(name).points(scaled).high
    np.testing.assert_allclose(boxes[0] / units.T, boxes[1])


def test_the_origin_wins_where_landmarks_coincide():
    model = resolve_model("holling_tanner")
    states = model.landmark_states(model.points(dict(A=0.2, C=np.array([0, 0.4]), Q=0.5, S=0.1)))
    assert [(mark.label, mark.word) for mark in model.landmarks][0] == ("(0,C)", "prey_extinct")
    np.testing.assert_array_equal(states, [[[np.nan] * 2, [0, 0], [1, 0]], [[0, 0.4], [0, 0], [1, 0]]])


def test_the_ends_of_the_ranges():
    assert (
        len(resolve_model("lotka_volterra_logistic").points(dict(r1=1, r2=1, K1=1, K2=1, p12=0, p21=0))) == 1
    )
    allee = resolve_model("allee_holling_tanner")
    assert len(allee.points(dict(A=0.1, C=0, M=-0.5, Q=1, S=1))) == 1
    with pytest.raises(InputError, match="Give S > 0"):
        allee.points(dict(A=0.1, C=0, M=0, Q=1, S=0))
