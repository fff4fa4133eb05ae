"""An explanation as plain data and as text."""

import json
import math
import textwrap
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.analysis.explanation.check import TURN, Check
from sweep.analysis.explanation.evidence import Evidence
from sweep.engine.trajectories import TOLERANCE
from sweep.job import Job
from sweep.store import labels
from sweep.store.outcomes import Outcomes
from sweep.store.words import UNLISTED

if TYPE_CHECKING:
    import xarray as xr

WIDTH = 100  # of the text
INDENT = 14
CAPTURES = {
    "interval": "At {when} it crossed a Poincaré section{there}. That is within the interval from "
    "{first} = {low} to {high}, all of which has this limit.",
    "ellipsoid": "By {when} it was{there} inside a Lyapunov ellipsoid round the attractor, from which the "
    "flow leads only there. Along each state the ellipsoid reaches {reach} from its centre.",
    "box": "By {when} it was{there} inside the trapping region {region}, in which a population dies out.",
    "cloud": "By {when} its crossings of a Poincaré section had stayed within {radius} of the attractor's "
    "own, in units of its size, for {hits} returns. This rule comes from trials, and is no proof.",
    "axis": "By {when} a population was zero or below its threshold{there}. The flow along the axis then "
    "decides the limit.",
    "escape": "By {when} it was far outside the box, or at a pole{there}. That counts as unbounded growth.",
    "domain": "By {when} it had left the model's domain{there}.",
    "loop": "By {when} it was seen to approach an attracting loop of saddles.",
    "ring": "By {when} it was seen to lie on a closed orbit that does not attract its neighbours.",
    "rest": "No capture set was needed: at {when} it was at rest{there}.",
    "none": "No capture set had taken it when it was stopped at {when}{there}.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Explanation:
    """What `sweep.explain` found. `ds` is the basin map of this one start."""

    job: Job
    ds: "xr.Dataset"
    evidence: Evidence
    check: Check
    stored_limit: str | None

    @property
    def limit(self) -> str:
        return str(labels(self.ds["limit"]).item())

    @property
    def outcome(self) -> str:
        entry = int(self.ds["basin"])
        return self._named(entry) if entry >= 0 else self._outcomes.words.uncaptured(int(self.ds["limit"]))

    @property
    def agrees(self) -> bool | None:
        """Whether the independent integration ends there too; None if it cannot tell."""
        return self.check.agrees

    @property
    def trajectory(self) -> "xr.Dataset":
        """The early part of the independent integration, as from `sweep.trajectory`."""
        import xarray as xr

        model = self.job.model
        columns = zip(model.states, self.check.states.T, strict=True)
        data = {state: ("time", column, model.attributes(state)) for state, column in columns}
        return xr.Dataset(data, {"time": self.check.times})

    def to_dict(self) -> dict[str, Any]:
        """What `sweep explain --json` prints."""
        job, check, evidence, entry = self.job, self.check, self.evidence, int(self.ds["basin"])
        facts = {
            "model": job.model.name,
            "parameters": {name: float(self.ds[name]) for name in job.model.parameters},
            "initial": {name: float(self.ds[name]) for name in job.model.states},
            "limit": self.limit,
            "outcome": self.outcome,
            "doubtful": self._is_doubtful,
            "stored_limit": self.stored_limit,
            "attractor": self._attractor(entry) if entry >= 0 else None,
            "capture": asdict(evidence) | {"state": evidence.state and self._by_state(evidence.state)},
            "check": {
                "agrees": check.agrees,
                "limit": self._checked_limit(),
                "solver": check.solver,
                "tolerance": TOLERANCE,
                "time": check.time,
                "min": self._by_state(check.low),
                "max": self._by_state(check.high),
            },
        }
        return dict(json.loads(json.dumps(facts), parse_constant=lambda _: None))  # JSON has no NaN

    def __repr__(self) -> str:
        job, entry = self.job, int(self.ds["basin"])
        rows = {
            "Model": job.model.name,
            "Parameters": ", ".join(f"{name} = {float(self.ds[name]):.12g}" for name in job.model.parameters),
            "Start": ", ".join(f"{name} = {float(self.ds[name]):.12g}" for name in job.model.states),
            "Threshold": ", ".join(f"{name} = {value:g}" for name, value in job.extinction_threshold.items()),
            "Limit": f"{self.limit}: {self.outcome}" if self.outcome != self.limit else self.limit,
            "In the map": self.stored_limit or "",
            "Attractor": self._attractor_text(entry) if entry >= 0 else "",
            "Capture": self._capture_text(),
            "Tolerance": self._tolerance_text(),
            "Check": self._check_text(),
            "Verdict": self._verdict(),
        }
        return "\n".join(_row(title, text) for title, text in rows.items() if text)

    @property
    def _is_doubtful(self) -> bool:
        return bool(self.ds["doubtful_fraction"] > 0)

    @cached_property
    def _outcomes(self) -> Outcomes:
        return Outcomes(self.ds)

    def _named(self, entry: int) -> str:
        index, kinds = self._outcomes.kinds(self.ds)
        return self._outcomes.words.attractor(kinds[index[entry]])

    def _by_state(self, values: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.job.model.states, map(float, values), strict=True))

    def _attractor(self, entry: int) -> dict[str, Any]:
        one = self.ds.isel(attractor=entry)
        extent = {key: self._by_state(one[f"attractor_{key}"].values) for key in ("min", "max")}
        return extent | {key: float(one[f"attractor_{key}"]) for key in ("period", "lyapunov")}

    def _checked_limit(self) -> str | None:
        if self.check.attractor is not None:
            return str(labels(self.ds["attractor_limit"]).values[self.check.attractor])
        if self.check.leaves:
            return "left_domain"
        return self.limit if self.agrees else "diverged" if self.check.escapes else None

    def _extent(self, low: Iterable[float], high: Iterable[float]) -> str:
        ends = zip(self.job.model.states, map(_number, low), map(_number, high), strict=True)
        return ", ".join(f"{state} = {a}" + f" to {b}" * (a != b) for state, a, b in ends)

    def _attractor_text(self, entry: int) -> str:
        facts = self._attractor(entry)
        parts = [self._extent(facts["min"].values(), facts["max"].values())]
        names = {"period": "period", "lyapunov": "Lyapunov exponent"}
        return "; ".join(
            parts + [f"{n} {_number(facts[k])}" for k, n in names.items() if math.isfinite(facts[k])]
        )

    def _capture_text(self) -> str:
        evidence, own, states = self.evidence, self.evidence.geometry, self.job.model.states
        when = f"t = {_number(evidence.time)}"
        there = f" at {self._extent(evidence.state, evidence.state)}" if evidence.state else ""
        if evidence.kind == "ellipsoid":
            reach = np.linalg.norm(np.linalg.inv(own["shape"]), axis=-1)
            facts = {"reach": ", ".join(map(_number, reach))}
        elif evidence.kind == "box":
            facts = {"region": self._extent(own["low"], own["high"])}
        else:
            facts = {key: _number(value) for key, value in own.items()}
        return CAPTURES[evidence.kind].format(when=when, there=there, first=states[0], **facts)

    def _tolerance_text(self) -> str:
        evidence = self.evidence
        if evidence.tolerance is None:
            return "No step was taken."
        text = f"{evidence.tolerance:.0e} in each step of {evidence.solver}."
        if self._is_doubtful:
            text += " No tolerance has settled this label: the start lies too near a basin boundary."
        elif evidence.kind in ("interval", "ellipsoid", "box", "cloud"):
            text += " It is tightened whenever the accumulated error could change the limit."
        return text

    def _check_text(self) -> str:
        check = self.check
        opening = (
            f"diffrax.diffeqsolve with {check.solver} and a tolerance of {TOLERANCE:.0e}, which uses no "
            f"capture set, ran to t = {_number(check.time)}."
        )
        if check.leaves:
            return f"{opening} It broke an inequality of the domain."
        if np.isnan(check.low).any():
            return f"{opening} It could not get there: the solution blows up, or the equations are undefined."
        # As in the attractor's extent, an angle lies in the first turn, and fills it if it rotates.
        angles = np.array(self.job.model.system.angles)
        turns = angles * TURN * np.round((check.low + check.high) / 2 / TURN)
        rotates = angles & (check.high - check.low >= TURN)
        low, high = np.where(rotates, [[-np.pi], [np.pi]], [check.low - turns, check.high - turns])
        return f"{opening} Late in that time, {self._extent(low, high)}."

    def _verdict(self) -> str:
        check = self.check
        if self.stored_limit not in (None, "pending", self.limit):
            return f"The map DISAGREES: it has {self.stored_limit}."
        if check.agrees:
            return "The check agrees."
        end = UNLISTED["left_domain"] if check.leaves else UNLISTED["diverged"] if check.escapes else ""
        end = end if check.attractor is None else self._named(check.attractor)
        if check.agrees is False:
            return f"The check DISAGREES: it ends in {end}."
        if end:
            return f"The check ends in {end}. Rounding alone takes a start off a basin boundary."
        return "The check cannot tell: it had shown no known fate when it stopped."


def _number(value: float) -> str:
    return f"{value + 0.0:.6g}"


def _row(title: str, text: str) -> str:
    """Users' text must not steer the terminal. A name stays on one line with its value."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    glued = text.replace(" = ", "\0=\0")
    lines = textwrap.fill(glued, WIDTH, initial_indent=title.ljust(INDENT), subsequent_indent=" " * INDENT)
    return lines.replace("\0", " ")
