"""Capture cones at an origin that has no linear part to decide by, as in ratio-dependent models.

Very near such an origin the growth rates depend on the ratio of the two populations alone. So the ratio has
a flow of its own, and a trajectory arrives only if both populations decline all along that flow. How deep a
trajectory has dipped says nothing.

A trajectory that approaches like 1/t never gets that deep. So each cone is drawn out as far as it holds.
"""

import numpy as np

from sweep_kernels.field import growth
from sweep_kernels.results import Boxes
from sweep_kernels.system import Points, System

# Of the box. At the first, terms of higher order are far under rounding error. At the second, a growth rate
# of the fourth order still counts as more than zero.
DEPTHS = np.array([1e-30, 1e-14, 1e-10, 1e-7, 1e-5, 3e-3])
MARGIN = 0.3  # of a depth that was checked: a trajectory in a cone may rise a little before it declines
# Of the first population to the second, in box widths. None is 1, on which many models settle.
RATIOS = np.exp(np.linspace(-36, 36, 576))


def _rates(system: System, points: Points, point: np.ndarray, depth: float) -> np.ndarray:
    """(population, item, ratio): the growth rates where the larger population has this depth."""
    fan = depth * np.minimum(1, np.column_stack([RATIOS, 1 / RATIOS]))
    return np.moveaxis(growth(system, points, point, fan * points.width[point, None]), -1, 0)


def _arrives(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(item, ratio): the directions from which these growth rates lead to the origin."""
    turning = first - second
    # Beside a direction that the ratio settles on, the rate in that direction decides. Both populations have
    # that rate there, and it is read from the one whose rate is the less sensitive to the ratio.
    settles = (turning[:, :-1] > 0) & (turning[:, 1:] <= 0)
    share = turning[:, :-1] / (turning[:, :-1] - turning[:, 1:])
    there = [own[:, :-1] + share * np.diff(own) for own in (first, second)]
    ends_there = settles & (np.where(abs(np.diff(first)) < abs(np.diff(second)), *there) < 0)
    declines = np.where(RATIOS > 1, first, second) < 0
    arrives = declines & (turning == 0)
    arrives[:, 0] |= declines[:, 0] & (turning[:, 0] < 0)
    arrives[:, -1] |= declines[:, -1] & (turning[:, -1] > 0)
    arrives[:, :-1] |= ends_there
    arrives[:, 1:] |= ends_there
    for k in range(1, len(RATIOS)):
        arrives[:, k] |= arrives[:, k - 1] & declines[:, k] & (turning[:, k] < 0)
        arrives[:, -k - 1] |= arrives[:, -k] & declines[:, -k - 1] & (turning[:, -k - 1] > 0)
    return arrives


def _runs(arrives: np.ndarray) -> np.ndarray:
    """(3, run): the item, the first ratio and the last of each run of such directions."""
    changes = np.diff(np.pad(arrives, ((0, 0), (1, 1))).astype(int))
    return np.array([*np.nonzero(changes > 0), np.nonzero(changes < 0)[1] - 1])


def origin_cones(
    system: System, points: Points, point: np.ndarray, room: np.ndarray, sign: float
) -> tuple[np.ndarray, Boxes]:
    """The cones in which the origin attracts at some points, and the index of each one's point among them.

    `room` is the share of the box round the origin that holds no other equilibrium.
    """
    if not len(point):
        return point, Boxes(point.astype(np.int16), *np.zeros((3, 0, 2)))
    rates = sign * _rates(system, points, point, DEPTHS[0])
    if len(faint := np.flatnonzero(np.any(rates == 0, (0, 2)))):
        rates[:, faint] = sign * _rates(system, points, point[faint], DEPTHS[1])
    arrives = _arrives(*rates)
    cones = dict.fromkeys(map(tuple, _runs(arrives).T.tolist()), DEPTHS[0])

    # A cone holds to a depth if its directions arrive there and all the way down, and none crosses its sides.
    rows = np.flatnonzero(arrives.any(-1))
    arrives = arrives[rows]
    rises, falls = np.sign(rates[0, rows] - rates[1, rows]) * np.reshape([1, -1], (2, 1, 1)) >= 0
    for depth in DEPTHS[1:] if len(rows) else ():
        first, second = sign * _rates(system, points, point[rows], depth)
        arrives &= _arrives(first, second) & (depth < room[rows, None])
        rises &= first >= second
        falls &= first <= second
        row, least, most = _runs(arrives)
        holds = (rises[row, least] | (least == 0)) & (falls[row, most] | (most == len(RATIOS) - 1))
        cones |= dict.fromkeys(map(tuple, np.column_stack([rows[row], least, most])[holds].tolist()), depth)

    row, least, most = np.reshape(list(cones), (-1, 3)).astype(int).T
    width = points.width[point[row]]
    aspect = width[:, 0] / width[:, 1]
    sides = np.column_stack(
        [RATIOS[least] * aspect * (least > 0), (most < len(RATIOS) - 1) / (RATIOS[most] * aspect)]
    )
    high = MARGIN * np.array(list(cones.values()))[:, None] * width
    return row, Boxes(np.zeros(len(row), np.int16), 0 * width, high, sides)
