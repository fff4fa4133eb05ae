"""The host's memory from which tables go to the device."""

import math
import mmap
import weakref
from collections import deque
from functools import lru_cache

import numpy as np

ALIGNMENT = 64  # bytes; a CPU program reads a host array in place only if it is aligned to this
HUGE = 2**22  # bytes; from here NumPy asks for huge pages, which the system clears whole
SPARSE = 1 / 16  # of its capacity: a table with fewer rows is quicker to fill in small pages
SIZES = 8  # of sparse tables whose memory is held; only the pages that they touched are real


@lru_cache(SIZES)
def _spare(size: int) -> deque[mmap.mmap]:
    return deque(maxlen=2)


def _in_small_pages(size: int) -> np.ndarray:
    """Clearing new pages takes longer than filling them, so these are used again once nothing reads them."""
    spare = _spare(size)
    try:
        memory = spare.pop()
    except IndexError:
        memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    values = np.frombuffer(memory, np.uint8)
    weakref.finalize(values, spare.append, memory)  # every view has `values` as its base
    return values


def uncleared(shape: tuple[int, int], count: int) -> np.ndarray:
    """A matrix (value, capacity) for so many rows, which a CPU program can read in place."""
    size = 8 * math.prod(shape) + ALIGNMENT
    values = _in_small_pages(size) if size >= HUGE and count < SPARSE * shape[1] else np.empty(size, np.uint8)
    offset = -values.ctypes.data % ALIGNMENT
    return values[offset : offset + size - ALIGNMENT].view(float).reshape(shape)
