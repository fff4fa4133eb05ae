"""The lane driver and the row mapper, on toy functions whose answers are known, in both their forms."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_kernels.device import grouping, lanes, loops, matrices, placement, programs, rows, transfer
from sweep_kernels.starts import Starts

seeded = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.fixture(scope="module", params=["cpu", "accelerator"])
def form(request):
    with pytest.MonkeyPatch.context() as patch, placement.running_on(None):
        patch.setattr(placement, "is_accelerator", lambda: request.param == "accelerator")
        patch.setattr(lanes, "ACCELERATOR_POOLS", (64, 16, 4))
        yield request.param


def collatz(n):
    path = [n]
    while path[-1] != 1:
        path.append(3 * path[-1] + 1 if path[-1] % 2 else path[-1] // 2)
    return path


@dataclass(frozen=True)
class Collatz:
    """Counts the steps to 1, and adds its row's setting. A multiple of 5 fails its first two attempts."""

    steps = 3
    width = 8
    values = 8

    def begin(self, items, item, attempt):
        n, row = items.at(item)
        return (n, 0 * n, attempt, n % 5 == 0), row

    def round(self, lane, setting, tables):
        n, before, attempt, fails = lane
        count = before
        for _ in range(self.steps):
            n, count = jnp.where(n == 1, 1, jnp.where(n % 2, 3 * n + 1, n // 2)), count + (n != 1)
        again = (n == 1) & fails & (attempt < 2)
        result = count + setting, attempt, n
        ended = (n == 1) & ~again
        return lanes.Round((n, count, attempt, fails), result, ended, count - before, again, n, count <= 9)


def items_of(numbers):
    numbers = np.array(numbers, int)
    return (numbers, numbers % 7), transfer.packed(1000.0 * np.arange(7), 8)


def run(numbers):
    return lanes.run_lanes(Collatz(), *items_of(numbers), batch=32)


@seeded
@given(st.lists(st.integers(1, 10**6), max_size=700))
def test_every_item_ends_in_its_own_slot_with_its_own_setting(form, numbers):
    count, attempt, _ = run(numbers)
    assert count.tolist() == [len(collatz(n)) - 1 + 1000 * (n % 7) for n in numbers]
    assert attempt.tolist() == [2 * (n % 5 == 0) for n in numbers]


@dataclass(frozen=True)
class Countdown:
    """Notes n, n - 1, ..., 1."""

    steps = 1
    width = 8
    values = 2

    def begin(self, items, item, attempt):
        return items.at(item), 0 * item

    def round(self, n, setting, tables):
        return lanes.Round(n - 1, n, n <= 1, 1, note=n, has_note=True)


def test_only_the_items_of_the_queue_leave_notes_and_results(form):
    counts = np.array([3, 0, 0, 1, 4, 0, 0, 0])
    items = lanes.Listed(transfer.packed(counts, 8), 8)
    queue = lanes.Queue.where(jnp.asarray(counts > 0))
    pools, table = lanes.pooled(Countdown(), 3), transfer.packed(np.zeros(1), 1)
    driven = lanes.drive(pools, items, table, (), queue, trail=jnp.zeros((2, 8)))
    item, seen = transfer.unpacked(driven.trail, int(driven.notes))
    assert seen[np.argsort(item, kind="stable")].tolist() == [3, 2, 1, 1, 4, 3, 2, 1]
    assert transfer.unpacked(driven.results, 8).tolist() == (counts > 0).tolist()


def test_a_lane_can_leave_a_note_in_each_round(form):
    numbers = [27, 97, 871] * 20
    items, table = items_of(numbers)
    driven = lanes.run_listed(Collatz(), transfer.packed(items, 64), 60, table, trail=jnp.zeros((2, 200)))
    item, seen = transfer.unpacked(driven.trail, int(driven.notes))
    assert [seen[item == k].tolist() for k in range(60)] == [collatz(n)[3:10:3] for n in numbers]


@pytest.mark.parametrize("flags", [[False, False, False], [False, True, False]])
def test_lanes_skip_work_together_on_a_cpu_and_never_on_an_accelerator(form, flags):
    def worked(flag):
        return jax.lax.cond(loops.in_any_lane(flag), lambda: 1, lambda: 0)

    assert jax.vmap(worked)(np.array(flags)).tolist() == [any(flags) or form == "accelerator"] * 3


@seeded
@given(st.lists(st.sampled_from([0.0, 1e-300, 0.5, 3.0, 1e308, np.inf, np.nan]), min_size=1, max_size=5))
def test_the_quick_maximum_hides_no_nan(form, values):
    np.testing.assert_array_equal(matrices.quick_largest(map(jnp.asarray, values)), np.max(values))


def test_pools_are_sized_from_the_job_and_the_memory(monkeypatch):
    monkeypatch.setattr(placement, "is_accelerator", lambda: True)
    monkeypatch.setattr(lanes, "ACCELERATOR_POOLS", (2**16, 2**14, 2**11))
    assert lanes.pooled(Collatz(), 10**6).widths == (2**16, 2**14, 2**11)
    assert lanes.pooled(Collatz(), 100).widths == (2**11,)
    monkeypatch.setattr(Collatz, "values", 8 * 128**2)
    (width,) = lanes.pooled(Collatz(), 10**6).widths
    assert placement.memory() / 16 < 8 * Collatz.values * width <= placement.memory() / 8


def test_only_the_wanted_lanes_are_visited(form):
    def halved(n, table):
        return jax.lax.while_loop(lambda n: n % 2 == 0, lambda n: n // 2, n) + table[0]

    numbers = np.arange(1, 41)
    visit = jax.vmap(lambda n: loops.only_where(halved, n % 3 == 0, n, jnp.array([100]), jnp.int64(-1)))
    assert jax.jit(visit)(numbers).tolist() == [n // (n & -n) + 100 if n % 3 == 0 else -1 for n in numbers]


def test_lanes_are_refilled_and_the_last_few_close_up(form):
    numbers = [837799, *[7] * 511]  # the first takes 524 steps, and the others 16
    programs.usage.clear()
    run(numbers)
    assert programs.usage["useful_steps"] == 524 + 511 * 16
    narrowest = 4 if form == "accelerator" else Collatz.width
    assert programs.usage["steps"] <= 512 * 18 + narrowest * 525 + 16 * 8 * 18


def test_any_number_of_items_shares_one_compilation(form, monkeypatch):
    (
        run([3] * 5),
        run([3] * 100),
        run([3] * 600),
    )  # an accelerator copies rows in a few sizes, to two sets of pools
    monkeypatch.setattr(programs.Program, "compiled", None)
    assert [len(run([3] * count)[0]) for count in (0, 1, 63, 65, 1500)] == [0, 1, 63, 65, 1500]


def _scaled(power, row, factor):
    return {"product": factor * row[0] @ row[0] ** power, "positive": row[1] > 0, "next": row[1] + 1}


@seeded
@given(st.integers(0, 5000))
def test_rows_keep_their_order_shape_and_type(form, count):
    random = np.random.default_rng(count)
    matrices, whole = random.normal(size=(count, 2, 2)), random.integers(-(2**40), 2**40, count)
    result = rows.each(_scaled, 2, (matrices, whole), np.float64(3), batch=256)
    np.testing.assert_allclose(result["product"], 3 * matrices @ matrices**2, atol=1e-12)
    np.testing.assert_array_equal(result["positive"], whole > 0, strict=True)
    np.testing.assert_array_equal(result["next"], whole + 1, strict=True)


def test_a_large_constant_does_not_stop_the_compiler(form):
    table = np.sqrt(np.arange(5000.0))
    total = jax.jit(lambda x: loops.as_one_function(lambda: jnp.sum(jnp.sin(x * table))))(2.0)
    assert total == pytest.approx(np.sin(2 * table).sum())


def test_an_operand_that_turns_out_to_be_unused_does_not_stop_the_compiler(form):
    def program(count, unused):
        def step(k, total):
            return (total + k, jnp.sin(unused))[0]

        return loops.as_one_function(lambda: jax.lax.fori_loop(0, count, step, 0))

    assert jax.jit(program, keep_unused=True)(5, np.ones(100)) == 10


def test_a_fence_changes_no_value_and_no_derivative(form):
    values = np.array([0.0, -1.5, 1e-300, 1e300, np.inf, np.nan])
    fenced, slope = jax.jvp(loops.fence, (values,), (np.full(6, 2.0),))
    np.testing.assert_array_equal([fenced, slope], [values, np.full(6, 2.0)])


@seeded
@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.randoms(use_true_random=False))
def test_compact_starts_are_the_broadcast_ones(shape, random):
    shapes = [[size if random.random() < 0.5 else 1 for size in shape] for _ in range(3)]
    columns = [k + np.arange(np.prod(own)).reshape(own) / 100 for k, own in enumerate(shapes)]
    starts = Starts.of_columns(columns, shape, shape[0])
    whole = np.stack([np.broadcast_to(column, shape).reshape(shape[0], -1) for column in columns], -1)
    np.testing.assert_array_equal(starts.at(np.arange(len(starts))), whole.reshape(-1, 3))
    last = starts.of_points(np.array([shape[0] - 1]))
    np.testing.assert_array_equal(last.at(np.arange(len(last))), whole[-1])


def _group_of(_, point, lists):
    return lists.of(point)


@seeded
@given(point=st.lists(st.integers(0, 4), max_size=12))
def test_a_point_gets_its_own_records_in_their_order_and_then_blanks(form, point):
    point = np.array(point, int)
    row = np.arange(len(point))
    lists = grouping.grouped((row, row[:, None] + [0.25, 0.5]), point, 5, 3)
    numbers, pairs = rows.each(_group_of, None, np.arange(5), lists, batch=16)
    for own in range(5):
        expected = row[point == own].tolist()
        assert numbers[own].tolist() == expected + [-1] * (lists.width - len(expected))
    np.testing.assert_array_equal(pairs, np.where(numbers < 0, np.nan, numbers)[..., None] + [0.25, 0.5])
