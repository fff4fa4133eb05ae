"""The kinds of state.

An *angle* is taken modulo 2π. A *population* cannot grow from zero, and is never negative. An *amount* is
any other state whose box has no negative part, such as a life stage: it can leave zero, but its dips need
relative accuracy as a population's do. Every other state is plain.
"""

from typing import Any

import numpy as np

from sweep_kernels.system import System


def non_negative(system: System, low: Any) -> Any:
    """The states (..., state) whose box has no negative part, given its low ends."""
    return (low >= 0) & ~np.array(system.angles)


def amounts(system: System, low: Any) -> Any:
    return non_negative(system, low) & ~np.array(system.populations)


def may_be_amounts(system: System) -> np.ndarray:
    """The states that are amounts in some box. Unlike the box, this is known before compilation."""
    return amounts(system, np.zeros(system.size))
