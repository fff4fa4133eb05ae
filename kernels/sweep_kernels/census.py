"""The census: the equilibria, cycles and other attractors at each parameter point, and their capture sets."""

from typing import Any

import numpy as np

from sweep_kernels.general.census import extended, general_census
from sweep_kernels.general.flow import Flow
from sweep_kernels.lanes import running_on
from sweep_kernels.planar.census import planar_census
from sweep_kernels.results import Census, Found
from sweep_kernels.system import Points, System


def take_census(system: System, points: Points, *, orbits: bool = False, device: Any = None) -> Census:
    """`orbits` is for basin maps: it records a lap of each cycle, and looks harder for capture sets."""
    with running_on(device):
        if system.planar:
            return planar_census(system, points, orbits)
        return Census.concatenate(
            [general_census(Flow(system, points[[k]]), orbits) for k in range(len(points))]
        )


def admit(
    system: System, points: Points, census: Census, found: Found, *, orbits: bool = False
) -> tuple[Census, np.ndarray]:
    """The census with the attractors that the capture found, and the entry of each. Old entries keep their places."""
    entry, changed = np.zeros(len(found), int), np.unique(found.point)
    parts = [census]
    with running_on(None):
        for point in changed:
            rows = found.point == point
            part, entry[rows] = extended(
                Flow(system, points[[point]]), census[[point]], found.attractor[rows], orbits
            )
            parts.append(part)
    source = np.arange(len(census))
    source[changed] = len(census) + np.arange(len(changed))
    return Census.concatenate(parts)[source] if len(changed) else census, entry
