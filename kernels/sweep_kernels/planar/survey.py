"""Samples the return map on every section until each gap holds no cycle, or exactly one.

The tables of samples stay on the device. Passes that refine them alternate with the laps that they ask for.
"""

import numpy as np

from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import joined, leading_codes, rows_of, unpacked_at
from sweep_kernels.planar.circuit import SLOTS, Circuit
from sweep_kernels.planar.lap_kernel import Plane
from sweep_kernels.planar.laps import courses_of
from sweep_kernels.planar.passes import OVERFLOWED, SETTLED, TABLE_SIZES, Wishes, no_rows
from sweep_kernels.planar.samples import Gaps, Samples
from sweep_kernels.planar.sections import Sections
from sweep_kernels.system import System


def _surveyed(
    system: System, planes: Plane, sections: Sections, size: int, wishes: Wishes
) -> tuple[Samples, Gaps, np.ndarray]:
    """As many sections as the tables hold, with `size` rows for each. Also gives how each ended."""
    with Circuit(system, courses_of(planes, sections)) as circuit:
        rows, code = circuit.survey(sections, size, wishes)
        is_final = (code != OVERFLOWED) | (size == TABLE_SIZES[-1])
        needed = np.flatnonzero((leading_codes(rows, len(code) * size) > 0) & np.repeat(is_final, size))
        _, samples, gaps = unpacked_at(rows, needed)
    return samples.replace(section=needed // size), gaps, code


def survey(
    system: System, planes: Plane, sections: Sections, wishes: Wishes
) -> tuple[Samples, Gaps, np.ndarray]:
    """The samples, their gaps, and which sections were given up on."""
    code = np.full(len(sections), OVERFLOWED)
    parts = []
    for size in TABLE_SIZES:
        todo = np.flatnonzero(code == OVERFLOWED)
        batch = batch_size(SLOTS) // size
        for own in (todo[first : first + batch] for first in range(0, len(todo), batch)):
            samples, gaps, code[own] = _surveyed(system, planes, sections[own], size, wishes)
            parts.append((samples.replace(section=own[samples.section]), gaps))
    samples, gaps = joined(parts) if parts else (no_rows(Samples), no_rows(Gaps))
    if np.any(np.diff(samples.section) < 0):
        samples, gaps = rows_of((samples, gaps), np.argsort(samples.section, kind="stable"))
    return samples, gaps, code != SETTLED
