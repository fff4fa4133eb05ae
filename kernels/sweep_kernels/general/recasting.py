"""Chooses the coordinates in which lanes follow a system."""

from typing import Any

import numpy as np

from sweep_kernels.coordinates.changes import Change
from sweep_kernels.coordinates.phase_shift import PhaseShift
from sweep_kernels.coordinates.walls import Shares
from sweep_kernels.equilibria.stability import linearise
from sweep_kernels.integration.flow import Flow
from sweep_kernels.system import Points, System


def recast(flow: Flow, shifts: bool, walls: bool = True) -> Change:
    """`shifts` says that the angles may turn together. Without `walls`, those are left as they are."""

    def sampler(system: System, points: Points, *rows: Any) -> np.ndarray:
        return Flow(system, points, instrumented=flow.instrumented).states_at(*rows)

    system, points = flow.system, flow.points
    if shifts:
        return PhaseShift(system, points, sampler)
    if system.walls and walls:
        return Shares(system, points, sampler, lambda *rows: linearise(system, points, *rows).equilibria())
    return Change(system, points, sampler)


def inner_flow(flow: Flow, change: Change) -> Flow:
    return Flow(*change.inner, flow.solver, flow.instrumented)
