import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import sweep
from sweep.views import save_plot
from sweep.views.drawing import palette
from sweep.views.reading.axis import MAX_CELLS, Axis

LEFT, RIGHT = "stable equilibrium at (−1, 0)", "stable equilibrium at (1, 0)"


def test_the_legend_gives_each_colour_its_class_and_share(draw, tristable):
    picture, labels = draw(tristable), sweep.labels(tristable["limit"])
    for u, v, name, words in [
        (0.8, 0.2, "(0,C)", "(0,C) prey extinct, predator at equilibrium"),
        (0.5, 0.62, "cycle", "coexistence on a cycle"),
        (0.32, 0.71, "equilibrium", "coexistence at equilibrium"),
    ]:
        assert labels.sel(u=u, v=v, method="nearest") == name
        assert picture.at(u, v).startswith(f"{words}: ")
        assert picture.at(u, v).endswith(f"{float((labels == name).mean()):.1%}")


def test_equilibria_and_cycles_are_drawn_by_their_stability(draw, tristable):
    picture = draw(tristable)
    saddle, focus = np.sort(np.roots([1, -0.3, 0.005]))
    np.testing.assert_allclose(picture.points("stable focus"), [[focus, focus + 0.41]])
    np.testing.assert_allclose(picture.points("saddle"), [[saddle, saddle + 0.41], [1, 0]])
    (outer,), (inner,) = picture.lines("stable cycle"), picture.lines("unstable cycle")
    assert not outer.is_dashed() and inner.is_dashed()
    assert np.ptp(picture.points("unstable cycle")[:, 0]) < np.ptp(picture.points("stable cycle")[:, 0])


def test_a_class_keeps_its_colour_from_plot_to_plot(draw, plane, tristable):
    one, other = draw(tristable), draw(plane.sel(C=0.45, S=0.2))
    ((colour, label),) = other.meanings.items()
    assert label.startswith("(0,C)") and one.meanings[colour].startswith("(0,C)")


def test_two_attractors_of_one_class_are_told_apart(draw, wells):
    ds = wells.isel(h=6)
    assert [draw(ds).at(x, 0.5) for x in (-0.1, 0.1)] == [f"{LEFT}: 50.0%", f"{RIGHT}: 50.0%"]
    assert draw(ds, x="y").at(0.5, -0.1).startswith(LEFT)
    assert draw(ds.isel(x=np.random.default_rng(0).permutation(40))).at(-0.1, 0.5).startswith(LEFT)


def test_a_zoom_does_not_claim_the_shares_of_the_whole(draw, wells):
    assert draw(wells.isel(h=6).sel(x=slice(-0.5, 2))).at(1.5, 0.5) == RIGHT


def test_a_parameter_can_be_an_axis_of_the_map(draw, wells):
    picture = draw(wells.isel(y=0))
    assert (picture.ax.get_xlabel(), picture.ax.get_ylabel()) == ("h", "initial x")
    assert picture.at(0, 1) == picture.at(0.5, -1) != picture.at(0, -1) == picture.at(-0.5, 1)


def test_logarithmic_and_uneven_axes(draw, switch):
    boundary = np.sort(np.roots([-1, 0, 1, -0.01]))[1]
    ds = sweep.basins(switch, dict(h=-0.01, k=2), dict(x=np.geomspace(1e-4, 1, 60), y=[0.1, 0.2, 0.9]))
    picture = draw(ds)
    assert (picture.ax.get_xscale(), picture.ax.get_yscale()) == ("log", "linear")
    assert "(−1" in picture.at(boundary / 1.2, 0.5) and "(0.99" in picture.at(boundary * 1.2, 0.5)


def test_a_long_axis_is_read_with_a_stride(draw, switch, tmp_path):
    grids = dict(x=np.linspace(-1, 2, 3 * MAX_CELLS), y=[0.5, 1])
    picture = draw(sweep.basins(switch, dict(h=0, k=2), grids, store=tmp_path / "long.zarr"))
    assert picture.ax.images[0].get_array().shape[:2] == (2, MAX_CELLS)
    assert [picture.at(x, 0.8) for x in (-0.03, 0.03)] == [f"{LEFT}: 33.3%", f"{RIGHT}: 66.7%"]


@pytest.mark.parametrize("listed", [False, True])
def test_scattered_starts_are_drawn_where_they_lie(draw, switch, listed):
    x, y = (xr.DataArray(own, dims="plot") for own in np.random.default_rng(0).uniform(-2, 2, (2, 300)))
    initial = dict(x=x, y=y) if listed else dict(sample=dict(num=300, seed=4, dim="draw"))
    picture = draw(sweep.basins(switch, dict(h=np.linspace(0, 0.1, 2), k=2), initial).isel(h=0))
    (dots,) = picture.ax.collections
    colours = np.round(255 * dots.get_facecolors()[:, :3]).astype(int).tolist()
    left = [picture.meanings[tuple(colour)].startswith(LEFT) for colour in colours]
    assert len(left) == 300 and left == (dots.get_offsets()[:, 0] < 0).tolist()


def test_a_partial_store_shows_what_is_pending(draw, partial):
    picture, labels = draw(partial), sweep.labels(partial["limit"])
    assert picture.legend == ["equilibrium", "pending"]
    for x in partial["x"].values[2::4]:
        assert picture.at(x, 1) == labels.sel(x=x)[0]


def test_nullclines_and_separatrices(draw, wells):
    picture = draw(wells.isel(h=8), nullclines=True, separatrices=True)
    x, _ = picture.points("x′ = 0").T
    np.testing.assert_allclose(x - x**3 + 0.2, 0, atol=1e-3)
    np.testing.assert_allclose(picture.points("y′ = 0")[:, 1], 0, atol=1e-9)
    x, y = picture.points("separatrix").T
    np.testing.assert_allclose(x, np.sort(np.roots([-1, 0, 1, 0.2]))[1], atol=1e-6)
    assert y.min() < -1 and y.max() > 1


@pytest.mark.slow
def test_angles_repeat_across_the_map(draw):
    box = {"x": (-3.2, 3.2), "w": (-10, 10)}
    model = sweep.Model({"x": "w", "w": "-0.1*w + 0.5 - sin(x)"}, box=box, angles=["x"])
    picture = draw(sweep.basins(model, {}, dict(x=np.linspace(0, 4 * np.pi, 20), w=np.linspace(-8, 8, 20))))
    np.testing.assert_allclose(picture.points("stable focus")[:, 0], np.pi / 6 + np.array([0, 2 * np.pi]))
    x = picture.lines("stable cycle")[0].get_xdata()
    assert np.nanmin(x) <= 0 and np.nanmax(x) >= 4 * np.pi and np.nanmax(np.abs(np.diff(x))) < 0.5


@pytest.mark.slow
def test_a_slice_of_three_states(draw):
    model = sweep.Model({"x": "-x", "y": "-2*y", "z": "z - z^3"}, box=dict.fromkeys("xyz", (-2, 2)))
    ds = sweep.basins(model, {}, dict.fromkeys("xyz", np.linspace(-1.5, 1.5, 4)))
    with pytest.raises(sweep.InputError, match=r"ds.sel\(z=0.5"):
        draw(ds)
    picture = draw(ds.isel(y=0))
    assert picture.at(1, -0.5).endswith("−1)") and "saddle (projected)" in picture.legend


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(-50, 50), st.floats(-20, 20))
def test_an_angle_is_always_brought_into_a_full_turn(angle, start):
    axis = Axis.through("x", np.linspace(start, start + 2 * np.pi, 30), angle=True)
    assert axis.shows(angle + axis.turns(np.array([angle]))).any()


@settings(derandomize=True, max_examples=50, deadline=None)
@given(arrays(bool, (4, 12)), arrays(np.int8, 12, elements=st.sampled_from([0, 1, 2, 5, 6])))
def test_attractors_that_coexist_never_share_a_colour(alive, codes):
    colours = np.array(palette.attractor_colours(np.where(alive, codes, -1)))
    assert all(len(set(colours[row])) == row.sum() for row in alive)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("SVG", b"<?xml")])
def test_files_are_written_with_the_users_text_as_it_is(wells, tmp_path, suffix, start):
    save_plot(wells.isel(h=6), tmp_path / f"map.{suffix}", dpi=50)  # the model's name is broken TeX
    content = (tmp_path / f"map.{suffix}").read_bytes()
    assert content.startswith(start) and b"/Type3" not in content and b"<script>" not in content


def test_saving_a_basin_map_needs_neither_jax_nor_pyplot(store, tmp_path):
    code = (
        "import sys; from sweep.cli import app\n"
        "app(['plot', sys.argv[1], '-s', 'C=0.41', '-s', 'S=0.138'], standalone_mode=False)\n"
        "assert not {'jax', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, store], cwd=tmp_path, check=True)
    assert (tmp_path / "plane.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("select", "options", "message"),
    [
        ({}, dict(kind="basins"), r'ds.sel\(C=0.41, S=0.17, method="nearest"\), or --select C=0.41'),
        ({}, dict(kind="shares"), r"room for one parameter.*ds.sel\(S="),
        ({}, dict(kind="regime"), "Did you mean 'regimes'"),
        ({}, dict(nullclines=True), "Select a point"),
        (dict(C=0, S=0), dict(kind="regimes"), "needs a swept parameter"),
        (dict(C=0, S=0), dict(x="U"), "Did you mean 'u'"),
        (dict(C=0, S=0), dict(x="u", y="u"), "both u"),
        (dict(C=0, S=0, u=0, v=0), {}, "one start"),
        (dict(C=0, u=slice(9)), dict(kind="shares"), "selected away"),
        (dict(C=2), dict(kind="periods"), "no periods"),
        (dict(C=slice(0)), {}, "no values of C"),
        (dict(attractor=0), {}, "whole dataset"),
    ],
)
def test_refusals_say_what_to_do(draw, plane, select, options, message):
    with pytest.raises(sweep.InputError, match=message):
        draw(plane.isel(select), **options)
