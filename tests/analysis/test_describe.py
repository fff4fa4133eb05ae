import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.store import outcomes
from sweep.store.summary import summarise
from sweep.store.words import Kind, Outcome, Words, bearers

EXTINCT = "prey extinct, predator at equilibrium"
LABELS = {0: "equilibrium", 1: "cycle", 2: "aperiodic", 25: "heteroclinic", 3: "diverged"}
LABELS |= {26: "left_domain", 4: "undecided"}


def released(name, folder):
    shutil.unpack_archive(Path(__file__).parents[1] / "store" / f"{name}.zip", folder / name)
    return sweep.open(folder / name)


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return released("format_1", tmp_path_factory.mktemp("old"))


def community(size):
    names = tuple(f"N{i}" for i in range(size))
    return Words(names, names, (True,) * size, LABELS, {})


def test_stores_of_the_release_are_described(old, tmp_path):
    assert sweep.describe(old).to_series().to_dict() == {
        0.1379: f"tristable: coexistence at equilibrium; or coexistence on a cycle; or {EXTINCT}",
        0.2: f"bistable: coexistence at equilibrium; or {EXTINCT}",
    }
    assert sweep.describe(released("format_1_cycles", tmp_path)).item() == "tristable: 3 stable cycles"


def test_selections_slabs_and_summaries_have_the_same_words(old, monkeypatch):
    whole = sweep.describe(old)
    monkeypatch.setattr(outcomes, "SLAB", 1)
    xr.testing.assert_identical(sweep.describe(old.transpose("attractor", "variable", ...)), whole)
    xr.testing.assert_identical(sweep.describe(old.isel(S=1, u=0)).drop_vars("u"), whole[1])
    assert sweep.describe(old.isel(S=slice(0))).shape == (0,)
    assert summarise(old)["outcomes"] == dict.fromkeys(whole.values, 1)


def test_an_unfinished_run_is_pending_and_a_fragment_is_refused(old):
    assert set(sweep.describe(old.assign_attrs(complete=0)).values) == {"pending"}
    for fragment in (
        old["regime"],
        old.isel(attractor=0),
        old.isel(variable=[0]),
        old.where(old["S"] > 0.15),
    ):
        with pytest.raises(sweep.InputError, match="whole dataset"):
            sweep.describe(fragment)


@pytest.mark.parametrize(
    ("equations", "low", "words"),
    [
        (dict(u="A*v - u", v="u - C*v - Q*S*v^2"), 0, "total extinction"),  # juveniles and adults
        (dict(u="A*v - u", v="u - C*v - Q*S*v^2"), -1, "stable equilibrium"),
        (dict(u="A*v", v="-u - C*Q*S*v"), 0, "stable equilibrium"),  # an oscillator
    ],
)
def test_rest_at_zero_is_extinction_only_for_states_that_cannot_be_negative(old, equations, low, words):
    ds = old.isel(S=0, attractor=[0]).load()
    model = sweep.Model(equations, box=dict.fromkeys("uv", (low, 1)))
    ds = ds.assign(regime=ds["regime"].copy(data=1), attractor_max=1e-18 * ds["attractor_max"])
    job = json.loads(ds.attrs["job"]) | {"model": model.to_dict()}
    assert sweep.describe(ds.assign_attrs(job=json.dumps(job))).item() == words


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (0, "rest on a continuum of equilibria"),
        (1, "neutral cycles"),
        (3, "unbounded growth"),
        (4, "undecided"),
        (25, "heteroclinic cycle"),
        (26, "exit from the domain"),
    ],
)
def test_classes_without_an_attractor_are_named(code, words):
    assert community(2).outcome(Outcome(1 << code, ())) == words
    chaos = Kind(2, (False, False))
    assert community(2).outcome(Outcome(1 << code | 4, (chaos,))).endswith(f"attractor; or {words}")


def test_it_is_the_prey_that_dies_out_and_not_its_density():
    given = ["scaled prey density", "density of the lynx", "Algal biomass", "population size", "prey", ""]
    assert bearers("abcdef", dict(zip("abcdef", given, strict=True)))[1:3] == ("lynx", "Algal")
    assert bearers("aef", dict(a=given[0], e="prey")) == ("a", "e", "f")
    assert bearers("ab", dict(a=given[0])) == ("prey", "b")


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.data(), st.integers(1, 12))
def test_outcomes_read_alike_only_if_they_are_alike(data, size):
    kind = st.builds(Kind, st.sampled_from([0, 1, 2]), st.tuples(*[st.booleans()] * size))
    kinds = st.lists(kind.filter(lambda own: not all(own.absent) or own.code == 0), min_size=1, max_size=5)
    first = data.draw(kinds)
    second = data.draw(st.permutations(first) | kinds | kinds.map(lambda own: first[1:] + own[:1]))
    texts = [
        community(size).outcome(Outcome(sum({1 << own.code for own in each}), tuple(each)))
        for each in (first, second)
    ]
    assert (texts[0] == texts[1]) == (sorted(first) == sorted(second))


@pytest.mark.slow
def test_a_model_with_no_landmarks_follows_its_thresholds():
    """With an Allee threshold 1/2 and a capacity 3, the predator's equilibrium has N = m."""
    model = sweep.Model(
        dict(N="N*(1 - N/3)*(2*N - 1) - N*P", P="(N - m)*P"),
        box=dict(N=(0, 4), P=(0, 4)),
        long_names=dict(N="hare density", P="lynx density"),
    )
    assert sweep.describe(sweep.regimes(model, dict(m=[0.7, 1.74, 2, 3.5]))).values.tolist() == [
        "total extinction",
        "bistable: coexistence on a cycle; or total extinction",
        "bistable: coexistence at equilibrium; or total extinction",
        "bistable: lynx extinct, hare at equilibrium; or total extinction",
    ]


@pytest.mark.slow
def test_an_epidemic_dies_out_below_its_threshold_in_words_and_in_legends():
    """R0 = b/1.21. Neither E nor I is a population."""
    rates = dict(S="0.1*(1 - S) - b*S*I", E="b*S*I - 1.1*E", I="E - 1.1*I")
    model = sweep.Model(rates, box=dict.fromkeys("SEI", (0, 1)))
    ds = sweep.basins(model, dict(b=[0.5, 1.2, 1.22, 3]), dict(S=0.9, E=0, I=[0.01, 0.1]))
    words = ["E and I extinct, S at equilibrium", "stable equilibrium"]
    assert sweep.describe(ds).values.tolist() == np.repeat(words, 2).tolist()
    for kind in ("basins", "shares"):
        legend = sweep.plot(ds, kind=kind, curves=False).get_legend()
        assert sorted(text.get_text() for text in legend.get_texts()) == words
        assert len({patch.get_facecolor() for patch in legend.get_patches()}) == 2
