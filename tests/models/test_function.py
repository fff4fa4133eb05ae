import gc
import json
import math
import pickle

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweep import InputError, Model
from sweep.job import Job, parse_job


def logistic(weights):
    def rates(t, y, p):
        weighed = jax.jit(lambda y: jnp.asarray(weights) @ y)(y)
        return y[0] * (p["r"] - weighed), 1

    return Model.from_function(rates, states=["x", "y"], parameters=["r"], box={"x": (0, "r"), "y": (0, 1)})


def at_ones(model):
    with jax.enable_x64(True):
        return [float(rate) for rate in model.system.field(0.0, (1.0, 1.0), (5.0,))]


def forget():
    jax.clear_caches()
    gc.collect()


def test_a_function_is_known_by_what_it_computes():
    weights = np.array([1.0, 2.0])
    model = logistic(weights)
    assert model.equations is None and model.populations == ("x",) and at_ones(model) == [2, 1]
    assert model == logistic(weights.copy()) and model.system == logistic(weights.copy()).system
    other = logistic(np.array([1.0, np.nextafter(2, 3)]))
    (difference,) = Job.create(model, {"r": 1}).differences(Job.create(other, {"r": 1}))
    assert "function computes something else" in difference


def test_later_changes_to_a_closure_do_not_reach_the_model():
    settings = {"gain": 3.0}
    model = Model.from_function(
        lambda t, y, p: settings["gain"] * y, states=["x", "y"], parameters=["r"]
    ).with_box({"x": (0, 1), "y": (0, 1)})
    settings["gain"] = 4.0
    assert at_ones(model) == [3, 3]
    shipped = cloudpickle.dumps(model)
    del model
    forget()
    with pytest.raises(InputError, match="computes something else here"):
        pickle.loads(shipped)


def test_a_record_opens_without_the_function_and_finds_it_again():
    job = Job.create(logistic([0.5, 0.25]), {"r": 1}, {"x": [0.1, 0.2], "y": 0})
    record, shipped = json.dumps(job.to_dict()), cloudpickle.dumps(job)
    assert at_ones(Job.from_dict(json.loads(record)).model) == [4.25, 1]
    del job
    forget()
    reopened = Job.from_dict(json.loads(record))
    assert reopened.model.system.populations == (True, False) and reopened.starts({}).shape == (1, 2, 2)
    with pytest.raises(InputError, match="Model.from_function"):
        at_ones(reopened.model)
    with pytest.raises(InputError, match="only as text"):
        parse_job(record)
    arrived = pickle.loads(shipped)
    assert arrived == reopened and at_ones(arrived.model) == at_ones(reopened.model) == [4.25, 1]


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y, p: [math.gamma(y[0]), 0],
        lambda t, y, p: [y[0]],
        lambda t, y, p: [y, y],
        lambda t, y, p: 1j * y,
        lambda t, y, p: p["missing"] * y,
        lambda y: y,
    ],
)
def test_a_function_that_cannot_be_traced(function):
    with pytest.raises(InputError, match=r"arguments are \(t, y, p\)"):
        Model.from_function(function, states=["x", "y"])


def test_a_function_of_time_needs_a_period():
    model = Model.from_function(lambda t, y, p: jnp.cos(t) - y, states=["x"], box={"x": (-1, 1)})
    with pytest.raises(InputError, match="depends on t"):
        Job.create(model, {})
