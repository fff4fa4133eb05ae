"""Samples the return map on every section until each gap holds no cycle, or exactly one.

The tables of samples stay on the device. Passes that refine them alternate with the laps that they ask for.
"""

from typing import NamedTuple

import numpy as np

from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import joined, leading_codes, unpacked_at
from sweep_kernels.planar.circuit import SLOTS, Circuit
from sweep_kernels.planar.courses import Planes, Rays
from sweep_kernels.planar.passes import OVERFLOWED, SETTLED, TABLE_SIZES, Wishes, no_rows
from sweep_kernels.planar.samples import Gaps, Samples
from sweep_kernels.planar.sections import Sections
from sweep_kernels.system import System


class Survey(NamedTuple):
    sections: Sections  # in the order in which they were finished
    abandoned: np.ndarray  # (section,) bool
    samples: Samples
    gaps: Gaps


def _surveyed(
    system: System, planes: Planes, sections: Sections, size: int, wishes: Wishes
) -> tuple[Survey, np.ndarray]:
    """As many sections as the tables hold, with `size` rows for each; and those that need a larger table."""
    with Circuit(system, planes, Rays.of(sections)) as circuit:
        rows, code = circuit.survey(sections, size, wishes)
        is_final = (code != OVERFLOWED) | (size == TABLE_SIZES[-1])
        needed = np.flatnonzero((leading_codes(rows, len(code) * size) > 0) & np.repeat(is_final, size))
        _, samples, gaps = unpacked_at(rows, needed)
    samples = samples.replace(section=(np.cumsum(is_final) - 1)[needed // size])
    return Survey(sections.where(is_final), code[is_final] != SETTLED, samples, gaps), ~is_final


def survey(system: System, planes: Planes, sections: Sections, wishes: Wishes) -> Survey:
    parts = [Survey(sections[:0], np.zeros(0, bool), no_rows(Samples), no_rows(Gaps))]
    finished = 0
    for size in TABLE_SIZES:
        overflowed = np.zeros(len(sections), bool)
        batch = batch_size(SLOTS) // size
        for own in (slice(first, first + batch) for first in range(0, len(sections), batch)):
            part, overflowed[own] = _surveyed(system, planes, sections[own], size, wishes)
            part.samples.section[:] += finished
            finished += len(part.sections)
            parts.append(part)
        sections = sections[overflowed]
    return joined(parts)
