"""Landmarks: a model's named boundary equilibria."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from sweep.errors import InputError, brief
from sweep.models.checks import listed, table
from sweep.models.language.interval import plain
from sweep.models.language.parser import Expression, parse

MAX_LANDMARKS = 20  # each takes one bit of a regime's 32, beside the classes that every model has
SAME_PLACE = 1e-12  # relative; allows for rounding between two expressions of one value

_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,59}")
_CLASSES = ("equilibrium", "cycle", "aperiodic", "diverged", "undecided", "pending", "none")


@dataclass(frozen=True)
class Landmark:
    word: str  # for CF flag_meanings, such as prey_extinct
    label: str  # such as (0,C)
    coordinates: tuple[Expression, ...] = field(compare=False, repr=False)


def read_landmarks(entries: Mapping[str, Any] | None, states: Sequence[str]) -> tuple[Landmark, ...]:
    entries = table(entries, "`landmarks`")
    if len(entries) > MAX_LANDMARKS:
        raise InputError(f"{len(entries)} landmarks are over the limit of {MAX_LANDMARKS}. Leave some out.")
    landmarks: dict[str, Landmark] = {}
    for word, place in entries.items():
        if not _WORD.fullmatch(word) or word in _CLASSES:
            raise InputError(
                f"{brief(word)} cannot name a landmark. Use ASCII letters, digits and underscores, as in "
                f'prey_extinct = [0, "C"], and none of: {", ".join(_CLASSES)}.'
            )
        place = listed(place, f"the landmark {word} (a value for each of {', '.join(states)})", len(states))
        coordinates = tuple(parse(value, f"the landmark {word}") for value in place)
        parts = [c if isinstance(c, str) else plain(c) for c in (c.written for c in coordinates)]
        label = "".join(f"({','.join(parts)})".split())
        if "+" in label:  # a regime's label joins its classes with +
            label = word
        if label in landmarks:
            raise InputError(
                f"The landmarks {landmarks[label].word} and {word} are both {label}. Remove one."
            )
        landmarks[label] = Landmark(word, label, coordinates)
    return tuple(landmarks.values())


def without_coincident(landmarks: Sequence[Landmark], states: np.ndarray) -> np.ndarray:
    """Blank each (point, landmark) that coincides with a plainer one: (0,C) yields to (0,0) at C = 0."""
    order = sorted(range(len(landmarks)), key=lambda i: sum(bool(c.names) for c in landmarks[i].coordinates))
    for plainer, loser in combinations(order, 2):
        same = np.isclose(states[:, plainer], states[:, loser], rtol=SAME_PLACE, atol=0)
        states[same.all(-1), loser] = np.nan
    return states
