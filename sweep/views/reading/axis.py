"""One axis of a map: its values, its scale and the edges of its cells."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

MAX_CELLS = 2048  # along an axis of a map: 500 dots an inch in print. A longer axis is read with a stride
EVEN = 1e-3  # steps that differ by less than this share look equal
LOG_RATIO = 5.0  # over a smaller ratio a logarithmic axis has no room for its ticks
HAIR = 0.002  # of the span: a gap that the frame covers
MARGIN = 0.02  # of the span: an equilibrium this near the frame is still drawn, as (0,C) by a grid from 0.01


@dataclass(frozen=True)
class Axis:
    name: str
    values: np.ndarray  # rising
    log: bool = False
    angle: bool = False

    @classmethod
    def through(cls, name: str, values: np.ndarray, *, angle: bool = False) -> Self:
        """Logarithmic if the values are in geometric progression."""
        values = np.sort(np.asarray(values, float))
        wide = len(values) > 2 and values[0] > 0 and values[-1] >= LOG_RATIO * values[0]
        return cls(name, values, bool(wide and not angle and _even(np.log(values))), angle)

    @property
    def is_even(self) -> bool:
        return not self.log and _even(self.values)

    @cached_property
    def edges(self) -> np.ndarray:
        """Of cells that reach half way to their neighbours."""
        centres = np.log(self.values) if self.log else self.values
        if centres[0] == centres[-1]:
            half = abs(centres[0]) / 20 or 0.5
            return np.linspace(centres[0] - half, centres[0] + half, len(centres) + 1)
        padded = np.concatenate([[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]])
        edges = (padded[1:] + padded[:-1]) / 2
        return np.exp(edges) if self.log else edges

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The outer edges, except that positive values which all but reach zero start from it."""
        low, high = self.edges[[0, -1]]
        from_zero = self.values[0] > 0 and not self.log and low < HAIR * high
        return 0.0 if from_zero else float(low), float(high)

    def halved(self) -> Self:
        """With a value half way between each two."""
        low, high = self.values[:-1], self.values[1:]
        middles = np.sqrt(low * high) if self.log else (low + high) / 2
        return replace(self, values=np.insert(self.values, np.arange(1, len(self.values)), middles))

    def spread(self, count: int) -> np.ndarray:
        """Values that look evenly spaced, from limit to limit."""
        return (np.geomspace if self.log else np.linspace)(*self.limits, count)

    def fraction(self, values: np.ndarray) -> np.ndarray:
        """0 and 1 at the limits. Not finite for what a logarithmic axis cannot show."""
        with np.errstate(divide="ignore", invalid="ignore"):
            values, (low, high) = (np.log(values), np.log(self.limits)) if self.log else (values, self.limits)
        return (values - low) / (high - low)

    def shows(self, values: np.ndarray) -> np.ndarray:
        return np.abs(self.fraction(values) - 0.5) <= 0.5 + (0 if self.angle else MARGIN)

    def turns(self, values: np.ndarray) -> np.ndarray:
        """The multiples of 2π that bring some of the values into view; just 0 if this is no angle."""
        if not self.angle:
            return np.zeros(1)
        low, high = self.limits
        first, last = low - np.nanmax(values), high - np.nanmin(values)
        return 2 * np.pi * np.arange(np.ceil(first / (2 * np.pi)), np.floor(last / (2 * np.pi)) + 1)


def _even(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) == 0 or bool(np.ptp(steps) <= EVEN * steps.mean())
