"""A job with other values for some of its parameters and starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sweep.job import Job
from sweep.models import Model, checks, names


@dataclass(frozen=True)
class Changes:
    parameters: Mapping[str, Any] | None = None
    initial: Mapping[str, Any] | None = None
    either: Mapping[str, Any] = field(default_factory=dict)  # by the name of a parameter or of a state

    def __bool__(self) -> bool:
        return self.parameters is not None or self.initial is not None or bool(self.either)

    def merged(self, model: Model, parameters: Any, initial: Any) -> tuple[dict[str, Any], Any]:
        """A job's own entries, with the changes in their places, so that dimensions keep their order."""
        either = names.keyed(self.either, (*model.parameters, *model.states), "parameter or state", "the job")
        new = checks.table(self.parameters, "`parameters`")
        new |= {name: value for name, value in either.items() if name in model.parameters}
        parameters = checks.table(parameters, "`parameters`") | new
        new = checks.table(self.initial, "`initial`")
        new |= {name: value for name, value in either.items() if name in model.states}
        if not new:
            return parameters, initial
        old = checks.table(initial, "`initial`")
        if "sample" in model.states:
            return parameters, old | new
        if "sample" in new and "sample" not in old:  # it takes the place of the job's grid
            return parameters, new
        if "sample" not in new and all(_is_listed((old | new).get(state)) for state in model.states):
            old.pop("sample", None)
        return parameters, old | new

    def noted(self, description: str) -> str:
        """A job's description may quote the values that have been changed."""
        changed = ", ".join([*(self.parameters or ()), *(self.initial or ()), *self.either])
        return f"{description} (with other values of {changed})" if description else ""

    def applied(self, job: Job) -> Job:
        """For a job that has been made already, and so keeps its box."""
        entries = job.to_dict(inline=True)
        changed = Job.create(
            job.model,
            *self.merged(job.model, entries["parameters"], entries.get("initial")),
            extinction_threshold=entries.get("extinction_threshold"),
            solver=job.solver,
            name=job.name,
            description=self.noted(job.description),
        )
        sizes = changed.parameter_sizes | changed.start_sizes
        labels = {
            name: own
            for name, own in job.labels.items()
            if own.shape == tuple(map(sizes.get, own.dims)) and name not in changed.coords()
        }
        return replace(changed, labels=changed.labels | labels)


def _is_listed(starts: Any) -> bool:
    """Whether a state's starts are given, and not left to a sample."""
    return starts is not None and not (isinstance(starts, Mapping) and ("low" in starts or "high" in starts))
