"""Tells apart the parameter points at which a forced system is not forced after all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sweep_kernels.field import growth_by_state
from sweep_kernels.geometry import spread_evenly
from sweep_kernels.system import Points, System

STATES, PHASES = 16, 32  # at which the field is compared; enough phases to see a short pulse


def by_forcing(system: System, points: Points) -> Iterator[tuple[System, np.ndarray]]:
    """The system that each group of points really has, and the group's rows.

    At zero amplitude a limit cycle and the idle clock would together pass for a torus.
    """
    rows, steady = np.arange(len(points)), np.zeros(len(points), bool)
    if system.forced:
        states = (
            points.low.T[:, None]
            + spread_evenly(0, STATES, system.size).T[..., None] * points.width.T[:, None]
        )
        times = spread_evenly(0, PHASES, 1)[..., None] * points.forcing_period
        rates = np.array(growth_by_state(system, points, rows, np.repeat(states[:, None], PHASES, 1), times))
        steady = ~np.any(abs(rates - rates[:, :1]) > 0, (0, 1, 2))
    for own, chosen in ((system, ~steady), (replace(system, forced=False), steady)):
        if chosen.any():
            yield own, rows[chosen]
