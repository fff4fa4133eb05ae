"""What a job holds."""

from dataclasses import dataclass, field
from typing import Any

from sweep.job import inputs
from sweep.job.sample import Sample
from sweep.job.values import Array, Values
from sweep.models import Model


@dataclass(frozen=True, eq=False)
class Contents:
    model: Model
    parameters: dict[str, Values]
    initial: inputs.Initial  # empty for a regime map
    sample: Sample | None
    parameter_sizes: dict[str, int]
    start_sizes: dict[str, int]  # the dimensions that no parameter has
    labels: dict[str, Array]  # the coordinates that came with the user's DataArrays and tables
    extinction_threshold: dict[str, float]  # by population; empty if there is none
    solver_name: str | None
    name: str
    description: str
    _solver: Any = field(repr=False)

    @property
    def is_basins(self) -> bool:
        return bool(self.initial)
