"""The capture of one start, watched: which capture set took it, when, and at what tolerance."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep.engine.blockwise.tasks import compiling_for
from sweep.errors import explaining_memory
from sweep.job import Job
from sweep_kernels.results import CLOSED, DIVERGED, FOUND, LEFT, UNDECIDED
from sweep_kernels.witness import Sighting, witnessed


@dataclass(frozen=True)
class Evidence:
    kind: str  # of capture set: interval, ellipsoid, box or cloud; otherwise axis, rest, escape or none
    time: float
    state: list[float] | None  # None where angles were measured from one another
    tolerance: float | None  # None if no step was taken
    solver: str | None
    geometry: dict[str, Any] = field(default_factory=dict)  # the fields of the capture set


@explaining_memory()
def watch_capture(job: Job, device: Any) -> Evidence:
    """The job has one start. The kernels are those of a map, so they decide as they do there."""
    from sweep_kernels.capture import capture
    from sweep_kernels.census import take_census

    system, points, starts = job.model.system, job.points({}), job.starts({})
    with compiling_for(job):
        census = take_census(system, points, orbits=True, device=device)
    with compiling_for(job), witnessed() as sightings:
        fate = capture(system, points, census, starts, solver=job.solver, device=device).fate.item()
    if not sightings:  # it was judged at its launch
        return Evidence("rest", 0.0, starts.ravel().tolist(), None, None)
    last = sightings[-1]
    kind, geometry = _capture_set(job, fate, last)
    state = last.state.tolist() if len(last.state) == system.size else None
    if last.time == 0:
        return Evidence(kind, 0.0, state, None, None, geometry)
    solver = "Rodas5" if last.stiff else job.solver_name or "Tsit5"
    return Evidence(kind, float(last.time), state, float(last.tolerance), solver, geometry)


def _capture_set(job: Job, fate: int, last: Sighting) -> tuple[str, dict[str, Any]]:
    system, state, sets = job.model.system, last.state, last.sets
    if kind := {DIVERGED: "escape", UNDECIDED: "none", LEFT: "domain", CLOSED: "ring"}.get(fate):
        return kind, {}

    def own(table: Any) -> Any:
        """An attractor that this start has found has another number in the sets."""
        return table[(table.fate == fate) | (fate >= FOUND) & (table.fate >= 0)]

    if last.on_section and len(intervals := own(sets.intervals)):
        gaps = abs(intervals.level - state[1]) + abs(state[0] - state[0].clip(intervals.low, intervals.high))
        return "interval", _fields(intervals[int(gaps.argmin())], "level", "low", "high")
    if system.planar and np.any(np.array(system.populations) & (state <= job.points({}).threshold[0])):
        return "axis", {}
    ellipsoids = own(sets.ellipsoids)
    angles = np.array(system.angles)
    angles = angles if len(state) == len(angles) else np.delete(angles, angles.argmax())
    offset = state - ellipsoids.centre
    offset = np.where(angles, (offset + np.pi) % (2 * np.pi) - np.pi, offset)
    if len(inside := np.flatnonzero(np.linalg.norm(ellipsoids.shape @ offset[..., None], axis=(1, 2)) < 1)):
        return "ellipsoid", _fields(ellipsoids[inside[0]], "centre", "shape")
    boxes = own(sets.boxes)
    if len(inside := np.flatnonzero(np.all((boxes.low <= state) & (state <= boxes.high), axis=-1))):
        return "box", _fields(boxes[inside[0]], "low", "high")
    clouds = own(sets.clouds)
    if len(enough := np.flatnonzero(clouds.hits <= last.hits)):
        return "cloud", _fields(clouds[enough[0]], "radius", "hits")
    return "rest", {}


def _fields(row: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(row, name).tolist() for name in names}
