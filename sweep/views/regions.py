"""The regions of parameter space: sets of points that agree in their attractors and in what is unstable."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep.store.codes import FIRST_LANDMARK, PENDING, Limit
from sweep.views import palette
from sweep.views.portrait import Fill, class_name
from sweep.views.subject import Subject

COUNTED = (Limit.EQUILIBRIUM, Limit.CYCLE, Limit.APERIODIC)
PLURALS = {0: "equilibria", 1: "cycles", 2: "aperiodic attractors"}
UNDECIDED = 1 << Limit.UNDECIDED


class Region(NamedTuple):
    regime: int
    interior_equilibria: int
    unstable_cycles: int
    attractors: tuple[int, ...]  # how many there are of each counted class


def read_regions(subject: Subject, dims: Sequence[str]) -> tuple[np.ndarray, dict[int, Fill]]:
    """Each point's region, and what each region is. A label's first line names the attractors."""
    columns = [subject.read(name, dims) for name in ("regime", "n_interior_equilibria", "n_unstable_cycles")]
    limits = np.where(subject.read("attractor_interior", dims), subject.read("attractor_limit", dims), -1)
    columns += [(limits == code).sum(axis=-1) for code in COUNTED]
    if not subject.complete:  # there are no tables yet
        columns[3 + Limit.CYCLE] = subject.read("n_stable_cycles", dims)
    rows = np.stack([column.ravel() for column in columns], axis=1)
    # The counts of a census that is not settled mean little, and would only multiply the legend.
    unsettled = (rows[:, 0] & UNDECIDED) > 0
    rows[unsettled, 0] = np.where(rows[unsettled, 0] == PENDING, PENDING, UNDECIDED)
    rows[unsettled, 1:] = 0
    packed = np.ravel_multi_index(tuple((rows + 1).T), tuple(rows.max(axis=0) + 2))
    _, first, index = np.unique(packed, return_index=True, return_inverse=True)
    regions = [Region(*row[:3], tuple(row[3:])) for row in rows[first].tolist()]  # type: ignore[call-arg]
    order = sorted(range(len(regions)), key=lambda i: _place(subject, regions[i]))
    regions = [regions[i] for i in order]
    colours = _colours([region.regime for region in regions])
    fills = {i: Fill(_words(subject, region, regions), colours[i]) for i, region in enumerate(regions)}
    return np.argsort(order)[index].reshape(columns[0].shape), fills


def _place(subject: Subject, region: Region) -> tuple:
    """Regimes of one class first, and what is not known last."""
    classes = [place for place, code in enumerate(subject.labels) if region.regime >> code & 1]
    return bool(region.regime & UNDECIDED), len(classes), classes, region


def _words(subject: Subject, region: Region, regions: list[Region]) -> str:
    if region.regime & UNDECIDED:
        return "pending" if region.regime == PENDING else "undecided"
    counts = dict(zip(COUNTED, region.attractors, strict=True))
    names = [
        f"{counts[code]} {PLURALS[code]}" if counts.get(code, 0) > 1 else class_name(subject, code)  # type: ignore
        for code in subject.labels
        if region.regime >> code & 1
    ]
    details = []
    if len({other.interior_equilibria for other in regions if not other.regime & UNDECIDED}) > 1:
        n = region.interior_equilibria
        details.append(f"{n or 'no'} interior equilibri{'a' if n > 1 else 'um'}")
    if n := region.unstable_cycles:
        details.append(f"{n} unstable cycle{'s' * (n > 1)}")
    return f"{' + '.join(names)}\n{', '.join(details)}".strip()


def _colours(regimes: list[int]) -> list[str]:
    """A regime of one class has that class's colour. Regions of one regime have shades of one colour."""
    bases: dict[int, str] = {}
    for regime in sorted(set(regimes), key=lambda regime: (regime.bit_count(), regime)):
        if regime == PENDING or regime.bit_count() == 1:
            bases[regime] = palette.class_colour(PENDING if regime == PENDING else regime.bit_length() - 1)
            continue
        wanted = palette.MIXTURES.get((regime % (1 << FIRST_LANDMARK), regime >= 1 << FIRST_LANDMARK))
        choices = itertools.chain([wanted] if wanted else [], palette.spares())
        bases[regime] = next(colour for colour in choices if colour not in bases.values())
    ranks: Counter[int] = Counter()
    colours: list[str] = []
    for regime in regimes:
        while (colour := palette.shade(bases[regime], ranks[regime], pale=True)) in colours:
            ranks[regime] += 1
        colours.append(colour)
    return colours
