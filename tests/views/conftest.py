"""Two models serve all the tests, since each costs seconds of compilation."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import sweep


class Drawing:
    """A plot as its reader meets it: through the pixels and the legend."""

    def __init__(self, ds, **options):
        figure = Figure(figsize=(8, 5), dpi=100)
        self.ax = sweep.plot(ds, figure.add_axes((0.1, 0.1, 0.5, 0.8)), **options)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        self.pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3]
        legend = self.ax.get_legend()
        texts, patches = (legend.get_texts(), legend.get_patches()) if legend else ((), ())
        self.legend = [text.get_text() for text in texts]
        colours = [tuple(round(255 * c) for c in to_rgb(p.get_facecolor())) for p in patches]
        assert len(set(colours)) == len(colours)
        self.meanings = dict(zip(colours, self.legend, strict=False))

    def at(self, x, y):
        """What the legend says of the colour there."""
        column, row = self.ax.transData.transform((x, y)).astype(int)
        return self.meanings[tuple(self.pixels[row, column].tolist())]

    def lines(self, label):
        return [line for line in self.ax.lines if line.get_label() == label]

    def points(self, label):
        points = np.concatenate([line.get_xydata() for line in self.lines(label)])
        return points[np.isfinite(points).all(axis=1)]


@pytest.fixture(scope="session")
def draw():
    return Drawing


@pytest.fixture(scope="session")
def switch():
    """The basins meet on the middle root of x - x³ + h. The outer roots fold at h = ±2/√27."""
    name = "<script>window.ran=1</script> $x_{$"
    return sweep.Model({"x": "x - x^3 + h", "y": "-k*y"}, box={"x": (-2, 2), "y": (-2, 2)}, name=name)


@pytest.fixture(scope="session")
def wells(switch):
    grids = dict(x=np.linspace(-2, 2, 40), y=np.linspace(-1, 1, 20))
    return sweep.basins(switch, dict(h=np.linspace(-0.6, 0.6, 13), k=2), grids)


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """C = 0.41, S = 0.1379 is tristable."""
    path = tmp_path_factory.mktemp("views") / "plane.zarr"
    parameters = dict(A=0.2, Q=0.5, C=[0.37, 0.41, 0.45], S=[0.06, 0.1379, 0.17, 0.2])
    grids = dict(u=np.linspace(0.01, 1, 48), v=np.linspace(0.01, 1, 40))
    sweep.basins("holling_tanner", parameters, grids, store=path)
    return path


@pytest.fixture(scope="session")
def plane(store):
    return sweep.open(store).load()


@pytest.fixture(scope="session")
def tristable(plane):
    return plane.sel(C=0.41, S=0.1379)


@pytest.fixture(scope="session")
def partial(switch, tmp_path_factory):
    grid, path = np.linspace(-2, 2, 32), tmp_path_factory.mktemp("views") / "partial.zarr"
    return sweep.basins(switch, dict(h=0, k=2), dict(x=grid, y=grid), store=path, block_size=256, shard="1/2")
