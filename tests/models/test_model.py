import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from sweep import InputError, Model
from sweep.errors import import_extra
from sweep.job import Job, parse_job

UNIT = {"x": (0, 1), "y": (0, 1)}


def forced():
    return Model(
        {"x": "w", "w": "-damping*w - sin(x) + F*cos(ω*t)"},
        definitions={"damping": "2*half", "half": "a/2", "reach": "10*F"},
        box={"w": ("-reach", "reach")},
        angles=["x"],
        forcing_period="2*pi/ω",
        ranges={"F": "> 0", "a": (0, 1)},
        defaults={"a": 0.25},
    )


def test_points_follow_the_parameters():
    model = forced()
    points = model.points({"F": np.array([1.0, 2.0]), "ω": 4})
    assert model.parameters == ("F", "a", "ω")
    np.testing.assert_array_equal(points.parameters, [[1, 0.25, 4], [2, 0.25, 4]])
    np.testing.assert_array_equal(points.high, [[np.pi, 10], [np.pi, 20]])
    np.testing.assert_array_equal(points.forcing_period, [np.pi / 2] * 2)
    assert model.system.forced and model.system.angles == (True, False)
    rates = model.field.probe(np.array([0.5]), np.array([[1.0], [2.0]]), points.parameters[:1].T)
    np.testing.assert_allclose(rates[:, 0], [2, -0.5 - np.sin(1) + np.cos(2)])


def test_equal_models_share_a_system():
    model = forced()
    for twin in (
        forced(),
        pickle.loads(pickle.dumps(model)),
        Model.from_dict(json.loads(json.dumps(model.to_dict()))),
    ):
        assert twin == model and twin.system == model.system and hash(twin.system) == hash(model.system)
    spaced, tight, other = (Model({"x": text}, box={"x": (0, 1)}) for text in ("1 − x²", "1-x**2", "1-x**3"))
    assert spaced.system == tight.system != other.system


@pytest.mark.parametrize(
    ("rate", "box", "expected"),
    [
        ("x*(1 - x)", (0, 1), True),
        ("r*x - x^2/K - x*y/(x + y)", (0, "K"), True),
        ("x*log(K/x)", (0, "K"), True),
        ("x*(1 - y/x^0.5)", (0, 1), True),
        ("x*sqrt(0.5 - y)", (0, 1), True),
        ("1e-30*x*(1 - x/1e12)", (0, 1e12), True),
        ("x*(1 - x)", (0.1, 2), True),
        ("x*(1 - x)", (-1, 1), False),
        ("x*(1 - x)", ("-K", "K"), False),
        ("x*(1 - x) + m", (0, 1), False),
        ("x*(1 - x) + 1e-15", (0, 1), False),
        ("x*(1 - y/x)", (0, 1), False),
        ("x - max(0, y - 0.9)", (0, 1), False),
        ("x + exp(-1e6*y)", (0, 1), False),
        ("x - 1/x", (0, 1), False),
    ],
)
def test_populations(rate, box, expected):
    model = Model({"x": rate, "y": "K*(1 - y)"}, box=UNIT | {"x": box})
    assert model.system.populations == (expected, False)


def test_angles_and_terms_that_default_to_zero_are_no_populations():
    assert Model({"x": "sin(x)"}, box={"x": (0, "2*pi")}, angles=["x"]).populations == ()
    assert Model({"x": "m - x"}, box={"x": (0, 1)}, defaults={"m": 0}).populations == ()


@pytest.mark.parametrize(
    ("written", "inside", "outside"),
    [("> 0", 1e-300, 0), ("≥ 0", 0, -1e-300), ("[0, 1)", 0, 1), ((-1, 1), 1, 1.1), ("(−∞, -2]", -2, -1)],
)
def test_ranges(written, inside, outside):
    model = Model.from_dict(Model({"x": "a - x"}, box={"x": (0, 1)}, ranges={"a": written}).to_dict())
    assert model.points({"a": inside}).parameters.item() == inside
    with pytest.raises(InputError, match="outside the model's range"):
        model.points({"a": np.array([inside, outside])})


def test_python_keywords_find_names_that_python_rewrites():
    model = Model({"x": "\u00b5*K₁ - x"}, box={"x": (0, 1)})
    assert model.points({"\u03bc": 2, "K1": 3}).parameters.tolist() == [[2, 3]]


def test_a_label_never_holds_the_plus_that_joins_a_regime():
    model = Model({"x": "x", "y": "a"}, landmarks={"top": (0, "1 + a"), "half": (0.5, "a / 2")})
    assert [mark.label for mark in model.landmarks] == ["top", "(0.5,a/2)"]


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (dict(equations={}), "from 1 to 128 states"),
        (dict(equations="x - y"), "a table"),
        (dict(equations={"x": None}), "text or a number"),
        (dict(equations={"dx/dt": "x"}), "Write x for"),
        (dict(equations={"t": "1"}), "it is time"),
        (dict(equations={"basin": "1"}), "dataset keeps that name"),
        (dict(equations={"x": "cycle_length"}), "start with 'cycle_'"),
        (dict(equations={"x": "\u00b5 + \u03bc"}), "two spellings"),
        (dict(definitions={"a": "b", "b": "2*a"}), "circle"),
        (dict(definitions={"x": "1"}), "names two things"),
        (dict(definitions={"a": "2 b"}), "the definition of a"),
        (dict(box={"X": (0, 1)}), "Did you mean 'x'"),
        (dict(box={"x": (1, 0)}), "lower one first"),
        (dict(box={"x": (0, np.inf)}), "finite"),
        (dict(box={"x": 5}), "list of 2"),
        (dict(box={"x": (0, "A")}), "Did you mean 'a'"),
        (dict(box={"x": (0, "g")}, definitions={"g": "2*x"}), "not on x"),
        (dict(long_names={"X": "prey"}), "Did you mean 'x'"),
        (dict(units={"x": 1}), "Give text for x in `units`"),
        (dict(title="a" * 201), "at most 200"),
        (dict(angles="x"), "a list"),
        (dict(angles=["z"]), "Unknown state"),
        (dict(forcing_period=1), "do not use t"),
        (dict(ranges={"b": "> 0"}), "Unknown parameter"),
        (dict(ranges={"a": "positive"}), "Write it as"),
        (dict(ranges={"a": "> 0"}, defaults={"a": 0}), "outside the model's range"),
        (dict(landmarks={"(0)": [0]}), "cannot name a landmark"),
        (dict(landmarks={"cycle": [0]}), "cannot name a landmark"),
        (dict(landmarks={"gone": [0, 0]}), "list of 1"),
        (dict(landmarks={"gone": [0], "lost": [0.0]}), "are both"),
        (dict(landmarks={f"m{i}": [i] for i in range(21)}), "limit of 20"),
    ],
)
def test_bad_models(arguments, phrase):
    with pytest.raises(InputError) as caught:
        Model(**{"equations": {"x": "a - x"}} | arguments)
    assert phrase in str(caught.value)


def test_long_names_and_units_are_recorded_but_make_no_other_job():
    wording = dict(title="Decay", long_names={"x": "mass", "a": "inflow"}, units={"x": "kg"})
    plain, worded = (Job.create(Model({"x": "a - x"}, **own), {"a": 1}, {"x": 1}) for own in ({}, wording))
    assert plain == worded and plain.model.system == worded.model.system
    assert (plain.model.title, plain.model.long_names, plain.model.units) == ("", {}, {})
    for job in (Job.from_dict(worded.to_dict()), parse_job(json.dumps(worded.to_dict()))):
        assert {key: getattr(job.model, key) for key in wording} == wording


def test_a_missing_extra_gives_its_install_line():
    with pytest.raises(ImportError, match=r'pip install "omega-sweep\[cluster\]"'):
        import_extra("a_module_that_is_not_installed", "cluster")


def test_reading_a_job_imports_nothing_heavy():
    code = (
        "import sys, sweep.job; sweep.job.load_job('tristable').model.system; sweep.__version__;"
        "print({'jax', 'xarray', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
