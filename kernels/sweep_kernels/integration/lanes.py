"""What a lane beyond the plane carries. Each record is one lane's on the device, and a table on the host."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.coordinates.chart import ESCAPE, LEAST_AMOUNT
from sweep_kernels.field import Frame
from sweep_kernels.results import FLYING
from sweep_kernels.system import Count, Flag, Mask, Scalar, State, System
from sweep_kernels.table import Table

TOLERANCE = 1e-7  # the usual one; the steps of a tighter one count for less towards a lane's age


class Surroundings(NamedTuple):
    """What a lane knows of its parameter point."""

    frame: Frame
    period: Scalar  # of the forcing
    threshold: State | None  # in the chart


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lanes(Table):
    fate: Count
    point: Count
    y: State  # in the logarithmic chart
    depth: State  # the e-folds by which an amount is smaller than y says
    underflowed: Mask  # an amount has been lost all the same
    phase: Scalar  # the time since the last whole period of the forcing
    time: Scalar  # since the launch
    age: Scalar  # the steps since the launch
    step: Scalar
    stiff: Flag  # the lane uses the implicit solver
    tolerance: Scalar
    until: Scalar  # the lane stops at this time
    limit: Scalar  # or at this age
    escape: Scalar  # the distance in box widths beyond which it has diverged
    holder: Count  # the attractor whose cloud it last hit
    score: Count  # in that cloud
    best: Count  # its highest score
    last_hit: Scalar  # its age at that time
    distance: Scalar  # of its latest mark from the nearest cloud


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tangents(Table):
    """The true tangent is exp(growth) · vector + lag · slope, with both vectors in `tangent_units`."""

    vector: State  # a lost population's entry is the integral of its growth rate
    growth: Scalar
    lag: Scalar
    slope: State
    dips: Mask  # the amounts that are measured against their own level
    tolerance: Scalar  # of the vector, relative to its length


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Instruments(Table):
    """What a track, a lap of shooting or a start needs beyond a pilot's plain flight."""

    tangent: Tangents
    low: State  # the extent so far, in the chart; NaN if it is not wanted
    high: State
    marks: Count  # that it has noted so far
    noted: Count  # so many of the first marks go to the trail
    start: State  # in the chart; a lane in doubt goes back to it
    parted: Flag  # its error has grown enough to matter
    doubtful: Flag  # and did so before a cloud began to take it
    given_up: Flag  # no tolerance would do

    @property
    def keeps_extent(self) -> Flag:
        """On the device."""
        return ~jnp.isnan(self.low[0])


class Mark(NamedTuple):
    """A crossing of the section, as the trail has it."""

    number: Count
    y: State
    time: Scalar
    age: Scalar
    growth: Scalar  # of the tangent


def tangent_units(system: System, y: Any, dips: Any, width: Any, xp: Any = np) -> Any:
    """An e-fold of a population or of an amount that dips, and otherwise the width of the box."""
    level = xp.maximum(abs(y), LEAST_AMOUNT * width)
    return xp.where(np.array(system.populations), 1.0, xp.where(dips, level, width))


def remoteness(system: System, frame: Frame, state: Any, xp: Any = np) -> Any:
    """How many widths a state is from the centre of its box; at least 1."""
    away = xp.where(np.array(system.angles), 0.0, abs(state - frame.centre) / frame.width)
    return xp.max(away, -1, initial=1.0)


def new_lanes(point: Any, y: Any, away: Any, xp: Any = np) -> Lanes:
    """At time 0, with no orders yet. `away` is the start's remoteness."""
    zero = xp.zeros(y.shape[:-1])
    none = zero.astype(int)
    return Lanes(
        fate=none + FLYING,
        point=none + point,
        y=y,
        depth=xp.zeros_like(y),
        underflowed=xp.zeros_like(y, bool),
        phase=zero,
        time=zero,
        age=zero,
        step=zero + np.inf,
        stiff=zero > 0,
        tolerance=zero + TOLERANCE,
        until=zero + np.inf,
        limit=zero + np.inf,
        escape=ESCAPE * away,
        holder=none + FLYING,
        score=none,
        best=none,
        last_hit=zero - np.inf,
        distance=zero + np.inf,
    )


def new_instruments(
    y: Any, dips: Any, vector: Any = 0.0, tolerance: Any = np.inf, xp: Any = np, *, extent: bool = False
) -> Instruments:
    """For lanes that begin at y with a tangent `vector`, and note no marks."""
    zero = xp.zeros(y.shape[:-1])
    flat = xp.zeros_like(y)
    tangent = Tangents(
        vector=xp.where(y > -np.inf, vector, flat),
        growth=zero,
        lag=zero,
        slope=flat,
        dips=dips | (flat > 0),
        tolerance=zero + tolerance,
    )
    none = zero.astype(int)
    return Instruments(
        tangent=tangent,
        low=y if extent else flat + np.nan,
        high=y if extent else flat + np.nan,
        marks=none,
        noted=none,
        start=y,
        parted=zero > 0,
        doubtful=zero > 0,
        given_up=zero > 0,
    )
