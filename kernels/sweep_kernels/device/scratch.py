"""Large matrices on the device that one call after another writes into.

A program's results have a fixed capacity, and clearing new memory for them would take far longer than a call
with few rows. So each thread gives the results of its last call for a purpose to its next, to be overwritten.
"""

import threading
import weakref
from collections import OrderedDict, deque

import jax.numpy as jnp
from jax import Array

from sweep_kernels.device import placement
from sweep_kernels.device.programs import call

# Matrices of one thread: the lanes, results and trails of two kinds of flight, the leaves of subdivision,
# and the three of a circuit.
KEPT = 10


Matrices = OrderedDict[tuple[object, ...], Array]

_bequeathed: deque[Matrices] = deque(maxlen=1)  # by a thread that has ended, since each run has new threads


class _Heir:
    """A thread's matrices. It lives as long as the thread does."""

    def __init__(self) -> None:
        try:
            self.matrices = _bequeathed.pop()
        except IndexError:
            self.matrices = OrderedDict()
        weakref.finalize(self, _bequeathed.append, self.matrices)


class _Spares(threading.local):
    def __init__(self) -> None:
        self.heir = _Heir()
        self.matrices = self.heir.matrices


_spares = _Spares()


def _blank(shape: tuple[int, int]) -> Array:
    return jnp.zeros(shape)


def borrowed(purpose: str, shape: tuple[int, int]) -> Array:
    """A matrix for a program to take over. Whatever was last `kept` for this purpose is gone."""
    device = placement.current_device()
    spare = _spares.matrices.pop((purpose, shape, device), None)
    return call(_blank, shape) if spare is None else spare


def kept(purpose: str, matrix: Array) -> None:
    _spares.matrices[purpose, matrix.shape, placement.current_device()] = matrix
    if len(_spares.matrices) > KEPT:
        _spares.matrices.popitem(last=False)
