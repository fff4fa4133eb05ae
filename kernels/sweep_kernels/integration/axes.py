"""Starts on the device. The host sends only their axes, so a grid of a million costs two thousand values."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from sweep_kernels.device.loops import take
from sweep_kernels.device.transfer import sent
from sweep_kernels.starts import Starts
from sweep_kernels.system import Count, Vector


def _cyclic(values: np.ndarray, first: int, count: int) -> np.ndarray:
    return values[first : first + count] if first + count <= len(values) else np.roll(values, -first)[:count]


class Axes(NamedTuple):
    """Item k has entry (k + offset) // repeat % period of each axis: its point's, then each state's."""

    values: Float[Array, "axis entry"]
    offset: Float[Any, " axis"]
    repeat: Float[Any, " axis"]
    period: Float[Any, " axis"]

    @classmethod
    def of_starts(cls, starts: Starts, first: int, count: int, capacity: int, first_point: int = 0) -> "Axes":
        """So many starts from the `first` on. Their points are counted from `first_point`."""
        points = np.arange(starts.n_points) if starts.points is None else starts.points
        axes = points - first_point, *starts.values
        repeats = starts.per_point, *starts.repeats
        needed = []
        for values, repeat in zip(axes, repeats, strict=True):
            entries = min((first % repeat + count - 1) // repeat + 1, len(values))
            needed.append(_cyclic(values, first // repeat % len(values), entries)[:, None])
        spacing = np.array(repeats, float)
        return cls(sent(needed, capacity), first % spacing, spacing, np.array([*map(len, needed)], float))

    def at(self, item: Count) -> tuple[Count, Vector]:
        """An item's point and state. Floats hold these integers exactly, and divide in vectors."""

        def value(i: int) -> Any:
            count = jnp.floor((item + self.offset[i] + 0.5) * (1 / self.repeat[i]))
            entry = count - self.period[i] * jnp.floor((count + 0.5) * (1 / self.period[i]))
            return take(self.values[i], entry.astype(jnp.int32))

        return value(0).astype(jnp.int32), tuple(map(value, range(1, len(self.values))))
