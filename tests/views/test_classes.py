"""Plots of the classes that are no attractors of the usual kinds: loops of saddles, rings and exits."""

import numpy as np
import pytest

import sweep

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.UndecidedWarning")]


@pytest.fixture(scope="module")
def game():
    """Rock, paper and scissors. The loop attracts if a win gains less than 1, and at 1 the orbits close."""
    payoffs = {"z": "1 - x - y", "f": "a*z - y", "g": "a*x - z", "h": "a*y - x", "mean": "x*f + y*g + z*h"}
    rates = {"x": "x*(f - mean)", "y": "y*(g - mean)"}
    model = sweep.Model(rates, definitions=payoffs, box=dict(x=(0, 1), y=(0, 1)), domain=["x + y <= 1"])
    grid = np.linspace(0.05, 0.89, 5)
    return sweep.basins(model, dict(a=[0.5, 1, 1.5]), dict(x=grid, y=grid))


@pytest.mark.parametrize(("a", "words"), [(0.5, "heteroclinic cycle"), (1, "neutral cycles")])
def test_each_class_has_its_own_colour_and_words(draw, game, a, words):
    picture = draw(game.sel(a=a))
    assert picture.at(0.22, 0.22).startswith(words)
    assert picture.at(0.7, 0.7) == "exit from the domain: 40.0%"


def test_streamlines_stay_in_the_domain(draw, game):
    ax = draw(game.sel(a=1.5), streamlines=True).ax
    points = (ax.transAxes + ax.transData.inverted()).transform(np.vstack(ax.collections[0].get_segments()))
    assert 0.9 < points.sum(axis=1).max() < 1.03


@pytest.mark.parametrize("kind", ["diagram", "orbits"])
@pytest.mark.parametrize("words", ["heteroclinic cycle", "neutral cycles"])
def test_a_band_shows_what_no_line_can(draw, game, kind, words):
    assert words in draw(game, kind=kind, curves=False).legend


def test_the_loop_of_may_and_leonard_has_its_own_colour_and_band(draw):
    rates = {x: f"{x}*(1 - {x} - 0.8*{y} - b*{z})" for x, y, z in ("xyz", "yzx", "zxy")}
    model = sweep.Model(rates, box=dict.fromkeys("xyz", (0, 1.2)))
    ds = sweep.basins(model, dict(b=[1.1, 1.6]), dict(x=[0.1, 0.5], y=[0.25, 0.7], z=0.3))
    assert draw(ds.sel(b=1.6)).at(0.1, 0.7) == "heteroclinic cycle: 100%"
    assert "heteroclinic cycle" in draw(ds, kind="diagram", curves=False).legend
