"""The monodromy matrix of a nearly closed orbit, and its leading Floquet multiplier.

Lengths are in `tangent_units`: e-folds of a population or of an amount that dips, and else widths of the box.
"""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.general.track_kernel import Track, tangent_units
from sweep_kernels.geometry import difference
from sweep_kernels.integration.flow import Flow
from sweep_kernels.periodic.shooting import PRECISE
from sweep_kernels.table import Table


@dataclass(frozen=True)
class Arcs(Table):
    """Pieces of trajectories that begin at time 0."""

    point: np.ndarray
    y: np.ndarray  # (arc, state): the start, in the logarithmic chart
    dips: np.ndarray  # (arc, state) bool: the amounts that are measured against their own level
    stiff: np.ndarray  # bool
    duration: np.ndarray
    budget: np.ndarray  # steps


@dataclass(frozen=True)
class Monodromy(Table):
    gap: np.ndarray  # (arc, state): from the start to the end; NaN if the end was not reached
    matrix: np.ndarray  # (arc, state, state): the derivative of the end by the start
    slope: np.ndarray  # (arc, state): the field at the end
    multiplier: np.ndarray  # complex: the largest, leaving out the 1 along the flow
    extent: np.ndarray  # (arc, 2 · state): the least and the greatest states, in widths of the box
    steps: np.ndarray


def _ends(flow: Flow, arcs: Arcs, direction: np.ndarray) -> Track:
    """Each arc carries a tangent along one state, unless that is an absent population."""
    tangent = np.eye(flow.system.size)[direction] * (arcs.y > -np.inf)
    lanes = flow.launch(arcs.point, flow.state(arcs.y), arcs.stiff).replace(y=arcs.y)
    return flow.track(lanes, arcs.dips, arcs.budget, 1, tangent, tolerance=PRECISE, until=arcs.duration)[:, 0]


def _gaps(flow: Flow, arcs: Arcs, end: Track) -> np.ndarray:
    units = tangent_units(flow.system, arcs.y, arcs.dips, flow.points.width[arcs.point])
    plain = difference(flow.system, end.lane.y, arcs.y) / units
    gap = np.where(arcs.dips, np.log(end.lane.y / arcs.y) - end.lane.depth, plain)
    gap = np.where(arcs.y > -np.inf, gap, 0.0)
    return np.where((end.lane.time >= end.lane.until)[:, None] & np.isfinite(gap), gap, np.nan)


def gaps(flow: Flow, arcs: Arcs) -> np.ndarray:
    """`Monodromy.gap` alone. The steps are those that `monodromy` takes, so differences have little noise."""
    return _gaps(flow, arcs, _ends(flow, arcs, np.argmax(arcs.y > -np.inf, -1)))


def monodromy(flow: Flow, arcs: Arcs) -> Monodromy:
    """An absent population's multiplier is the factor by which it would grow while rare."""
    count, size = arcs.y.shape
    free = arcs.y > -np.inf
    ends = _ends(flow, arcs[np.repeat(np.arange(count), size)], np.tile(np.arange(size), count))
    end = ends[np.arange(count) * size + free.argmax(-1)]
    columns = ends.variation.tangent * np.exp(ends.variation.growth)[:, None]
    across = np.where(free[:, None] & free[..., None], columns.reshape(count, size, size).mT, 0.0)
    along = end.slope[..., None] * np.where(free, ends.variation.lag.reshape(count, size), 0.0)[:, None]
    invasion = np.where(free, 0.0, np.exp(end.variation.tangent))
    is_finite = np.isfinite(across + along).all((1, 2)) & np.isfinite(invasion).all(-1)
    values = np.hstack([np.linalg.eigvals(np.where(is_finite[:, None, None], across, 0.0)), invasion])
    return Monodromy(
        np.where(is_finite[:, None], _gaps(flow, arcs, end), np.nan),
        across + along,
        end.slope,
        values[np.arange(count), np.abs(values).argmax(-1)].astype(complex),
        np.hstack([flow.state(own) / flow.points.width[arcs.point] for own in (end.low, end.high)]),
        arcs.budget - end.lane.budget,
    )
