"""Newton's method in a hyperplane, for all rows at once."""

import numpy as np
from threadpoolctl import ThreadpoolController

from sweep.analysis.continuation.solutions import Accuracy, Family, Solutions
from sweep.engine.reporting.progress import advance

MOST_ITERATIONS = 7  # a guess that needs more is so far off that it may reach another branch
NOISE = 1e-6  # a correction this short that no longer shrinks is the noise of the integration
BATCH = 256  # rows; a flow over many more parameter points would be compiled again
BATCH_ENTRIES = 2**22  # in the Jacobians of a batch, which bounds the memory for a large system


def units_of(family: Family, rows: Solutions) -> np.ndarray:
    return np.hstack([family.units(rows), np.ones_like(rows.share)])


def normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _jacobian(
    family: Family, rows: Solutions, accuracy: Accuracy
) -> tuple[np.ndarray, np.ndarray, Solutions]:
    """As `Family.linearised`, with a column for each parameter that moves."""
    count, axes = rows.share.shape
    row, axis = np.nonzero((rows.held >= 0)[:, None] | (rows.axis[:, None] == np.arange(axes)))
    # The nudge goes inward, since a value beyond the frame may be illegal.
    nudge = accuracy.nudge * np.where(rows.share[row, axis] < 0.5, 1, -1)
    nudged = rows[row].moved(nudge[:, None] * rows.along_axis(axis))
    residual, matrix, both = family.linearised(Solutions.concatenate([rows, nudged]), accuracy)
    columns = np.zeros((*matrix[:count].shape[:2], axes))
    columns[row, :, axis] = (residual[count:] - residual[row]) / nudge[:, None]
    return residual[:count], np.concatenate([matrix[:count], columns], -1), both[:count]


def _test_gradient(
    family: Family, rows: Solutions, matrix: np.ndarray, residual: np.ndarray, accuracy: Accuracy
) -> np.ndarray:
    """Of the test that is held, in the three directions in which a step can go.

    Two lie in the surface of solutions, and the third leads to it.
    """
    left, sizes, right = np.linalg.svd(matrix)
    towards = ((residual[:, None] @ left / (sizes[:, None] + NOISE**2)) @ right[:, :-2])[:, 0]
    towards = np.where(towards.any(-1, keepdims=True), towards, right[:, 0])
    ways = np.concatenate([right[:, -2:], normalised(towards)[:, None]], 1)
    ways *= np.where(np.sum(ways[..., -2:] * (rows.share[:, None] - 0.5) ** 5, -1, keepdims=True) > 0, -1, 1)
    row = np.repeat(np.arange(len(rows)), 3)
    steps = accuracy.nudge * ways.reshape(len(row), -1) * units_of(family, rows)[row]
    nudged = family.linearised(rows[row].moved(steps), accuracy)[2]
    change = nudged.tests[np.arange(len(row)), rows.held[row]] - rows.tests[row, rows.held[row]]
    return np.einsum("rw,rwk->rk", change.reshape(-1, 3) / accuracy.nudge, ways)


def _newton_step(
    family: Family, rows: Solutions, normal: np.ndarray, accuracy: Accuracy
) -> tuple[Solutions, np.ndarray]:
    """The rows after one step across `normal`, and the length of that step; NaN if it failed."""
    residual, matrix, rows = _jacobian(family, rows, accuracy)
    units = units_of(family, rows)
    matrix = matrix * units[:, None]
    scale = np.maximum(abs(matrix).max(-1), np.finfo(float).tiny)
    is_finite = np.isfinite(scale).all(-1) & np.isfinite(residual).all(-1)
    matrix, residual = np.nan_to_num(matrix / scale[..., None]), np.nan_to_num(residual / scale)
    if rows.share.shape[1] == 2:
        condition, value = rows.along_axis(1 - rows.axis), np.zeros(len(rows))
        if len(own := np.flatnonzero((rows.held >= 0) & is_finite)):
            condition[own] = _test_gradient(family, rows[own], matrix[own], residual[own], accuracy)
            value[own] = rows.tests[own, rows.held[own]]
        matrix, residual = np.concatenate([matrix, condition[:, None]], 1), np.column_stack([residual, value])
    matrix = np.concatenate([matrix, normalised(normal / units)[:, None]], 1)
    identity = np.eye(matrix.shape[1])
    is_finite &= np.isfinite(np.linalg.slogdet(matrix)[1])
    targets = np.stack(np.broadcast_arrays(-np.pad(residual, ((0, 0), (0, 1))), identity[-1]), -1)
    solved = np.linalg.solve(np.where(is_finite[:, None, None], matrix, identity), targets)
    step, tangent = np.where(is_finite[:, None], np.moveaxis(solved, -1, 0), np.nan)
    step[:, rows.unknowns.shape[1] :] *= abs(step[:, rows.unknowns.shape[1] :]) > np.finfo(float).eps
    return rows.moved(step * units).replace(tangent=normalised(tangent) * units), np.linalg.norm(
        step, axis=-1
    )


@np.errstate(all="ignore")
@ThreadpoolController().wrap(limits=1, user_api="blas")  # on such small matrices its threads only wait
def corrected(
    family: Family, guesses: Solutions, normal: np.ndarray, accuracy: Accuracy, most: int = MOST_ITERATIONS
) -> Solutions:
    """The solution in the hyperplane through each guess. Its tangent points along `normal`."""
    rows, is_solved = guesses.copy(), np.zeros(len(guesses), bool)
    batch = int(np.clip(BATCH_ENTRIES // rows.tangent.shape[1] ** 2, 1, BATCH))
    for first in range(0, len(rows), batch):
        todo = np.arange(first, min(first + batch, len(rows)))
        before = np.ones(len(todo))
        for _ in range(most):
            after, length = _newton_step(family, rows[todo], normal[todo], accuracy)
            rows.put(todo, after)
            is_solved[todo] = (length < accuracy.newton) | ((length < NOISE) & (length > before / 4))
            goes_on = ~is_solved[todo] & (length < before)
            todo, before = todo[goes_on], length[goes_on]
            if not len(todo):
                break
    advance(len(rows))
    if len(own := np.flatnonzero(is_solved)):
        is_solved[own] = family.is_meaningful(rows[own])
    return rows.replace(tangent=np.where(is_solved[:, None], rows.tangent, np.nan))
