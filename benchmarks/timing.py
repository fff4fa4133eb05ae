"""Clocks, and the figures that a benchmark reports."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

REPEATS = 3  # the best is kept: other work on the machine can only add time


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        low, high = self.at_least, self.at_most
        return (low is not None and self.value < low) or (high is not None and self.value > high)

    def __str__(self) -> str:
        bounds = [(">=", self.at_least), ("<=", self.at_most)]
        target = "".join(f"target {sign} {bound:g}" for sign, bound in bounds if bound is not None)
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return (
            f"{self.name:<58}{value:>12} {self.unit:<10}{target}{'  MISSED' if self.missed else ''}".rstrip()
        )


def seconds(run: Callable[[], Any]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def warm_seconds(run: Callable[[], Any], repeats: int = REPEATS) -> float:
    """The best of some runs, after one that compiles."""
    run()
    return min(seconds(run) for _ in range(repeats))
