"""Further parameter points for a picture, computed with the model and settings of its dataset."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import UndecidedWarning
from sweep.views.reading.subject import Subject

POINTS = "further_point"  # the dimension of a list of them


def computed(
    subject: Subject, values: Mapping[str, Any], initial: Mapping[str, Any] | None = None
) -> Subject:
    """A regime map, or with starts a basin map. The other parameters are those that the subject fixes."""
    from sweep.engine import run
    from sweep.engine.reporting.progress import advance
    from sweep.job import Job

    parameters = {name: value for name, value in subject.fixed.items() if name in subject.parameters}
    threshold = subject.job.get("extinction_threshold")
    job = Job.create(subject.model, parameters | dict(values), initial, extinction_threshold=threshold)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UndecidedWarning)  # the picture shows it
        ds = run(job, progress=lambda _: advance(0))
    advance(ds["regime"].size)
    return Subject(ds)


def listed(names: list[str], points: np.ndarray) -> dict[str, xr.DataArray]:
    """The values for `computed`, from (point, parameter)."""
    return {name: xr.DataArray(column, dims=POINTS) for name, column in zip(names, points.T, strict=True)}


def can_compute(subject: Subject, names: list[str]) -> bool:
    """Whether these parameters are all that varies, and this process has the model's function."""
    is_grid = set(names) == set(subject.parameter_dims) <= set(subject.parameters)
    return subject.complete and is_grid and subject.model.field.is_known
