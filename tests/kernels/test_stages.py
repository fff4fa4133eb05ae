"""Each stage beyond the plane by itself, on flows whose answers are known in closed form."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from sweep_kernels.census import take_census
from sweep_kernels.device.placement import running_on
from sweep_kernels.equilibria.stability import linearise
from sweep_kernels.general import stages
from sweep_kernels.general.cycles import find_cycles
from sweep_kernels.general.entries import with_attractors
from sweep_kernels.general.examination import examine
from sweep_kernels.general.following import Purpose, _Aloft, _Pursuit
from sweep_kernels.general.hopf import with_weak_foci
from sweep_kernels.general.pilots import over_the_box
from sweep_kernels.general.starts import follow_starts
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.stepping import Method
from sweep_kernels.periodic.floquet import Arcs, log_spectral_radius, monodromy
from sweep_kernels.periodic.shooting import Orbits, shot
from sweep_kernels.results import FLYING, Attractors, Kind, no_census
from sweep_kernels.settings import DOUBT, FOR_BASINS, PILOTS
from sweep_kernels.starts import Starts

# The radius obeys r' = r·(a + l·r² + q·r⁴) and the angle turns at the rate w, while z has two wells at ±1.
ROTOR = sweep.Model(
    {"x": "g*x - w*y", "y": "g*y + w*x", "z": "z - z^3"},
    definitions={"s": "x^2 + y^2", "g": "a + l*s + q*s^2"},
    box=dict.fromkeys("xyz", (-2, 2)),
)


@pytest.fixture(autouse=True)
def on_the_cpu():
    with running_on(None):
        yield


def rotor(**parameters):
    return Flow(ROTOR.system, ROTOR.points(dict(a=1, l=-1, q=0, w=2) | parameters), instrumented=True)


def launched(flow, *states):
    return flow.launch(np.zeros(len(states), int), np.array(states, float))


def test_the_stages_lengthen_and_tighten():
    ages, tolerances = np.array([stage[:2] for stage in stages.STAGES]).T
    assert np.all(ages[1:] == 2 * ages[:-1]) and np.all(np.diff(tolerances) <= 0)
    assert stages.FIRST_PILOTS[-1].recurrence and stages.STAGES[-1].recurrence


def test_the_waves_of_pilots_are_parts_of_one_sequence_that_fills_the_box():
    flow = rotor()
    waves = [over_the_box(flow, np.zeros(1, int), range(*ends))[1] for ends in [(0, 8), (8, 128), (0, 128)]]
    np.testing.assert_array_equal(np.vstack(waves[:2]), waves[2])
    assert np.bincount((waves[2] > 0) @ [1, 2, 4]).min() >= 128 / 8 / 2


def test_a_flight_stops_at_its_deadline_on_the_true_trajectory():
    flow = rotor()
    end = flow.fly(launched(flow, [0.1, 0, 0.2]), 10_000, until=3.0, tolerance=1e-10)
    radius, z = (1 / np.sqrt(1 + (first**-2 - 1) * np.exp(-6)) for first in (0.1, 0.2))
    assert end.time == 3.0
    np.testing.assert_allclose(end.y[0], [radius * np.cos(6), radius * np.sin(6), z], atol=1e-8)


def test_a_start_at_which_the_field_is_not_real_does_not_call_for_the_implicit_solver(monkeypatch):
    model = sweep.Model({"x": "1 - sqrt(x)", "y": "-y", "z": "-z"}, box=dict.fromkeys("xyz", (-2, 2)))
    flow = Flow(model.system, model.points({}))
    monkeypatch.setattr(Method, "robust", None)
    states = flow.states_at(np.zeros(2, int), np.array([[1.0, 1, 1], [-1, 1, 1]]), np.ones((2, 1)))
    np.testing.assert_allclose(states[:, 0], [[1, 1 / np.e, 1 / np.e], [np.nan] * 3], rtol=1e-5)


def test_the_implicit_solver_follows_a_deep_decline_of_amounts_in_far_fewer_steps_than_e_folds():
    """The sum u + v declines at the rate z, so that it loses 1e5·(1 - exp(-t/1e5)) e-folds in all."""
    rates = {"u": "v - u - z*u", "v": "u - v - z*v", "z": "-z/1e5"}
    model = sweep.Model(rates, box={"u": (0, 1), "v": (0, 1), "z": (-1, 1)})
    flow = Flow(model.system, model.points({}))
    start = flow.launch(np.zeros(1, int), np.array([[0.9, 0.1, 1.0]]), stiff=True)
    end = flow.fly(start, 10_000, until=2e4, tolerance=1e-6)
    assert end.time == 2e4
    lost = end.depth[0, :2] - np.log(2 * end.y[0, :2])
    np.testing.assert_allclose(lost, 1e5 * (1 - np.exp(-0.2)), atol=0.1)


def test_a_track_notes_one_mark_in_each_lap_and_the_decay_of_its_tangent():
    flow = rotor(a=0.25, l=-0.25)
    track = flow.track(launched(flow, [1, 0, 1]), 10_000, 12)
    assert track.count.tolist() == [12]
    np.testing.assert_allclose(np.diff(track.time[0]), np.pi, rtol=1e-3)
    np.testing.assert_allclose(np.polyfit(track.time[0, 4:], track.growth[0, 4:], 1)[0], -0.5, rtol=1e-2)
    np.testing.assert_allclose(track.instruments.high[0], 1, atol=1e-3)


def test_a_lane_keeps_its_marks_and_extent_after_its_neighbours_have_all_of_theirs():
    """The pool skips both while no lane needs them."""
    flow = rotor()
    lanes = launched(flow, [1, 0, 1], [0.01, 0, 0.3])
    alone = flow.track(lanes[1:], 10_000, 6)
    together = flow.track(lanes, [20, 10_000], 6)
    assert together.count[0] < together.count[1] == 6
    np.testing.assert_array_equal(together.y[1:], alone.y)
    np.testing.assert_array_equal(together.instruments.high[1:], alone.instruments.high)
    assert flow.track(lanes, 10_000, 2, until=20.0).count.tolist() == [2, 2]


def test_the_monodromy_matrix_is_that_of_scipy():
    flow, start = rotor(), np.array([0.5, 0.3, 0.4])

    def end(state):
        def field(t, y):
            return ROTOR.system.field(t, tuple(y), tuple(flow.points.parameters[0]))

        return solve_ivp(field, (0, 1), state, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    true, false = np.ones(1, bool), np.zeros(1, bool)
    arcs = Arcs(
        wanted=true,
        point=np.zeros(1, int),
        y=start[None],
        phase=np.zeros(1),
        dips=np.zeros((1, 3), bool),
        stiff=false,
        duration=np.ones(1),
        budget=np.full(1, 1e3),
        tolerance=np.full(1, 1e-10),
    )
    expected = np.column_stack([(end(start + h) - end(start - h)) / 2e-5 for h in 1e-5 * np.eye(3)])
    np.testing.assert_allclose(monodromy(flow, arcs).matrix[0], expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_repeated_squaring_gives_the_spectral_radius(seed):
    matrix = np.random.default_rng(seed).normal(size=(4, 4)) * 10.0 ** (40 * seed - 100)
    assert float(log_spectral_radius(matrix)) == pytest.approx(
        np.log(abs(np.linalg.eigvals(matrix)).max()), abs=1e-9
    )


def test_shooting_closes_the_stable_cycles_and_refuses_the_one_between_the_wells():
    flow = rotor(a=0.25, l=-0.25)
    y = np.array([[1.05, 0, 0.97], [0, -0.93, -1.02], [1.0, 0, 0.0]])
    guesses = Orbits.guessed(np.zeros(3), y, np.full(3, 3.1), dips=y > 9, stiff=False, steps=50, gap=0.1)
    orbits = shot(flow, guesses)
    assert orbits.stable.tolist() == [True, True, False]
    np.testing.assert_allclose(orbits.duration[:2], np.pi, rtol=1e-8)
    np.testing.assert_allclose(orbits.growth[:2], -0.5 * np.pi, rtol=1e-6)
    np.testing.assert_allclose(np.hypot(*orbits.y[:2, :2].T), 1, atol=1e-8)


def test_one_close_return_of_each_cluster_is_shot():
    flow = rotor()
    starts = [[np.cos(k), np.sin(k), (-1) ** k * 0.8] for k in range(6)]
    found, leaders, periodic = find_cycles(flow, flow.track(launched(flow, *starts), 2000, 16))
    assert leaders.tolist() == [0, 1] and periodic.all()
    np.testing.assert_allclose(found.attractor.state[:, 2], [1, -1], atol=1e-7)


def test_an_examination_enters_each_cycle_once_with_a_cloud_that_captures():
    flow = rotor()
    lanes = flow.fly(flow.launch(*over_the_box(flow, np.zeros(1, int), range(40))), 256)
    census, explained = examine(flow, no_census(1, 3), lanes, stages.STAGES[0], FOR_BASINS)
    assert census.attractors.kind.tolist() == [[Kind.CYCLE] * 2] and explained.any()
    fate = flow.against(census).fly(lanes, 1024).fate
    np.testing.assert_allclose(census.attractors.state[0, fate, 2], np.sign(lanes.y[:, 2]), atol=1e-7)


def test_cycles_whose_periods_and_some_extents_are_unknown_are_told_apart_by_the_rest():
    """So they are when angles that drift together are measured from the first of them."""
    flow, census, point, unknown = rotor(), no_census(1, 3), np.zeros(1, int), np.full(1, np.nan)
    entries = []
    for z in 1.0, -1.0, 1.0:
        cycle = Attractors(
            kind=np.full(1, Kind.CYCLE, np.int8),
            interior=np.ones(1, bool),
            state=np.array([[1, 0, z]]),
            low=np.array([[-1, np.nan, z]]),
            high=np.array([[1, np.nan, z]]),
            lost=np.zeros((1, 3), bool),
            period=unknown,
            exponent=unknown,
        )
        census, entry = with_attractors(flow, census, point, cycle)
        entries += entry.tolist()
    assert entries == [0, 1, 0]


def weak_foci(**parameters):
    flow = rotor(**parameters)
    point = np.arange(len(flow.points))
    linear = linearise(flow.system, flow.points, point, np.tile([0.0, 0, 1], (len(point), 1)))
    return with_weak_foci(flow, no_census(len(point), 3), linear)


def test_the_normal_form_gives_the_small_cycles_beside_a_hopf_point():
    a = np.array([1e-9, 1e-6, 1e-4, 1e-2])
    census, _ = weak_foci(a=a)
    assert np.all(census.attractors.kind == Kind.CYCLE)
    np.testing.assert_allclose(census.attractors.high[:, 0, 0], np.sqrt(a), rtol=1e-2)
    np.testing.assert_allclose(census.attractors.exponent[:, 0], -2 * a, rtol=1e-2)


@pytest.mark.slow
def test_a_weak_sink_gets_a_capture_set_that_stops_short_of_its_unstable_cycle():
    a = np.array([-1e-3, -1e-5])
    for cubic, (least, most) in (-1, (0.2, np.inf)), (1, (np.sqrt(-a) / 5, np.sqrt(-a))):
        census, _ = weak_foci(a=a, l=cubic)
        reach = np.linalg.norm(np.linalg.inv(census.sets.ellipsoids.shape[:, 0]), axis=-1)[:, 0]
        assert np.all(census.attractors.kind == Kind.EQUILIBRIUM) and np.all((reach > least) & (reach < most))


@pytest.mark.slow
def test_a_centre_and_a_subcritical_source_attract_nothing():
    for parameters, escapes in (dict(a=0, l=0), False), (dict(a=1e-7, l=1), True):
        census, repelled = weak_foci(**parameters)
        assert not np.any(census.attractors.kind >= 0) and (repelled[0] > 0.01) == escapes


def test_a_widened_ellipsoid_holds_only_starts_of_its_own_sink():
    flow = rotor(a=-0.1, l=1, q=-1, w=1)  # the unstable cycle has s² - s + 0.1 = 0
    sets = take_census(flow.system, flow.points, orbits=True).sets.ellipsoids[0]
    reach = np.linalg.norm(np.linalg.inv(sets.shape), axis=-1)
    assert np.all(reach[:, 0] ** 2 < (1 - np.sqrt(0.6)) / 2) and np.all(reach[:, 2] < 1)
    assert len(sets) == 4 and reach[2:, 0].min() > 1.4 * reach[:2, 0].max()


def test_only_the_starts_beside_a_basin_boundary_are_flown_with_a_tighter_tolerance():
    flow = rotor()
    census = take_census(flow.system, flow.points, orbits=True)
    z = np.array([0.5, -1.5, 1e-5, -1e-8, 1e-30])
    starts = Starts.of_list(np.zeros(5, int), np.column_stack([z * 0 + 0.7, z * 0, z]))
    doubting = Flow(flow.system, flow.points, instrumented=True, census=census, doubts=np.ones(1, bool))
    lanes = doubting.dispatch(starts, 40, DOUBT.tolerances[0]).flight[0]
    assert np.all(lanes.fate == FLYING) and lanes.tolerance[:2].tolist() == [DOUBT.tolerances[0]] * 2
    _, fate, doubtful = follow_starts(flow, census, starts)
    np.testing.assert_allclose(census.attractors.state[0, fate, 2], np.sign(z), atol=1e-7)
    assert doubtful.tolist() == [False, False, False, False, True]


def test_a_start_on_the_stable_manifold_of_a_focus_is_not_taken_by_its_small_cycle():
    ds = sweep.basins(ROTOR, dict(a=1e-5, l=-1, q=0, w=2), dict(x=[0.0, 0.1], y=0, z=1.3))
    assert sweep.labels(ds["limit"]).values.tolist() == ["equilibrium", "cycle"]


@pytest.mark.slow
def test_no_regime_is_undecided_beside_the_hopf_point_of_a_ring_of_repressors():
    """With n = 4 the symmetric equilibrium has x = 1 at a = 2, where the loop's gain is exactly 2."""
    ring = sweep.Model(
        {"x": "a/(1 + z^4) - x", "y": "a/(1 + x^4) - y", "z": "a/(1 + y^4) - z"},
        box=dict.fromkeys("xyz", (0, 20)),
    )
    offsets = np.outer([-1, 1], 10.0 ** -np.arange(2, 9)).ravel()
    regime = sweep.labels(sweep.regimes(ring, dict(a=2 + offsets))["regime"]).values
    assert regime.tolist() == ["equilibrium"] * 7 + ["cycle"] * 7


@pytest.mark.slow
def test_a_wide_ellipsoid_does_not_reach_the_face_on_which_a_fast_population_is_absent():
    model = sweep.Model({"x": "20*x*(0.1 - x)", "y": "0.5 - y", "z": "-z"}, box=dict.fromkeys("xyz", (0, 1)))
    ds = sweep.basins(model, {}, dict(x=[0.0, 0.05], y=0.5, z=0.01))
    np.testing.assert_allclose(ds["attractor_state"].isel(attractor=ds["basin"]).sel(variable="x"), [0, 0.1])


@pytest.mark.parametrize(
    ("purpose", "count", "stage", "changes"),
    [
        (Purpose.REGIME, PILOTS.fewest_stiff - 1, 2, False),
        (Purpose.REGIME, PILOTS.fewest_stiff, 2, True),
        (Purpose.REGIME, 1, -1, True),
        (Purpose.STARTS, 1, 2, True),
    ],
)
def test_only_a_few_young_pilots_crawl_on_without_the_implicit_solver(purpose, count, stage, changes):
    flow = rotor(a=-1e-9, l=0, w=0)  # x creeps, while the well of z bounds the step
    lanes = launched(flow, *[[1, 0, 1]] * count).replace(step=np.full(count, 1.7))
    now = _Aloft(np.arange(count), lanes, None, *np.full((2, count), np.nan))
    pursuit = _Pursuit(flow, no_census(1, 3), purpose, count)
    assert len(pursuit._needing_implicit_steps(now, stages.STAGES[stage])) == count * changes


@pytest.mark.parametrize("count", [1, PILOTS.fewest_stiff])
def test_an_old_pilot_that_still_moves_takes_implicit_steps_only_in_company(count):
    flow = rotor(a=-0.03, l=0, w=0)  # x takes some tens of steps for an e-fold
    lanes = launched(flow, *[[1, 0, 1]] * count).replace(step=np.full(count, 1.7))
    now = _Aloft(np.arange(count), lanes, None, *np.full((2, count), np.nan))
    changing = _Pursuit(flow, no_census(1, 3), Purpose.REGIME, count)._needing_implicit_steps(
        now, stages.STAGES[-1]
    )
    assert len(changing) == (count if count > 1 else 0)
