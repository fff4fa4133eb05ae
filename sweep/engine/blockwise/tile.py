"""A census tile: some parameter points and all that is known at them."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sweep.engine.blockwise.classes import LIMIT_OF_FATE, Classes, attractor_limits, classify
from sweep.store.codes import Limit
from sweep.store.records import BlockRecord
from sweep_kernels.results import FOUND, RESTING, Census, is_resting
from sweep_kernels.system import Points

if TYPE_CHECKING:
    from sweep.models import Model

# Steps across the box at which a signature tells states apart: far coarser than processors differ.
SIGNATURE_STEPS = 1009


@dataclass(frozen=True)
class Tile:
    model: "Model"
    points: Points
    census: Census

    @cached_property
    def classes(self) -> Classes:
        return classify(self.model, self.points, self.census)

    @cached_property
    def signature(self) -> str:
        """What each entry stands for. A census taken again on other hardware may order them otherwise."""
        parts = []
        attractors, equilibria = self.census.attractors, self.census.equilibria
        for kind, state in ((attractors.kind, attractors.low), (equilibria.type, equilibria.state)):
            place = np.nan_to_num(np.rint(SIGNATURE_STEPS * state / self.points.width[:, None])) + 0.0
            parts += [(kind >= 0).sum(axis=1), kind[kind >= 0], place[kind >= 0]]
        return digest(*parts)

    def limits(self, point: np.ndarray, fate: np.ndarray) -> np.ndarray:
        """The class of each fate. One that names a found row is left undecided."""
        limit = np.full(fate.shape, Limit.UNDECIDED, np.int8)
        captured, resting = (fate >= 0) & (fate < FOUND), is_resting(fate)
        limit[captured] = self.classes.attractor_limit[point[captured], fate[captured]]
        limit[resting] = self.classes.equilibrium_limit[point[resting], RESTING - fate[resting]]
        for own, code in LIMIT_OF_FATE.items():
            limit[fate == own] = code
        return limit

    def block_limits(self, record: BlockRecord) -> np.ndarray:
        """The class of each outcome of a block, whose found rows are not yet in the census."""
        outcomes, found = record.outcomes, record.found
        limit = self.limits(outcomes.point, outcomes.fate)
        if len(found):
            of_rows = attractor_limits(self.model, self.points[found.point], found.attractor[:, None])[:, 0]
            new = outcomes.fate >= FOUND
            limit[new] = of_rows[outcomes.fate[new] - FOUND]
        return limit


def digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(np.asarray(array).tobytes() for array in arrays)).hexdigest()[:16]
