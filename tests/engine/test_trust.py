"""No run harms another's store, takes one model for another, or ends in a traceback for lack of memory."""

import hashlib
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from jax.extend.core import jaxpr_as_fun

import sweep
from sweep.engine.blockwise import tasks
from sweep.engine.verification import verify
from sweep.store.locations import folder_at


@pytest.mark.parametrize("name", ["run[1]", "run*", "run?", "{run1}", "run1#a", "run%31"])
@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_the_path_of_a_store_is_literal(
    scheme, name, tmp_path, job, other_job, other_unbroken, block_size, remembering
):
    plain, odd = (f"{scheme}{tmp_path}/{own}.zarr" for own in ("run1", name))
    folder_at(plain).write("limit/zarr.json", b"another job's")
    sweep.run(job, store=odd, block_size=block_size)
    xr.testing.assert_identical(
        sweep.run(other_job, store=odd, block_size=block_size, overwrite=True), other_unbroken
    )
    assert folder_at(plain).keys("") == ["limit/zarr.json"] and verify(odd) == {}


def test_two_colons_in_a_path_are_no_chain_of_urls(finished, tmp_path, unbroken):
    xr.testing.assert_identical(sweep.open(shutil.copytree(finished, tmp_path / "a::b.zarr")), unbroken)


def fingerprint_of_the_releases(function):
    """How the releases of formats 1 and 2 knew a function of one state and one parameter, `a`."""

    def rates(t, *values):
        return [
            jnp.asarray(rate).astype(float) for rate in function(t, jnp.stack(values[:1]), {"a": values[1]})
        ]

    scalars = [jax.ShapeDtypeStruct((), np.float64)] * 3
    with jax.enable_x64(True):
        traced = jaxpr_as_fun(jax.make_jaxpr(rates)(*scalars))
        lowered = jax.jit(lambda *values: traced(*values), keep_unused=True).trace(*scalars)
        text = lowered.lower(lowering_platforms=("cpu",)).as_text()
    return hashlib.sha256(text.encode()).hexdigest()[:32], "jax.const" in text


@pytest.mark.parametrize("size", [2, pytest.param(200, marks=pytest.mark.slow)])
def test_a_store_that_knows_its_function_by_the_first_fingerprint_resumes(size, store, monkeypatch, recwarn):
    weights = np.full(size, 1 / size)

    def function(t, y, p):
        return p["a"] - jnp.sum(weights * y) * y

    def run(function):
        model = sweep.Model.from_function(function, states=["x"], parameters=["a"], box={"x": (0, 3)})
        return sweep.regimes(model, dict(a=[1, 4]), store=store)

    old, leaves_out_a_constant = fingerprint_of_the_releases(function)
    to_dict = sweep.Model.to_dict
    with monkeypatch.context() as patch:
        patch.setattr(
            sweep.Model,
            "to_dict",
            lambda self: (own := to_dict(self)) | {"function": own["function"] | {"fingerprint": old}},
        )
        want = run(function).load()
    assert old in want.attrs["job"]
    for resume in (lambda: run(function)), (lambda: sweep.run(store)):
        (store / "sweep-records/census/0.npz").unlink()
        xr.testing.assert_identical(resume(), want)
    np.testing.assert_allclose(want["attractor_state"].squeeze(), [1, 2])
    assert any("older fingerprint" in str(own.message) for own in recwarn) == leaves_out_a_constant
    with pytest.raises(sweep.InputError, match="computes something else"):
        run(lambda t, y, p: p["a"] - y)


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (
            jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9GiB."),
            "--device cpu",
        ),
        (MemoryError(), "--block-size"),
    ],
)
def test_a_lack_of_memory_is_one_line_with_its_remedy(error, remedy, job, cli, monkeypatch):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(tasks, "take_tiles", fail)
    with pytest.raises(sweep.RunError, match=f"memory.*{remedy}"):
        sweep.run(job)
    status, _, message = cli("run", str(job), "--quiet")
    assert (status, message.count("\n")) == (1, 1) and remedy in message
