"""Capture cones at an origin that has no linear part to decide by, as in ratio-dependent models.

Very near such an origin the growth rates depend on the ratio of the two populations alone. So the ratio has
a flow of its own, and a trajectory arrives only if both populations decline all along that flow. How deep a
trajectory has dipped says nothing.
"""

import numpy as np

from sweep_kernels.field import growth
from sweep_kernels.results import Boxes
from sweep_kernels.system import Points, System

DEEP = 1e-30  # of the box: below this, terms of higher order are far under rounding error
RATIOS = np.exp(np.linspace(-36, 36, 577))  # of the first population to the second, in box widths


def origin_cones(system: System, points: Points, point: np.ndarray, sign: float) -> tuple[np.ndarray, Boxes]:
    """The cones in which the origin attracts at some points, and the index of each one's point among them."""
    if not len(point):
        return point, Boxes(point.astype(np.int16), *np.zeros((3, 0, 2)))
    width = points.width[point]
    fan = DEEP * np.minimum(1, np.column_stack([RATIOS, 1 / RATIOS]))
    first, second = np.moveaxis(sign * growth(system, points, point, fan * width[:, None]), -1, 0)
    turning = first - second
    # Beside a direction that the ratio settles on, the rate in that direction decides.
    settles = (turning[:, :-1] > 0) & (turning[:, 1:] <= 0)
    share = turning[:, :-1] / (turning[:, :-1] - turning[:, 1:])
    declines = np.where(RATIOS > 1, first, second) < 0
    arrives = declines & (turning == 0)
    arrives[:, 0] |= declines[:, 0] & (turning[:, 0] < 0)
    arrives[:, -1] |= declines[:, -1] & (turning[:, -1] > 0)
    ends_there = settles & (first[:, :-1] + share * np.diff(first) < 0)
    arrives[:, :-1] |= ends_there
    arrives[:, 1:] |= ends_there
    for k in range(1, len(RATIOS)):
        arrives[:, k] |= arrives[:, k - 1] & declines[:, k] & (turning[:, k] < 0)
        arrives[:, -k - 1] |= arrives[:, -k] & declines[:, -k - 1] & (turning[:, -k - 1] > 0)

    changes = np.diff(np.pad(arrives, ((0, 0), (1, 1))).astype(int))
    row, least = np.nonzero(changes > 0)
    most = np.nonzero(changes < 0)[1] - 1
    aspect = width[row, 0] / width[row, 1]
    cone = np.column_stack(
        [RATIOS[least] * aspect * (least > 0), (most < len(RATIOS) - 1) / (RATIOS[most] * aspect)]
    )
    return row, Boxes(np.zeros(len(row), np.int16), 0 * width[row], DEEP * width[row], cone)
