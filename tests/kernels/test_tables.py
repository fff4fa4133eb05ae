"""The host's tables give the same values in either order of memory."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_kernels.device.staging import HUGE, uncleared
from sweep_kernels.table import SHORT_ROW, at_entries, end_to_end, picked, picked_or_blank


@pytest.mark.parametrize("order", "CF")
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 5), st.integers(0, 4), st.sampled_from([(), (2,), (2, 3), (SHORT_ROW + 1,)]))
def test_gathers_agree_with_plain_indexing(order, count, width, rest):
    random = np.random.default_rng(0)
    table = np.asarray(random.normal(size=(count, width, *rest)), order=order)
    rows = random.integers(-1, count, (3, 4))
    np.testing.assert_array_equal(picked(table, rows), table[rows])
    expected = table[rows]
    expected[rows < 0] = np.nan
    np.testing.assert_array_equal(picked_or_blank(table, rows), expected)
    entry = random.integers(-1, width, (count, 3))
    expected = [
        [own[k] if k >= 0 else np.full(rest, np.nan) for k in ks]
        for own, ks in zip(table, entry, strict=True)
    ]
    np.testing.assert_array_equal(at_entries(table, entry), expected)
    np.testing.assert_array_equal(end_to_end([table, table[:1]]), np.concatenate([table, table[:1]]))


def test_the_memory_of_a_sparse_table_is_used_again_only_when_no_view_of_it_is_left():
    shape = (9, HUGE // 64)
    view = uncleared(shape, 1)[2:, 0]
    view[:] = 7.0
    other = uncleared(shape, 1)
    assert not np.shares_memory(view, other)
    del view
    assert np.all(uncleared(shape, 1)[2:, 0] == 7.0)
