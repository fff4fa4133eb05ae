"""Random points of families whose sinks are known without the census.

Every model has a unit for each state and for time as further parameters, so that rescaling it needs no
new compilation.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep_kernels.device.placement import running_on
from sweep_kernels.equilibria.search import find_equilibria

pytestmark = pytest.mark.filterwarnings("ignore::sweep.UndecidedWarning")


class Family(NamedTuple):
    rates: dict[str, str]
    box: dict[str, tuple[float, float]]
    draw: Callable  # (random, count) -> parameters
    sinks: Callable  # parameters of one point -> (sink, state)


def log_uniform(random, low, high, count):
    return np.exp(random.uniform(np.log(low), np.log(high), count))


def falling_roots(function, low, high):
    """Where a function of one variable falls through zero, from a fine grid and bisection."""
    grid = np.geomspace(low, high, 6000)
    values = function(grid)
    cells = np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))
    left, right = grid[cells], grid[cells + 1]
    for _ in range(30):
        middle = (left + right) / 2
        left, right = np.where(function(middle) > 0, (middle, right), (left, middle))
    return left


def toggle_sinks(a, b, m, n):
    u = falling_roots(lambda u: a / (1 + (b / (1 + u**m)) ** n) - u, 1e-30, 300)
    return np.column_stack([u, b / (1 + u**m)])


def lake_sinks(a, b, q):
    return falling_roots(lambda x: a - b * x + x**q / (1 + x**q), 1e-6, 6)[:, None]


def chain_sinks(a, s, q, k):
    """All feedback is positive, so a root is a sink where the one equation that it solves falls."""
    x = falling_roots(lambda x: a + (s * x) ** q / (1 + (s * x) ** q) - x, 1e-6, 2)
    return np.column_stack([x] * 3)


def planted_sinks(r, g, h, c, turn):
    along = np.array([r - g, r + h])
    across = c * along**2
    return np.column_stack([along - turn * across, turn * along + across]) / (1 + turn**2)


def competition_sinks(a, b, c, r, s):
    """With a symmetric matrix the communities that are stable are those that nothing can invade."""
    matrix = np.array([[1, a, b], [a, 1, c], [b, c, 1]])
    capacity = np.array([1, r, s])
    sinks = []
    for present in map(list, (own for size in (1, 2, 3) for own in combinations(range(3), size))):
        block = matrix[np.ix_(present, present)]
        x = np.zeros(3)
        x[present] = np.linalg.solve(block, capacity[present])
        invades = np.delete(capacity - matrix @ x, present) > 0
        if np.linalg.eigvalsh(block)[0] > 0 and x[present].min() > 0 and not invades.any():
            sinks.append(x)
    return np.array(sinks)


ALONG = "-(x + turn*y - r + g)*(x + turn*y - r)*(x + turn*y - r - h)"
ACROSS = "(c*(x + turn*y)^2 - y + turn*x)"
FAMILIES = {
    "toggle": Family(
        {"x": "a/(1 + y^n) - x", "y": "b/(1 + x^m) - y"},
        {"x": (0, 200), "y": (0, 200)},
        lambda random, count: (
            {name: log_uniform(random, 1.5, 200, count) for name in "ab"}
            | {name: random.uniform(1, 8, count) for name in "mn"}
        ),
        toggle_sinks,
    ),
    "lake": Family(
        {"x": "a - b*x + x^q/(1 + x^q)"},
        {"x": (0, 6)},
        lambda random, count: dict(
            a=log_uniform(random, 1e-4, 0.5, count),
            b=random.uniform(0.3, 1, count),
            q=random.uniform(2, 30, count),
        ),
        lake_sinks,
    ),
    "chain": Family(
        {"x": "a + (s*z)^q/(1 + (s*z)^q) - x", "y": "k*(x - y)", "z": "2*(y - z)"},
        {state: (0, 1.3) for state in "xyz"},
        lambda random, count: dict(
            a=log_uniform(random, 1e-3, 0.2, count),
            s=random.uniform(1, 4, count),
            q=random.uniform(2, 10, count),
            k=log_uniform(random, 0.3, 10, count),
        ),
        chain_sinks,
    ),
    "planted": Family(
        {"x": f"{ALONG} - turn*{ACROSS}", "y": f"turn*({ALONG}) + {ACROSS}"},
        {"x": (-3, 3), "y": (-3, 3)},
        lambda random, count: (
            {name: random.uniform(-0.7, 0.7, count) for name in ("r", "c", "turn")}
            | {name: log_uniform(random, 1e-3, 0.7, count) for name in "gh"}
        ),
        planted_sinks,
    ),
    "competition": Family(
        {"x": "x*(1 - x - a*y - b*z)", "y": "y*(r - a*x - y - c*z)", "z": "z*(s - b*x - c*y - z)"},
        {state: (0, 1.5) for state in "xyz"},
        lambda random, count: (
            {name: random.uniform(0.1, 2, count) for name in "abc"}
            | {name: random.uniform(0.6, 1.4, count) for name in "rs"}
        ),
        competition_sinks,
    ),
}


def model_of(family, units, *, order=1, enlarged=1):
    """The state X is x in its unit."""
    states = list(family.rates)[::order]
    return sweep.Model(
        {x.upper(): f"pace*unit_{x}*({family.rates[x]})" for x in states},
        definitions={x: f"{x.upper()}/unit_{x}" for x in states},
        box={x.upper(): tuple(enlarged * units[x] * end for end in family.box[x]) for x in states},
    )


def misses(family, values, found):
    """The points at which some true sink is not among the states found (point, entry, state)."""
    missed = []
    for point, states in enumerate(found):
        sinks = family.sinks(**{name: column[point] for name, column in values.items()})
        near = np.isclose(states[:, None], sinks, rtol=1e-5, atol=1e-7).all(-1)
        assert len(sinks)
        missed += [point] * (not near.any(0).all())
    return missed


def check(name, count, *, unit=1.0, pace=1.0, **form):
    family = FAMILIES[name]
    values = family.draw(np.random.default_rng(0), count)
    units = {x: unit ** (-1) ** k for k, x in enumerate(family.rates)}
    fixed = {f"unit_{x}": own for x, own in units.items()} | {"pace": pace}
    swept = {key: xr.DataArray(column, dims="point") for key, column in values.items()}
    ds = sweep.regimes(model_of(family, units, **form), fixed | swept)
    states = ds["attractor_state"].where(ds["attractor_interior"]).sel(variable=[x.upper() for x in units])
    assert misses(family, values, states.values / list(units.values())) == []
    regimes = sweep.labels(ds["regime"]).values
    assert set(regimes) <= {"equilibrium", "equilibrium+undecided"}
    assert np.mean(regimes != "equilibrium") < 0.001
    return ds["attractor_interior"].sum("attractor").values, ds["n_interior_equilibria"].values


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_no_attractor_is_missed_at_ten_thousand_points(name):
    attractors, _ = check(name, 10_000)
    assert attractors.max() > 1


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(
    "change", [{"unit": 1e4}, {"pace": 1e-5}, {"pace": 1e4}, {"order": -1}, {"enlarged": 100}], ids=str
)
def test_units_order_and_a_large_box_change_nothing(name, change):
    np.testing.assert_array_equal(check(name, 300, **change), check(name, 300))


@pytest.mark.slow
def test_hill_terms_may_span_most_of_the_floats():
    model = sweep.Model({"x": "K*(0.1 + 2*x^n/(K^n + x^n)) - x"}, box={"x": (0, "3*K")})
    with running_on(None):
        roots, _ = find_equilibria(
            model.system, model.points(dict(K=[1e-9, 1e6, 1e3, 0.1], n=[12, 16, 40, 100]))
        )
    assert np.bincount(roots.point).tolist() == [3] * 4


@pytest.mark.parametrize("enlarged", [1, 100])
def test_the_search_alone_finds_every_sink_of_a_toggle_switch(enlarged):
    family = FAMILIES["toggle"]
    values = family.draw(np.random.default_rng(1), 300)
    model = model_of(family, {"x": 1, "y": 1}, enlarged=enlarged)
    points = model.points(values | {"pace": 1, "unit_x": 1, "unit_y": 1})
    with running_on(None):
        roots, full = find_equilibria(model.system, points)
    assert misses(family, values, roots.spread(roots.point, 300).state) == []
    # The indices of all the roots in a trapping box sum to 1, so no saddle is missing and none is spurious.
    assert np.all(np.bincount(roots.point, roots.index) == 1)
    assert not full.any()
