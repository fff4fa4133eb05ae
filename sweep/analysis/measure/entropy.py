"""Basin entropy: the mean Gibbs entropy of the basins' shares within small boxes of a grid of starts."""

from collections.abc import Sequence

import numpy as np


def box_sums(basin: np.ndarray, counted: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """For each point: the sum of its boxes' entropies, its boxes, and those that hold several basins.

    `basin` and `counted` are (point, *grid). Boxes that the grid's edge cuts short are left out.
    """
    boxes = [size // side for size, side in zip(basin.shape[1:], sides, strict=True)]
    whole = (slice(None), *(slice(count * side) for count, side in zip(boxes, sides, strict=True)))
    basin, counted = basin[whole], counted[whole]

    def per_box(cells: np.ndarray) -> np.ndarray:
        for axis, (count, side) in enumerate(zip(boxes, sides, strict=True), 1):
            split = cells.reshape(*cells.shape[:axis], count, side, *cells.shape[axis + 1 :])
            cells = split.sum(axis + 1, dtype=np.int64)
        return cells.reshape(len(cells), int(np.prod(boxes)))

    total = per_box(counted)
    entropy = np.zeros(total.shape)
    for code in np.unique(basin[counted]):
        share = per_box(counted & (basin == code)) / np.maximum(total, 1)
        entropy -= share * np.log(np.where(share > 0, share, 1.0))
    return np.stack([entropy.sum(-1), (total > 0).sum(-1), (entropy > 0).sum(-1)], -1)
