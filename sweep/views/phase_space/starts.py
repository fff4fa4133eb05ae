"""Where the starts lie when they are no grid: a sample, or a list."""

import math

import numpy as np

from sweep.errors import InputError
from sweep.job import Job
from sweep.job.values import Array
from sweep.views.reading.axis import Axis
from sweep.views.reading.subject import Subject, choose

MAX_DOTS = 200_000  # more only cover one another
LOG_SKEW = 0.05  # positive values whose median is in this lowest share of their span get a logarithmic axis


def is_scattered(subject: Subject) -> bool:
    return not all(map(subject.is_axis, subject.start_dims))


def is_whole(subject: Subject) -> bool:
    """Whether no starts have been selected away, so that `basin_fraction` describes those that are left."""
    for state, entry in subject.job["initial"].items():
        if state in subject.ds.coords and isinstance(entry, dict):
            values = subject.ds[state].values
            if "digest" in entry:
                same = Array(tuple(entry["dims"]), values).digest == entry["digest"]
            else:
                same = values.size == (entry.get("num") or np.size(entry["values"]))
            if not same:
                return False
    return not subject.sample or subject.ds.sizes.get(subject.sample["dim"], 1) == subject.sample["num"]


def scattered_states(subject: Subject, x: str | None, y: str | None) -> list[str]:
    """The states to draw. If more than two vary, the map is a projection."""
    varying = [state for state in subject.states if state not in subject.fixed]
    names = choose(varying, x, y)
    if surplus := [d for d in subject.start_dims if subject.is_axis(d) and subject.along(d)[0] not in names]:
        raise subject.too_many("A basin map has room for two states", surplus)
    return names


def scattered(subject: Subject, names: list[str]) -> tuple[Subject, list[np.ndarray]]:
    """At one parameter point: the part of the subject that is drawn, and the named states of its starts."""
    sizes, sample = {dim: subject.ds.sizes[dim] for dim in subject.start_dims}, subject.sample.get("dim")
    longest = max(sizes, key=sizes.__getitem__)
    most = max(2, MAX_DOTS * sizes[longest] // math.prod(sizes.values()))
    # The head of a sample is a sample. A list may be sorted, so it is thinned evenly.
    region = {longest: slice(most) if longest == sample else slice(None, None, -(-sizes[longest] // most))}
    ds = subject.ds.isel(region)
    if sample:
        drawn = _sampled(subject, region.get(sample, slice(None)))
        ds = ds.assign_coords({state: (sample, values) for state, values in drawn.items()})
    part = Subject(ds)
    return part, [part.read(name, part.start_dims).ravel() for name in names]


def spanning(subject: Subject, name: str, values: np.ndarray, count: int = 51) -> Axis:
    """An axis that just holds scattered values."""
    low, high = values.min(), values.max()
    log = bool(0 < low < high and np.median(values) < low + LOG_SKEW * (high - low))
    spaced = (np.geomspace if log else np.linspace)(low, high, count)
    return Axis(name, spaced, log, name in subject.angles and not log)


def _sampled(subject: Subject, part: slice) -> dict[str, np.ndarray]:
    """A sample is not stored, so it is drawn again, by a job for this parameter point alone."""
    dim, drawn = subject.sample["dim"], [state for state in subject.states if state not in subject.ds.coords]
    if subject.ds.sizes.get(dim) != subject.sample["num"]:
        raise InputError(
            f"Sampled starts are drawn again from their seed, which needs the whole `{dim}` dimension. "
            "Do not select along it."
        )
    held = {state: float(subject.ds[state].values.flat[0]) for state in subject.states if state not in drawn}
    parameters = {name: subject.fixed[name] for name in subject.parameters}
    starts = Job.create(subject.model, parameters, subject.job["initial"] | held).starts({dim: part})[0]
    return {state: starts[:, subject.states.index(state)] for state in drawn}
