"""Lists on the device in which each parameter point has any number of records.

The host sends only the records that exist. A program pads them to the table (entry, ...) of one point.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.device.loops import take
from sweep_kernels.device.rows import census_points
from sweep_kernels.device.transfer import Packed, packed, roomy, sent
from sweep_kernels.system import Count
from sweep_kernels.table import blank

SKEW = 8  # further rows; with a power of two, the values of one record would collide in the cache


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grouped:
    records: Packed
    # (2, row): the place of each point's first record in order of point; and the records in that order
    index: Array
    width: int = field(metadata={"static": True})  # no point has more records

    def of(self, point: Count) -> Any:
        """Within a program: a point's records, followed by blanks. Each leaf's first axis runs over them."""
        first, end = (take(self.index[0], own).astype(jnp.int32) for own in (point, point + 1))
        place = first + jnp.arange(self.width)

        def entry(row: Count, is_used: Array) -> Any:
            record = self.records.at(row)
            return jax.tree.map(lambda leaf: jnp.where(is_used, leaf, blank(leaf.dtype)), record)

        return jax.vmap(entry)(take(self.index[1], place).astype(jnp.int32), place < end)


def grouped(records: Any, point: np.ndarray, n_points: int, least: int) -> Grouped:
    """The records of a point keep their order. A point with more than `least` needs another compilation."""
    counts = np.bincount(point + 1, minlength=n_points + 1)
    capacity = roomy(max(len(point), n_points), least * census_points()) + SKEW
    index = sent([np.cumsum(counts), np.argsort(point, kind="stable")], capacity)
    return Grouped(packed(records, capacity), index, roomy(counts.max(), least, 2))


def by_point(records: Any, n_points: int) -> Packed:
    """One record for each parameter point of a census."""
    return packed(records, roomy(n_points, census_points()) + SKEW)
