"""Scrambled Sobol points at any index.

SciPy's generator reaches index n only by stepping through the n before it, which is too slow for the last
blocks of a billion starts.
"""

from functools import lru_cache

import numpy as np

BITS = 52  # as many as the mantissa of a float64
TABLE_BITS = 12  # the first 4,096 points are kept, and fit the level-1 cache

# Primitive polynomials and initial direction numbers of dimensions 2 to 32, by Joe and Kuo (2008).
_JOE_KUO = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
    (61, (1, 3, 5, 5, 31)),
    (67, (1, 3, 3, 9, 7, 49)),
    (91, (1, 1, 1, 15, 21, 21)),
    (97, (1, 3, 1, 13, 27, 49)),
    (103, (1, 1, 1, 15, 7, 5)),
    (109, (1, 3, 1, 15, 13, 25)),
    (115, (1, 1, 5, 5, 19, 61)),
    (131, (1, 3, 7, 11, 23, 15, 103)),
    (137, (1, 3, 7, 13, 13, 15, 69)),
    (143, (1, 1, 3, 13, 7, 35, 63)),
    (145, (1, 3, 5, 9, 1, 25, 53)),
    (157, (1, 3, 1, 13, 9, 35, 107)),
    (167, (1, 3, 1, 5, 27, 61, 31)),
    (171, (1, 1, 5, 11, 19, 41, 61)),
    (185, (1, 3, 5, 3, 3, 13, 69)),
    (191, (1, 1, 7, 13, 1, 19, 1)),
    (193, (1, 3, 7, 5, 13, 19, 59)),
    (203, (1, 1, 3, 9, 25, 29, 41)),
    (211, (1, 3, 5, 13, 23, 1, 55)),
    (213, (1, 3, 7, 3, 13, 59, 17)),
)


def directions(dimension: int) -> list[int]:
    """The direction numbers of a dimension, counted from 0, as fractions of 2**BITS."""
    odd = [1] * BITS
    if dimension:
        polynomial, initial = _JOE_KUO[dimension - 1]
        odd, degree = list(initial), len(initial)
        while len(odd) < BITS:
            value = odd[-degree]
            for lag in range(1, degree + 1):
                value ^= (polynomial >> (degree - lag) & 1) * (odd[-lag] << lag)
            odd.append(value)
    return [value << (BITS - 1 - bit) for bit, value in enumerate(odd)]


def sobol(seed: int, dimension: int, start: int, stop: int) -> np.ndarray:
    """One coordinate of the points from start to stop, as fractions of 2**BITS."""
    # A point is the XOR of the direction numbers that the bits of its index pick.
    numbers, table = _scrambled(seed, dimension)
    rows = np.arange(start >> TABLE_BITS, (stop >> TABLE_BITS) + 1)
    high = np.zeros_like(rows)
    for bit in range(int(rows[-1]).bit_length()):
        high ^= (rows >> bit & 1) * numbers[TABLE_BITS + bit]
    skip = start % len(table)
    return (high[:, None] ^ table).ravel()[skip : skip + stop - start]


@lru_cache(maxsize=64)
def _scrambled(seed: int, dimension: int) -> tuple[list[int], np.ndarray]:
    """A random unit-triangular mixing of the digits and a random shift, which both keep the net's balance."""
    shift, *noise = (
        int(word) >> (64 - BITS) for word in np.random.PCG64([seed, dimension]).random_raw(BITS + 1)
    )
    numbers = []
    for number in directions(dimension):
        mixed = 0
        for bit in range(BITS):
            mixed ^= (number >> bit & 1) * (1 << bit | noise[bit] % (1 << bit))
        numbers.append(mixed)
    table = np.array([shift], dtype=np.int64)
    for number in numbers[:TABLE_BITS]:
        table = np.concatenate([table, table ^ number])
    return numbers, table
