"""The words for attractors and for the outcome at a parameter point. Every summary and legend uses them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

from sweep.store.codes import PENDING

MOST_LISTED = 4  # of the survivors or of the extinct: the longer list is counted if it is longer than this

# By label: one such attractor, several, and how populations live on one or on several.
ATTRACTORS = {
    "equilibrium": ("stable equilibrium", "{} stable equilibria", "at equilibrium", "at {} equilibria"),
    "cycle": ("stable cycle", "{} stable cycles", "on a cycle", "on {} cycles"),
    "aperiodic": (
        "aperiodic attractor",
        "{} aperiodic attractors",
        "on an aperiodic attractor",
        "on {} aperiodic attractors",
    ),
    "heteroclinic": (
        "heteroclinic cycle",
        "{} heteroclinic cycles",
        "on a heteroclinic cycle",
        "on {} heteroclinic cycles",
    ),
}
# By label: a class that starts have although it has no entry in the attractor table.
UNLISTED = {
    "equilibrium": "rest on a continuum of equilibria",
    "cycle": "neutral cycles",
    "aperiodic": "aperiodic attractor",
    "heteroclinic": "heteroclinic cycle",
    "diverged": "unbounded growth",
    "left_domain": "exit from the domain",
    "undecided": "undecided",
    "pending": "pending",
}
MULTISTABLE = {2: "bistable", 3: "tristable"}
ALTERNATIVE = "; or "

_MEASURE = r"(?:density|abundance|biomass|population|concentration|number|size|frequency|fraction|share)"
_SCALED = r"(?:(?:re)?scaled|relative|dimensionless|total)"
_MEASURED = re.compile(
    rf"(?:{_SCALED} )?(?:(?:{_MEASURE} )+of (?:the )?)?(.+?)(?: {_MEASURE})*(?:, {_SCALED})?", re.IGNORECASE
)


class Kind(NamedTuple):
    """What the words say of an attractor."""

    code: int  # as in `limit`
    absent: tuple[bool, ...]  # for each state


class Outcome(NamedTuple):
    """What the words say of a parameter point."""

    regime: int
    kinds: tuple[Kind, ...] | None  # of the attractors of the interior; None until the tables are written


def bearers(states: Sequence[str], long_names: dict[str, str]) -> tuple[str, ...]:
    """Who each state measures: it is the prey that dies out, and not the prey density."""
    matches = [_MEASURED.fullmatch(long_names.get(state, "")) for state in states]
    names = [match[1] if match else state for state, match in zip(states, matches, strict=True)]
    return tuple(name if names.count(name) == 1 else state for state, name in zip(states, names, strict=True))


@dataclass(frozen=True)
class Words:
    """The vocabulary of one model."""

    states: tuple[str, ...]
    names: tuple[str, ...]  # of the states, as `bearers` gives them
    populations: tuple[bool, ...]
    labels: dict[int, str]  # by code, in the order in which a regime lists them
    landmarks: dict[int, str]  # by code: the model's own word

    def attractor(self, kind: Kind, count: int = 1) -> str:
        """Who survives, and on what: "predator extinct, prey at equilibrium"."""
        label = "equilibrium" if kind.code in self.landmarks else self.labels[kind.code]
        one, several, on_one, on_several = ATTRACTORS[label]
        place = on_one if count == 1 else on_several.format(count)
        extinct = list(compress(self.names, kind.absent))
        survivors = [name for name, absent in zip(self.names, kind.absent, strict=True) if not absent]
        populations = list(compress(self.names, self.populations))
        if not survivors:
            words = "total extinction" if len(extinct) > 1 else "extinction"
        elif len(extinct) > max(MOST_LISTED, len(survivors)):
            words = f"{len(extinct)} extinct, only {_listed(survivors)} {place}"
        elif extinct and len(survivors) > MOST_LISTED:
            words = f"{_listed(extinct)} extinct, the other {len(survivors)} {place}"
        elif extinct:
            words = f"{_listed(extinct)} extinct, {_listed(survivors)} {place}"
        elif not populations or label == "heteroclinic":  # on which populations become ever rarer
            words = one if count == 1 else several.format(count)
        elif len(populations) == 1:
            words = f"persistence of {populations[0]} {place}"
        else:
            words = f"coexistence {place}"
        return words + self._landmark_note(kind)

    def unlisted(self, code: int) -> str:
        """The words for a class alone."""
        if code in self.landmarks:
            return self.landmarks[code].replace("_", " ")
        return UNLISTED[self.labels.get(code, "pending")]

    def uncaptured(self, code: int) -> str:
        """The words for a start of this class that reaches no attractor in the table."""
        if code in self.landmarks or self.labels.get(code) == "equilibrium":
            return f"{self.labels[code]}, not attracting"
        return self.unlisted(code)

    def unfinished(self, code: int) -> str:
        """Until the tables are written, it is not known who survives, or whether an equilibrium attracts."""
        label = self.labels.get(code, "pending")
        return label if label in ATTRACTORS else self.unlisted(code)

    def alternatives(self, outcome: Outcome) -> list[str]:
        """All that can become of an interior start, with the attractors that keep most alive first."""
        if outcome.regime == PENDING:
            return ["pending"]
        codes = [code for code in self.labels if outcome.regime >> code & 1]
        if outcome.kinds is None:
            return list(map(self.unfinished, codes))
        counts = Counter(outcome.kinds)
        phrases = [self.attractor(kind, counts[kind]) for kind in sorted(counts, key=self.rank)]
        listed = {kind.code for kind in counts}
        return phrases + [self.unlisted(code) for code in codes if code not in listed]

    def outcome(self, outcome: Outcome) -> str:
        words = ALTERNATIVE.join(self.alternatives(outcome))
        count = len(outcome.kinds or ())
        return words if count < 2 else f"{MULTISTABLE.get(count, f'{count} attractors')}: {words}"

    def rank(self, kind: Kind) -> tuple[int, tuple[bool, ...], int]:
        return sum(kind.absent), kind.absent, list(self.labels).index(kind.code)

    def _landmark_note(self, kind: Kind) -> str:
        """A landmark's own word, unless it only repeats who is extinct."""
        word = self.landmarks.get(kind.code, "")
        pairs = list(compress(zip(self.names, self.states, strict=True), kind.absent))
        is_told = all(kind.absent) or bool(pairs) and all(name != state for name, state in pairs)
        return "" if not word or is_told and "extinct" in word else f" ({word.replace('_', ' ')})"


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
