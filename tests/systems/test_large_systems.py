"""Published models with many states, deep dips or a symmetry, against closed forms and SciPy."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import sweep
from sweep.job import load_job

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.UndecidedWarning")]


def basins_of(model, starts, parameters=()):
    columns = zip(model.states, np.transpose(starts), strict=True)
    return sweep.basins(
        model, dict(parameters), {state: xr.DataArray(x, dims="start") for state, x in columns}
    )


def test_the_food_chain_has_windows_of_cycles_in_its_chaos():
    ds = sweep.regimes(load_job("food_chain").model, dict(b=[2, 2.28, 2.56, 2.84, 3.12, 4.24], d=0.01))
    assert list(sweep.labels(ds["regime"])) == [
        "equilibrium",
        "cycle",
        "aperiodic",
        "cycle",
        "aperiodic",
        "cycle",
    ]


def test_seasonal_measles_in_the_unit_box():
    """Cycles of 2, 4 and 7 years coexist. SciPy follows the logarithms of E and I to one of them."""
    model = sweep.Model(
        {"S": "0.02*(1 - S) - infected", "E": "infected - 35.86*E", "I": "35.84*E - 100.02*I"},
        definitions={"infected": "1800*(1 + 0.2*cos(2*pi*t))*S*I"},
        box=dict.fromkeys("SEI", (0, 1)),
        forcing_period=1,
    )

    def years(start):
        def rates(t, y):
            contact = 1800 * (1 + 0.2 * np.cos(2 * np.pi * t)) * y[0]
            ratio = np.exp(y[2] - y[1])
            return 0.02 * (1 - y[0]) - contact * np.exp(y[2]), contact * ratio - 35.86, 35.84 / ratio - 100.02

        first = [start[0], *np.log(start[1:])]
        late = solve_ivp(rates, (0, 400), first, "LSODA", np.arange(390, 401), rtol=1e-10, atol=1e-12).y[0]
        return next(k for k in range(1, 10) if abs(late[-1] - late[-1 - k]) < 1e-5)

    starts = np.random.default_rng(0).uniform((0.03, 0, 0), (0.1, 0.001, 0.001), (12, 3))
    ds = basins_of(model, starts)
    expected = list(map(years, starts))
    assert len(set(expected)) > 1
    assert ds["attractor_period"].values[ds["basin"].values].round().tolist() == expected


def test_every_stable_community_of_sixteen_competitors_is_found():
    """With symmetric competition the stable communities are the local minima of a quadratic form."""
    size = 16
    upper = np.triu(np.random.default_rng(11).normal(1, 0.35, (size, size)).clip(0.05), 1)
    matrix = (upper + upper.T + np.eye(size)).round(3)
    expected = set()
    for members in (own for count in range(1, 9) for own in combinations(range(size), count)):
        within = matrix[np.ix_(members, members)]
        if (
            np.linalg.eigvalsh(within)[0] > 0
            and (level := np.linalg.solve(within, np.ones(len(members)))).min() > 0
        ):
            expected |= {members} if np.delete(matrix[:, members] @ level, members).min() > 1 else set()
    rates = {
        f"x{i}": f"x{i}*(1 - {' - '.join(f'{a}*x{j}' for j, a in enumerate(row))})"
        for i, row in enumerate(matrix)
    }
    ds = sweep.regimes(sweep.Model(rates, box=dict.fromkeys(rates, (0, 1))), {})
    assert len(expected) > 5
    assert {tuple(np.flatnonzero(state).tolist()) for state in ds["attractor_state"].values} == expected


@pytest.mark.parametrize(
    ("mean", "detuning", "limit", "period"),
    [
        (0, 0.6, "equilibrium", np.nan),
        (2, 0.6, "cycle", np.pi),
        (0, 1.25, "cycle", 2 * np.pi / 0.75),  # in each slip the two turn by half a turn, in opposite ways
        (2**0.5, 1.25, "aperiodic", np.nan),
    ],
)
def test_two_oscillators_with_a_common_phase_shift(mean, detuning, limit, period):
    """Their difference obeys Adler's equation d' = 2(detuning - sin d), and their sum grows evenly."""
    model = sweep.Model({"a": "m + k - sin(a - b)", "b": "m - k + sin(a - b)"}, angles=["a", "b"])
    ds = basins_of(model, np.random.default_rng(0).uniform(-3, 3, (20, 2)), dict(m=mean, k=detuning))
    assert set(sweep.labels(ds["limit"]).values) == {limit} and np.all(ds["basin"] == 0)
    np.testing.assert_allclose(ds["attractor_period"], period, rtol=1e-6)


def test_a_ring_of_thirty_swinging_machines():
    """Sixty states. The ring locks with a whole number of twists, which SciPy counts as well."""
    size = 30
    power = 0.2 * (-1) ** np.arange(size)
    rates = {f"a{i}": f"w{i}" for i in range(size)}
    for i in range(size):
        rates[f"w{i}"] = (
            f"{power[i]} - w{i} + 4*(sin(a{(i + 1) % size} - a{i}) + sin(a{(i - 1) % size} - a{i}))"
        )
    model = sweep.Model(rates, box=dict.fromkeys(list(rates)[size:], (-1, 1)), angles=list(rates)[:size])

    def field(t, y):
        a, w = y.reshape(2, size)
        return np.append(w, power - w + 4 * (np.sin(np.roll(a, -1) - a) + np.sin(np.roll(a, 1) - a)))

    def twists(state):
        return round(np.angle(np.exp(1j * (np.roll(state[:size], -1) - state[:size]))).sum() / (2 * np.pi))

    starts = np.random.default_rng(0).uniform(-1, 1, (40, 2 * size)) * np.repeat([np.pi, 1], size)
    expected = [
        twists(solve_ivp(field, (0, 150), start, "DOP853", rtol=1e-9, atol=1e-9).y[:, -1]) for start in starts
    ]
    ds = basins_of(model, starts)
    assert set(sweep.labels(ds["limit"]).values) == {"equilibrium"} and len(set(expected)) > 3
    assert list(map(twists, ds["attractor_state"].values[ds["basin"].values])) == expected


def test_the_most_states_that_a_model_may_have():
    rates = {"x0": "x0 - x0^3"} | {f"x{i}": f"0.5*x{i - 1} - x{i}" for i in range(1, 128)}
    starts = np.random.default_rng(0).uniform(-2, 2, (20, 128))
    ds = basins_of(sweep.Model(rates, box=dict.fromkeys(rates, (-2, 2))), starts)
    np.testing.assert_allclose(ds["attractor_state"].values[ds["basin"].values, 0], np.sign(starts[:, 0]))


def test_the_chaos_of_five_plankton_species_is_listed_once_without_its_transient():
    """Huisman and Weissing (1999), with the resources eliminated by mass balance."""
    saturation = [
        [0.39, 0.34, 0.30, 0.24, 0.23],
        [0.22, 0.39, 0.34, 0.30, 0.27],
        [0.27, 0.22, 0.39, 0.34, 0.30],
        [0.30, 0.24, 0.22, 0.39, 0.34],
        [0.34, 0.30, 0.22, 0.20, 0.39],
    ]
    content = (
        np.array([[4, 4, 7, 4, 4], [8, 8, 8, 10, 8], [10, 10, 10, 10, 14], [5, 3, 3, 3, 3], [7, 9, 7, 7, 7]])
        / 100
    )
    supply = [6, 10, 14, 4, 9]

    def bound(j):
        return " - ".join(f"{content[j, i]}*N{i}" for i in range(5))

    def growth(i):
        return ", ".join(f"R{j}/({saturation[j][i]} + R{j})" for j in range(5))

    model = sweep.Model(
        {f"N{i}": f"N{i}*(min({growth(i)}) - 0.25)" for i in range(5)},
        definitions={f"R{j}": f"max(0, {supply[j]} - {bound(j)})" for j in range(5)},
        box={f"N{i}": (0, 100) for i in range(5)},
    )
    starts = np.random.default_rng(0).uniform(0.1, 15, (5, 8))
    ds = sweep.basins(model, {}, {f"N{i}": xr.DataArray(own, dims="start") for i, own in enumerate(starts)})
    chaos = ds.isel(attractor=(sweep.labels(ds["attractor_limit"]) == "aperiodic").values)
    assert chaos["basin_fraction"].values.tolist() == [1]

    def rates(t, n):
        resources = np.maximum(supply - content @ n, 0)[:, None]
        return n * (np.min(resources / (saturation + resources), 0) - 0.25)

    late = solve_ivp(rates, (0, 9000), starts[:, 0], t_eval=np.arange(3000, 9000), rtol=1e-7, atol=1e-12).y
    np.testing.assert_allclose(chaos["attractor_min"][0], late.min(1), atol=3)
    np.testing.assert_allclose(chaos["attractor_max"][0], late.max(1), atol=3)
