"""What the user of a finished run must be warned of."""

from dataclasses import dataclass, field, fields

import numpy as np

from sweep.engine.blockwise.tile import Tile
from sweep.engine.finishing.tally import Tally
from sweep.errors import InputWarning, UndecidedWarning
from sweep.store.codes import Limit
from sweep.store.schema import Schema
from sweep_kernels.geometry import EVERY_POINT, REACH, within
from sweep_kernels.system import System


@dataclass(frozen=True)
class Doubts:
    undecided_starts: int = 0
    doubtful_starts: int = 0
    undecided_points: int = 0
    full_points: int = 0
    incomplete_points: int = 0
    outgrown_points: int = 0  # an equilibrium was found beyond the region that the census searches
    # Corners of boxes that hold all that was found at those points.
    corners: tuple[np.ndarray, ...] = field(default=(), compare=False)

    def __add__(self, other: "Doubts") -> "Doubts":
        return Doubts(*(getattr(self, own.name) + getattr(other, own.name) for own in fields(self)))

    def warnings(self, schema: Schema) -> list[Warning]:
        points = schema.layout.tiles.cells
        starts = points * schema.layout.starts.cells
        counts = [
            (self.undecided_starts, starts, "starts are undecided: they lie too close to a basin boundary to "
             "place, or reached no attractor within the budget."),
            (self.doubtful_starts, starts, "starts are doubtful: no tolerance settles them, as after a long "
             "chaotic transient. They have the label of the tightest run, and `doubtful_fraction` gives "
             "their share."),
            (self.undecided_points, points, "parameter points have `undecided` in their regime: the census "
             "left something unsettled there, so it may lack an attractor."),
            (self.full_points, points, "parameter points have more equilibria or attractors than a table "
             "holds; `table_full` marks them. A smaller box has fewer."),
            (self.incomplete_points, points, "parameter points lack an equilibrium in their table, most "
             "likely a saddle: the indices of those that were found do not add up. Their counts may be low."),
        ]  # fmt: skip
        reasons = _further_reasons(schema.job.model.system)
        found: list[Warning] = [
            UndecidedWarning(f"{count:,} of {total:,} {text}" + reasons * ("undecided" in text))
            for count, total, text in counts
            if count
        ]
        if self.outgrown_points:
            ends = zip(schema.job.model.states, np.min(self.corners, 0), np.max(self.corners, 0), strict=True)
            box = ", ".join(
                f'"{state}": ({-_rounded_up(-low)}, {_rounded_up(high)})' for state, low, high in ends
            )
            found.append(
                InputWarning(
                    f"The box is too small at {self.outgrown_points:,} of {points:,} parameter points: "
                    "trajectories leave it for an attractor among equilibria that lie far outside it. Other "
                    f"attractors and bifurcations there may be missed. Give the model box={{{box}}}."
                )
            )
        return found


def _further_reasons(system: System) -> str:
    """Why a trajectory of this system may not have been followed."""
    stages = [own for own in (system, system.passage) if own]
    switches = max(own.switches.count if own.switches else 0 for own in stages)
    return (
        " A trajectory is not followed once it meets two switches at once." * (switches > 1)
        + " A start on a switch that both sides lead away from has no unique future." * (switches > 0)
        + " The forcing may also last too long to be flown through: `settling_time` ends it."
        * (len(stages) > 1)
    )


def _rounded_up(value: float) -> float:
    """To two digits, as a whole number if it is one."""
    unit = 10.0 ** (np.floor(np.log10(abs(value) or 1)) - 1)
    rounded = float(f"{np.ceil(value / unit - 1e-9) * unit:.2g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e9 else rounded


def doubts_of(counted: Tally) -> Doubts:
    census = counted.tile.census
    rows = _outgrown(counted.tile)
    return Doubts(
        undecided_starts=int(counted.undecided.sum()),
        doubtful_starts=int(counted.doubtful.sum()),
        undecided_points=int((counted.regime >> Limit.UNDECIDED & 1).sum()),
        full_points=int(census.full.sum()),
        incomplete_points=int(census.incomplete.sum()),
        outgrown_points=len(rows),
        corners=_corners(counted.tile, rows) if len(rows) else (),
    )


def _outgrown(tile: Tile) -> np.ndarray:
    equilibria = tile.census.equilibria
    is_near = within(tile.model.system, tile.points, EVERY_POINT, equilibria.state, REACH)
    return np.flatnonzero(np.any(equilibria.interior & ~is_near, -1))


def _corners(tile: Tile, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, census = tile.points[rows], tile.census[rows]
    attractors = census.attractors[np.nonzero(census.attractors.interior)]
    found = np.vstack([attractors.low, attractors.high, census.equilibria.state[census.equilibria.interior]])
    states = np.vstack([points.low, points.high, np.where(tile.model.system.angles, np.nan, found)])
    return np.nanmin(states, 0), np.nanmax(states, 0)
