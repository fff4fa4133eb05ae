"""Lanes that end at a singular equilibrium, which attracts along some directions only.

There the growth rates of the vanishing states depend on their ratios. A lane has arrived once all of
them decline and no ratio is on its way to changing that. Where the ratios oscillate for good, only a very
long descent shows it.
"""

import numpy as np

from sweep_kernels.general.entries import with_attractors
from sweep_kernels.general.rest import equilibrium_at
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.lanes import Lanes
from sweep_kernels.results import FLYING, UNDECIDED, Attractors, Census, Kind

VANISHING = 70.0  # e-folds below the box, where terms of higher order are far under rounding error
APART = 36.0  # e-folds: a ratio beyond this has no further effect on the rates
SETTLED = 1e-5  # of a growth rate, for the change of a ratio; and of the box, for the other states
DESCENT = 1e4  # e-folds; ratios that have stayed moderate all this way down are taken to stay so
LONGEST_LEG = 100.0  # times a lane's time so far


def is_at_the_origin(flow: Flow, lanes: Lanes) -> np.ndarray:
    """Whether each lane is where a scale-free flow has only the direction of the state left to change."""
    shares = abs(flow.state(lanes.y)) / flow.points.width[lanes.point]
    return np.all(shares < np.exp(-VANISHING), -1) & flow.system.scale_free


def _fading_levels(flow: Flow, lanes: Lanes, amounts: np.ndarray | bool = False) -> np.ndarray:
    """(lane, state): the logarithms of the vanishing states' shares of the box, and NaN for the rest.

    Only populations count, and the `amounts` (lane, state).
    """
    level = np.where(amounts, np.log(abs(lanes.y)), lanes.y) - np.log(flow.points.width[lanes.point])
    return np.where((flow.populations | amounts) & (level < -VANISHING) & (level > -np.inf), level, np.nan)


def deadlines(flow: Flow, lanes: Lanes) -> np.ndarray:
    """For the next flight. Implicit steps would soon take two logarithms too deep to keep their ratio."""
    has_ratio = np.isfinite(_fading_levels(flow, lanes)).sum(-1) > 1
    return np.where(lanes.stiff & has_ratio, LONGEST_LEG * lanes.time, np.inf)


def _descent(flow: Flow, lanes: Lanes) -> np.ndarray:
    """The depth in e-folds of populations that have gone very far down together; otherwise NaN."""
    levels = _fading_levels(flow, lanes)
    top, bottom = np.fmax.reduce(levels, -1), np.fmin.reduce(levels, -1)
    return np.where((top < -DESCENT) & (top - bottom < APART) & (top > bottom), -top, np.nan)


def with_vanished(
    flow: Flow, census: Census, lanes: Lanes, earlier: Lanes | None = None
) -> tuple[Census, np.ndarray]:
    """The census with the equilibria at which lanes have arrived, and the fate of each lane, or FLYING.

    With the same lanes as they were `earlier`, one that is still on a very long descent has arrived too,
    whatever its rates are now.
    """
    amounts = ~flow.populations & is_at_the_origin(flow, lanes)[:, None] & (lanes.y != 0)
    level = _fading_levels(flow, lanes, amounts)
    fading = np.isfinite(level)
    rate = flow.growth(lanes) / np.where(amounts, lanes.y, 1.0)
    gap = level[:, :, None] - level[:, None]
    widening = rate[:, :, None] - rate[:, None]
    stays = (abs(widening) <= SETTLED * abs(rate[:, None])) | ((abs(gap) > APART) & (gap * widening > 0))
    arrives = np.all(stays | ~(fading[:, :, None] & fading[:, None]), (1, 2)) & np.all(
        (rate < 0) | ~fading, -1
    )
    if earlier is not None:
        spirals = _descent(flow, lanes) > _descent(flow, earlier)
        arrives |= spirals
        rate = np.where(spirals[:, None], level / lanes.time[:, None], rate)
    end = np.where(fading & flow.populations, -np.inf, lanes.y)
    equilibrium = equilibrium_at(flow, census, lanes.replace(y=end), SETTLED)
    rows = np.flatnonzero(arrives & ((fading.sum(-1) > 1) | amounts.any(-1)) & (equilibrium >= 0))
    fate = np.full(len(lanes), FLYING)
    if not len(rows):
        return census, fate
    pairs = np.column_stack([lanes.point[rows], equilibrium[rows]])
    pairs, first, pair = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    state = census.equilibria.state[pairs[:, 0], pairs[:, 1]]
    kind = np.full(len(pairs), Kind.EQUILIBRIUM, np.int8)
    exponent = np.max(rate, -1, where=fading, initial=-np.inf)[rows[first]]
    sinks = Attractors(
        kind, kind < 0, state, state, state, flow.populations & (state == 0), exponent * np.nan, exponent
    )
    census, entry = with_attractors(flow, census, pairs[:, 0], sinks)
    fate[rows] = np.where(entry >= 0, entry, UNDECIDED)[pair]
    return census, fate
