"""The blow-up of a singular origin, where the rates depend on the ratios of vanishing states.

Only the direction of approach matters there, and floats would lose it by underflow. So the field is
evaluated at a state that has the same direction and is far enough out to be represented.
"""

from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np

from sweep_kernels.device.loops import fence
from sweep_kernels.system import Scalar, State, System, Vector

RATIO_RANGE = 180.0  # e-folds, shared among the populations of a singular system; TRACE lies just beyond
SELF_SIMILAR = 1e-40  # of the box; below this a scale-free flow is the same at every scale


def with_short_gaps(system: System, y: Vector, widths: Vector, xp: Any = jnp) -> Vector:
    """The state, from coordinates that hold the logarithms of the populations.

    The gaps between those logarithms are cut short, which keeps their order and every moderate ratio.
    """
    longest = RATIO_RANGE / sum(system.populations)
    levels = {
        i: xp.maximum(y[i] - xp.log(widths[i]), -1e300) for i in np.flatnonzero(system.populations).tolist()
    }
    gaps = {}  # from each population up to the next one, or to the box
    for j, level in levels.items():
        above = [
            xp.where((other >= level) if k < j else (other > level), other, 0.0)
            for k, other in levels.items()
        ]
        gaps[j] = xp.clip(reduce(xp.minimum, above) - level, 0.0, longest)
    state = list(y[: system.size])
    for i, level in levels.items():
        depth = sum(xp.where(levels[j] >= level, gap, 0.0) for j, gap in gaps.items())
        state[i] = widths[i] * xp.exp(xp.maximum(level, 0.0) - depth)
    return tuple(state)


def held_off_the_origin(system: System, y: State, level: Scalar) -> State:
    """Logarithmic coordinates, scaled up to where a scale-free flow begins.

    `level` is the largest share of its box that any state has. A dip is shortened, and keeps its direction.
    """
    factor = fence(jnp.where(level > 0, jnp.maximum(SELF_SIMILAR / level, 1.0), 1.0))
    return jnp.where(np.array(system.populations), y + jnp.log(factor), y * factor)
