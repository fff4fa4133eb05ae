"""holling_tanner in every form that a model may come in."""

import json

import numpy as np
import pytest
import sympy

import sweep
from sweep import InputError, Model
from sweep.job import parse_job
from sweep.models import resolve_model

POINT = {"A": 0.2, "C": 0.41, "Q": 0.5, "S": 0.1379}
REST = {key: resolve_model("holling_tanner").to_dict()[key] for key in ("box", "landmarks", "ranges")}
VALUES = "[parameters]\n" + "".join(f"{name} = {value}\n" for name, value in POINT.items())

PLAIN = "u' = u(u+C)((1−u)(u+A) − Qv), v' = Sv(u+A)(u+C−v)"
LATEX = r"""\begin{align}
\frac{du}{d\tau} &= \left((1-u)(u+A) - Qv\right) u\,(u+C), \\
\frac{dv}{d\tau} &= S (u+C-v)(u+A) v.
\end{align}"""
ODE = """\
par A=0.2, C=0.41, Q=0.5, S=0.1379
growth(x)=(1-x)*(x+a)
food=u+c
du/dt=u*food*(growth(U)-q*v)
v'=s*v*(u+a)*(food-v)
@ xp=u, yp=v, xlo=0, xhi=1, ylo=0, yhi=1.41
done
"""


def for_scipy(t, y, A, C, Q, S):
    u, v = y
    return [u * (u + C) * ((1 - u) * (u + A) - Q * v), S * v * (u + A) * (u + C - v)]


def with_numpy(t, y, A, C, Q, S):
    growth = np.zeros(2)
    growth[0] = np.polyval([-1, 1 - A, A], y[0]) - Q * y[1]
    growth[1] = S * np.subtract(y[0] + C, y[1])
    return y * (y[0] + np.array([C, A])) * growth


def from_ode(folder):
    (folder / "model.ode").write_text(ODE, newline="\r\n")
    return Model.read(folder / "model.ode", landmarks=REST["landmarks"])


def from_sympy(folder):
    u, v, A, C, Q, S = sympy.symbols("u v A C Q S")
    return Model(dict(zip((u, v), for_scipy(0, (u, v), A, C, Q, S), strict=True)), **REST)


FORMS = {
    "plain": lambda folder: Model.parse(PLAIN, **REST),
    "latex": lambda folder: Model.parse(LATEX, **REST),
    "job": lambda folder: (
        parse_job(json.dumps({"model": {"equations": LATEX, **REST}, "parameters": POINT})).model
    ),
    "ode": from_ode,
    "sympy": from_sympy,
    "scipy": lambda folder: Model.from_function(for_scipy, states=["u", "v"], **REST),
    "numpy": lambda folder: Model.from_function(with_numpy, states=["u", "v"], **REST),
}


def labels_of(model):
    axis = np.linspace(0.001, 1, 96)
    return sweep.labels(sweep.basins(model, POINT, {"u": axis, "v": axis})["limit"]).values


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_labels_of_the_built_in_model(form, tmp_path):
    expected = labels_of("holling_tanner")
    assert set(expected.flat) == {"equilibrium", "cycle", "(0,C)"}
    np.testing.assert_array_equal(labels_of(FORMS[form](tmp_path)), expected)


@pytest.mark.filterwarnings("error")
def test_a_job_takes_the_text_of_a_paper_and_its_parameters_settle_the_products():
    box = "box = { u = [0, 1], v = [0, '1 + C'] }"
    expected = resolve_model("holling_tanner").equations
    assert parse_job(f"[model]\nequations = '''{PLAIN}'''\n{box}\n{VALUES}").model.equations == expected
    assert parse_job(f'model = "{PLAIN}"\n{VALUES}[initial]\nu = 1\nv = 1').model.equations == expected
    job = parse_job(f"[model]\nequations = '''\n{LATEX}'''\n{box}\n{VALUES}")
    assert parse_job(json.dumps(job.to_dict(inline=True))) == job
    with pytest.raises(InputError, match="Put LaTeX.*in single quotes"):
        parse_job(f'[model]\nequations = """{LATEX}"""')


def test_a_job_names_a_file_only_where_files_may_be_read(tmp_path):
    expected = from_ode(tmp_path)
    job = parse_job("[model]\nfile = 'model.ode'\n[parameters]\nS = [0.1, 0.2]", folder=tmp_path)
    assert job.model.field == expected.field and job.parameters["A"].values == 0.2
    with pytest.raises(InputError, match="no file may be read"):
        parse_job(json.dumps({"model": {"file": str(tmp_path / "model.ode")}}))
