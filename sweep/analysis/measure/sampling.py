"""How the starts of a basin map, or of a selection from one, were laid out."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sweep.analysis.selection import coordinate, require_whole
from sweep.job import Job
from sweep.models import Model

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Sampling:
    job: Job  # one that would give exactly the selection
    located: bool  # false for part of a drawn sample, which does not say which draws it kept
    independent: bool  # the starts count as independent draws
    axes: dict[str, str]  # on a grid, the state that runs along each dimension; otherwise empty

    @classmethod
    def of(cls, ds: "xr.Dataset", entries: dict[str, Any]) -> Self:
        model, written = Model.from_dict(entries["model"]), entries["initial"]
        parameters = {
            name: coordinate(ds, name, entries["parameters"].get(name)) for name in model.parameters
        }
        drawn = {name: own for name, own in written.items() if isinstance(own, dict) and "low" in own}
        listed = [name for name in model.states if name in written and name not in drawn]
        starts = {name: coordinate(ds, name, written[name]) for name in listed}
        sample, located = None if "sample" in model.states else written.get("sample"), True
        if sample:
            require_whole(ds, "sweep.measures", [sample["dim"]])
            drawn["sample"] = sample | {"num": ds.sizes[sample["dim"]]}
            located = drawn["sample"] == sample
        job = Job.create(
            model, parameters, starts | drawn, extinction_threshold=entries.get("extinction_threshold")
        )
        dims = [dim for dim, size in job.start_sizes.items() if size > 1]
        if sample:
            return cls(job, located, sample["method"] == "uniform" and dims == [sample["dim"]], {})
        axes = {dim: state for dim in dims if (state := _state_along(dim, starts))}
        is_grid = len(axes) == len(dims)
        return cls(job, located, not is_grid and len(dims) == 1, axes if is_grid else {})


def _state_along(dim: str, starts: dict[str, "xr.DataArray"]) -> str | None:
    """The one state that varies along a dimension, if it does so in order."""
    steps = {
        name: np.diff(own.values, axis=own.get_axis_num(dim))
        for name, own in starts.items()
        if dim in own.dims
    }
    varying = [name for name, step in steps.items() if step.any()]
    ordered = len(varying) == 1 and (np.all(steps[varying[0]] > 0) or np.all(steps[varying[0]] < 0))
    return varying[0] if ordered else None
