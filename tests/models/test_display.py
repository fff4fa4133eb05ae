import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

from sweep import Model
from sweep.models import MODEL_NAMES, resolve_model


def equations_shown(model):
    """The typeset rows that hold an equation."""
    return "\n".join(row for row in model._repr_latex_().split("\n") if "&=" in row)


def test_a_model_shows_its_equations_states_and_parameters():
    model = Model(
        {"N": "r*N*(1 - N/K1) - eaten^2"},
        definitions={"eaten": "alpha*N/(2*pi)"},
        defaults={"r": 0.5},
        title="Harvest",
        long_names={"N": "prey"},
        units={"N": "1/ha"},
    )
    assert repr(model).split("\n")[1:] == [
        "  Harvest",
        "  N' = r·N·(1 − N/K1) − eaten²",
        "  eaten = alpha·N/(2·pi)",
        "  states: N (prey, 1/ha)",
        "  parameters: r = 0.5, K1, alpha",
    ]
    latex = model._repr_latex_()
    assert r"\frac{dN}{dt} &= r\,N\,\left(1 - \frac{N}{K_{1}}\right) - \mathrm{eaten}^{2}" in latex
    assert r"r = 0.5,\ K_{1},\ {\alpha}" in latex


def test_words_stay_words():
    latex = Model({"x": "-x"}, title=r"}$$<b>\href{a}", units={"x": "%"})._repr_latex_()
    assert not re.search(r"<|(?<!\\)[%$]|\\href", latex[2:-2]) and r"\text{href}" in latex


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_the_latex_typesets_and_reads_back(name, assert_same_rates):
    shown = equations_shown(model := resolve_model(name))
    assert_same_rates(Model.parse(shown), model)
    assert (
        MathTextParser("path")
        .parse("$" + shown.split("\n")[0].replace("&", "").removesuffix("\\\\[4pt]") + "$")
        .width
    )


texts = st.recursive(
    st.sampled_from(["x", "a", "gamma", "rate", "k_on", "2", "0.5", "1e-7"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*"), inner).map("".join)
        | st.tuples(inner, inner).map(lambda pair: "({})/(1 + abs({}))".format(*pair))
        | st.tuples(st.sampled_from(["-{}", "({})", "({})^2", "sin({})^3", "{}/a", "2^sin({})"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        )
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(text=texts)
def test_what_is_shown_is_what_is_computed(text, assert_same_rates):
    model = Model({"x": text})
    assert_same_rates(Model.parse(equations_shown(model)), model)
    assert_same_rates(Model({"x": repr(model).split("\n")[1].partition("=")[2]}), model)
