"""What the kernels are told about a model and its parameter points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from sweep_kernels.table import Table

# The values of one lane or row. On the host they have a further, first axis, over the lanes or rows.
Scalar = Float[Any, ""]
Count = Int[Any, ""]
Flag = Bool[Any, ""]
State = Float[Any, " state"]
Mask = Bool[Any, " state"]
Matrix = Float[Any, "state state"]

# A scalar for each state. Separate scalars vectorise over lanes far better than one short array.
Vector = tuple[Scalar, ...]
Field = Callable[[Scalar, Vector, Vector], Vector]

END_OF_TIME = 1e20  # the equations that remain after a forcing are those at this time
MOST_POINTS = 2**13  # in a call on a CPU, whose tables then have this many rows


@dataclass(frozen=True)
class Wall:
    """An invariant face other than zero, on which the shares of some states sum to 1.

    It is x = 1 on the unit square of a replicator model, and x + y = 1 on its simplex.
    """

    states: tuple[int, ...]
    origins: tuple[float, ...]  # where each share is 0
    spans: tuple[float, ...]  # the change of each state that makes a share of 1
    closed: bool  # the faces on which a share is 0 are invariant too

    def shares(self, state: Vector) -> Vector:
        return tuple(
            (state[i] - a) / b for i, a, b in zip(self.states, self.origins, self.spans, strict=True)
        )


@dataclass(frozen=True)
class Switches:
    """The surfaces at which a field jumps."""

    count: int
    surfaces: Field  # for each, a smooth function that changes sign there
    sided: Field  # smooth across them all; it takes the side of each, 1 or -1, as further parameters


def _no_field(time: Scalar, state: Vector, parameters: Vector) -> Vector:
    raise TypeError("The outline of a system has no rates.")


@dataclass(frozen=True)
class System:
    """The structure of a model. Kernels are compiled once for each System that compares equal."""

    field: Field  # (t, state, parameters) -> the state's time derivative, traceable by JAX
    populations: tuple[bool, ...]  # states with x' = x·g and no negative values
    angles: tuple[bool, ...]  # states taken modulo 2π
    forced: bool = False  # the field is periodic in t; otherwise it ignores t
    digest: str = ""  # stands for the field in a hash, since a large one is slow to hash
    domain: Field | None = None  # values that are all at least 0 where the states mean something
    walls: tuple[Wall, ...] = ()
    singular: bool = False  # some growth rate depends on the ratio of populations, however rare they are
    scale_free: bool = False  # likewise near the origin, with amounts that are no populations among them
    poles: Field | None = None  # values that change sign where the rates may have no bound
    rectified: tuple[int, ...] = ()  # amounts whose inflow is cut off in a part of the box, as by max(u, 0)
    conserving: bool = False  # a weighted sum of the states is constant, so no equilibrium is isolated
    switches: Switches | None = None
    # The system that starts pass through first, while a forcing lasts. `field` is then what remains of it.
    passage: "System | None" = None
    pace: Field | None = None  # a passage's longest steps that miss no pulse, without and with periodic ones

    def __hash__(self) -> int:
        return hash(self.digest or self.field)

    @property
    def size(self) -> int:
        return len(self.populations)

    @property
    def planar(self) -> bool:
        """Whether the Poincaré–Bendixson theorem applies. It needs a unique past, which sliding lacks."""
        return self.size == 2 and not self.forced and not any(self.angles) and not self.switches

    def on_one_side(self) -> "System":
        """The smooth system that takes the sides of the switches as further parameters."""
        assert self.switches
        return replace(self, field=self.switches.sided, switches=None, domain=None, poles=None, passage=None)

    def outline(self) -> "System":
        """The kinds of its states alone. A program that needs no more is shared by many models."""
        return System(_no_field, self.populations, self.angles, self.forced, rectified=self.rectified)

    def wall_gaps(self, state: Vector) -> Vector:
        """The share by which a state lies within each invariant face that is no population's zero."""
        gaps = [1 - sum(wall.shares(state)) for wall in self.walls]
        for wall in self.walls:
            if wall.closed and not self.populations[wall.states[0]]:
                gaps += wall.shares(state)
        return tuple(gaps)


@dataclass(frozen=True)
class Points(Table):
    """Parameter points, one a row, all float64."""

    parameters: np.ndarray  # (point, parameter)
    low: np.ndarray  # (point, state): the box where the census looks
    high: np.ndarray  # (point, state)
    threshold: np.ndarray  # (point, state): a population below this is lost; 0 for no threshold
    forcing_period: np.ndarray  # (point,): NaN where the system is not forced
    initial: np.ndarray  # (point, state): the model's own start; NaN if it has none

    @cached_property
    def width(self) -> np.ndarray:
        return self.high - self.low

    @cached_property
    def centre(self) -> np.ndarray:
        return (self.low + self.high) / 2
