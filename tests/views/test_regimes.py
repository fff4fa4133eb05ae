import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cli import main

ONE, TWO = "stable equilibrium", "bistable: 2 stable equilibria"
FOLD = 2 / np.sqrt(27)
EXTINCT = "prey extinct, predator at equilibrium"


@pytest.fixture(scope="module")
def strip():
    """Across the Hopf point and the fold of cycles."""
    return sweep.regimes("holling_tanner", dict(A=0.2, Q=0.5, C=0.41, S=np.linspace(0.1375, 0.1383, 17)))


def events(**kinds):
    return xr.Dataset({"kind": ("point", list(kinds)), "S": ("point", list(kinds.values()))})


def test_regions_are_named_in_words_and_differ_by_what_is_unstable(draw, plane):
    picture = draw(plane, curves=False)
    assert picture.at(0.36, 0.03) == "coexistence on a cycle\n(1 interior equilibrium)"
    assert picture.at(0.4, 0.03) == f"{EXTINCT}\n(2 interior equilibria)"
    assert picture.at(0.44, 0.03) == f"{EXTINCT}\n(no interior equilibrium)"
    assert (
        picture.at(0.395, 0.11) == "tristable: coexistence at equilibrium;\nor coexistence on a cycle;\n"
        f"or {EXTINCT}\n(2 interior equilibria, 1 unstable cycle)"
    )
    for numeral in picture.ax.texts:
        c, s = numeral.get_position()
        assert picture.at(c + 0.004, s) == picture.legend[int(numeral.get_text()) - 1]
    assert len({numeral.get_text() for numeral in picture.ax.texts}) == len(picture.legend)


def test_a_regime_map_finds_its_own_curves(draw, switch):
    ds = sweep.regimes(switch, dict(k=[2, 3, 4], h=np.linspace(-0.6, 0.6, 7)))
    picture = draw(ds, x="h")
    assert picture.at(0.25, 2.2).startswith(f"{TWO}\n") and picture.at(0.55, 2.2).startswith(f"{ONE}\n")
    np.testing.assert_allclose(np.abs(picture.points("fold")[:, 0]), FOLD, atol=1e-6)
    assert len(picture.lines("fold")) == 2 and picture.legend.count("fold") == 1


def test_a_list_of_points_is_drawn_as_dots(draw, switch):
    h, k = xr.DataArray([0.0, 0.5, -0.2], dims="site"), xr.DataArray([2.0, 3, 4], dims="site")
    picture = draw(sweep.regimes(switch, dict(h=h, k=k)))
    assert picture.at(0, 2.0).startswith(TWO) and picture.at(0.5, 3).startswith(ONE)


def test_a_diagram_follows_the_s_curve_round_its_folds(draw, wells):
    picture = draw(wells, kind="diagram")
    for label, sign in (("stable equilibrium", -1), ("unstable equilibrium", 1)):
        h, x = picture.points(label).T
        np.testing.assert_allclose(x - x**3 + h, 0, atol=0.01)
        assert (sign * (1 - 3 * x**2) > -0.15).all()
    h, _ = picture.points("unstable equilibrium").T
    np.testing.assert_allclose([h.min(), h.max()], [-FOLD, FOLD], atol=1e-6)
    assert [len(picture.lines(f"{kind} equilibrium")) for kind in ("stable", "unstable")] == [2, 1]


def test_an_unstable_cycle_runs_from_the_hopf_point_to_the_fold(draw, strip):
    u = np.roots([1, -0.3, 0.005]).max()
    hopf, fold = u * (0.8 - 2 * u) / (u + 0.2), float(sweep.bifurcations(strip)["S"][-1])
    assert fold == pytest.approx(0.13802, abs=5e-6)
    picture = draw(strip, curves=events(hopf=hopf, fold_of_cycles=fold))
    for line in picture.lines("unstable cycle, min and max"):
        np.testing.assert_allclose([*line.get_xydata()[0], line.get_xdata()[-1]], [hopf, u, fold])
    assert len(picture.lines("unstable cycle, min and max")) == 2
    stable = picture.points("stable equilibrium")
    assert stable[stable[:, 1] > 0, 0].min() == pytest.approx(hopf)
    assert (
        picture.points("stable cycle, min and max")[:, 1].max() == strip["cycle_max"].sel(variable="u").max()
    )


def test_periods_are_those_of_the_stable_cycles(draw, plane, strip):
    expected = plane["cycle_period"].where(plane["cycle_stable"]).max("cycle").transpose("S", "C")
    picture = draw(plane, kind="periods", curves=False)
    np.testing.assert_allclose(picture.ax.collections[-1].get_array().filled(np.nan), expected)
    assert picture.at(0.45, 0.2) == "no stable cycle"
    periods = draw(strip, kind="periods", curves=False).lines("coexistence on a cycle")[0].get_ydata()
    np.testing.assert_allclose(periods, strip["cycle_period"].where(strip["cycle_stable"]).max("cycle"))


def test_shares_are_stacked_against_the_parameter(draw, wells):
    picture = draw(wells, curves=False)
    lower, upper = picture.at(0, 0.05), picture.at(0, 0.95)
    for h in (-0.3, 0.0, 0.2):
        left = float((wells["x"] < np.sort(np.roots([-1, 0, 1, h]))[1]).mean())
        share = left if picture.at(-0.6, 0.5) == lower else 1 - left
        assert (picture.at(h, share - 0.01), picture.at(h, share + 0.01)) == (lower, upper)
    assert lower != upper


def test_an_unfinished_run_has_no_diagram(draw, partial):
    with pytest.raises(sweep.InputError, match="Finish it with: sweep run .*partial.zarr"):
        draw(partial, kind="diagram")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-s", "c=0.4"], "Did you mean 'C'"),
        (["-s", "C=4"], "from 0.37 to 0.45"),
        (["-s", "C=nan"], "Write NAME=VALUE"),
        (["-s", "C"], "Write NAME=VALUE"),
        (["-o", "map.jpeg"], "must end in .png"),
        (["-o", "absent/map.png"], "no folder absent"),
        (["--kind", "basins"], "--select C=0.41 --select S=0.17"),
    ],
)
def test_the_command_refuses_with_exit_2(store, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main(["plot", str(store), *arguments])
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
