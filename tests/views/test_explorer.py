import sys

import numpy as np
import pytest
import xarray as xr

import sweep

GRIDS = dict(x=np.linspace(-2, 2, 20), y=np.linspace(-2, 2, 10))


@pytest.fixture(autouse=True)
def extra():
    pytest.importorskip("anywidget")


def test_sliders_take_values_or_ranges_and_recompute(switch):
    explorer = sweep.explore(switch, dict(h=[-0.5, 0, 0.5], k=(2, 3)), GRIDS, at=dict(k=2.25))
    assert explorer.parameters == dict(h=0, k=2.25)
    explorer.sliders["h"].value = 0.5
    xr.testing.assert_equal(explorer.ds, sweep.basins(switch, dict(h=0.5, k=2.25), GRIDS))
    (ax,) = explorer.figure.axes
    assert len(ax.images) == 1 and [line.get_label() for line in ax.lines] == ["stable node"]


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        (dict(h=(0, 1), k=2), dict(at=dict(h=2)), "outside its slider"),
        (dict(h=(0, 1), k=2), dict(at=dict(k=2)), "Unknown slider"),
        (dict(h=0, k=2), dict(duration=0), "positive time"),
        (dict(h=0, k=2), dict(initial=dict(x=[0, 1], y=0)), "grid of starts over two states"),
        (dict.fromkeys("hk", xr.DataArray([1, 2], dims="site")), {}, "Each slider moves one parameter"),
    ],
)
def test_refusals(switch, parameters, options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.explore(switch, parameters, **options)


def test_a_trajectory_is_drawn_on_axes_with_long_names():
    grid = np.linspace(0.1, 1, 8)
    explorer = sweep.explore("holling_tanner", dict(A=0.2, C=0.41, Q=0.5, S=(0.1, 0.2)), dict(v=grid, u=grid))
    explorer.follow(dict(u=0.2, v=0.45))
    (ax,) = explorer.figure.axes
    (track,) = (line for line in ax.lines if line.get_label() == "trajectory")
    assert "prey" in ax.get_xlabel()
    points = track.get_xydata()
    np.testing.assert_allclose(points[np.isfinite(points).all(1)][0], [0.2, 0.45])


def test_a_missing_extra_gives_its_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "anywidget", None)
    with pytest.raises(ImportError, match=r"omega-sweep\[notebook\]"):
        sweep.explore("tristable")


@pytest.mark.slow
def test_a_slider_and_a_click_in_a_real_kernel():
    """The test sends the messages that a notebook's page would."""
    from jupyter_client.manager import run_kernel

    with run_kernel(kernel_name="python3", startup_timeout=120) as client:

        def replies(request):
            found = []
            while True:
                message = client.get_iopub_msg(timeout=300)
                if message["parent_header"].get("msg_id") == request:
                    assert message["msg_type"] != "error", message["content"]
                    if message["content"].get("execution_state") == "idle":
                        return found
                    found.append(message["content"])

        def send(widget, data):
            message = client.session.msg("comm_msg", {"comm_id": widgets[widget], "data": data})
            client.shell_channel.send(message)
            states = [
                reply.get("data", {}).get("state", {}) for reply in replies(message["header"]["msg_id"])
            ]
            return {name: value for state in states for name, value in state.items()}

        shown = replies(
            client.execute(
                "import numpy as np, sweep\n"
                "model = sweep.Model({'x': 'h - x', 'y': '-2*y'}, box={'x': (-2, 2), 'y': (-2, 2)})\n"
                "explorer = sweep.explore(model, dict(h=(-1, 1)))\n"
                "explorer"
            )
        )
        opened = [reply for reply in shown if "target_name" in reply]
        widgets = {reply["data"]["state"]["_model_name"]: reply["comm_id"] for reply in opened}
        assert (
            shown[-1]["data"]["application/vnd.jupyter.widget-view+json"]["model_id"] == widgets["VBoxModel"]
        )

        moved = send("FloatSliderModel", {"method": "update", "state": {"value": 0.5}, "buffer_paths": []})
        clicked = send("AnyModel", {"method": "custom", "content": {"x": 0.2, "y": 0.7}})
        assert len({shown[-1]["data"]["image/png"], moved["png"], clicked["png"]}) == 3
        assert clicked["value"].startswith("Trajectory from x = -1.")
        replies(
            client.execute(
                "path, (ax,) = explorer.trajectory, explorer.figure.axes\n"
                "assert explorer.ds['limit'].shape == (256, 256) and explorer.ds['h'] == 0.5\n"
                "start = [float(path['x'][0]), float(path['y'][0])]\n"
                "assert np.allclose(ax.transData.transform(start) / explorer.figure.bbox.size, [0.2, 0.7])\n"
                "assert np.allclose(path['x'], 0.5 + (start[0] - 0.5) * np.exp(-path['time']), atol=1e-6)\n"
                "assert 'trajectory' in [line.get_label() for line in ax.lines]"
            )
        )
