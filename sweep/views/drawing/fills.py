"""The names and colours of attractors, and of the starts that reach none."""

from dataclasses import dataclass

import numpy as np

from sweep.store.codes import FIRST_LANDMARK, PENDING, Limit
from sweep.store.words import Kind
from sweep.views.drawing import palette
from sweep.views.reading.subject import Subject
from sweep.views.reading.tables import FIRST_ATTRACTOR, Tables

ROUNDING = 1e-13  # of shares that should add up to 1


@dataclass(frozen=True)
class Fill:
    """What one colour of a map means."""

    label: str
    colour: str


def class_fill(subject: Subject, code: int) -> Fill:
    """For starts that have no entry in the attractor table."""
    words = subject.words
    if subject.complete and (code == Limit.EQUILIBRIUM or code in words.landmarks):
        rank = max(0, code - FIRST_LANDMARK + 1)
        return Fill(words.uncaptured(code), palette.shade(palette.RESTING, rank))
    name = words.unlisted(code) if subject.complete else words.unfinished(code)
    colour = palette.class_colour(palette.class_hue(words, code))
    is_neutral = subject.complete and code == Limit.CYCLE  # and so must differ from a stable cycle
    return Fill(_placed(subject, code, name), palette.shade(colour, 2 * is_neutral))


def _placed(subject: Subject, code: int, name: str) -> str:
    """A landmark goes by its coordinates too, as in the paper that it comes from."""
    word = subject.words.landmarks.get(code)
    return f"{subject.words.labels[code]} {name}" if word and word != subject.words.labels[code] else name


def _kinds(tables: Tables) -> dict[int, Kind]:
    limits = tables["attractor_limit"].reshape(-1, tables["attractor_limit"].shape[-1])
    absent = tables["attractor_absent"].reshape(*limits.shape, -1)
    return {
        index: Kind(int(limits[row, index]), tuple(absent[row, index].tolist()))
        for index, row in enumerate(limits.argmax(axis=0))
        if limits[row, index] >= 0
    }


def attractor_kinds(subject: Subject, tables: Tables) -> dict[int, str]:
    """By entry: who survives, and on what."""
    kinds = _kinds(tables).items()
    return {index: _placed(subject, kind.code, subject.words.attractor(kind)) for index, kind in kinds}


def attractor_names(subject: Subject, tables: Tables) -> dict[int, str]:
    """Attractors of one kind are told apart: by their place at one point, else by their index."""
    names, single = attractor_kinds(subject, tables), tables["attractor_limit"].ndim == 1
    shared = [index for index, name in names.items() if list(names.values()).count(name) > 1]
    for index in shared:
        if single and tables["attractor_limit"][index] == Limit.EQUILIBRIUM and len(subject.states) <= 3:
            joint = " " if names[index].endswith("at equilibrium") else " at "
            names[index] += joint + _place(tables["attractor_state"][index])
        elif single and tables["attractor_limit"][index] == Limit.CYCLE:
            names[index] += f", no. {index}, period {tables['attractor_period'][index]:.4g}"
        else:
            names[index] += f", no. {index}"
    return names


def attractor_colours(subject: Subject, tables: Tables) -> list[str]:
    kinds, entries = _kinds(tables), range(tables["attractor_limit"].shape[-1])
    hues = [palette.attractor_hue(subject.words, kinds[i]) if i in kinds else PENDING for i in entries]
    names = attractor_kinds(subject, tables)
    return palette.attractor_colours(
        np.where(tables["attractor_limit"] >= 0, hues, PENDING), [names.get(i, "") for i in entries]
    )


def fills(subject: Subject, tables: Tables, fates: np.ndarray) -> dict[int, Fill]:
    """The meaning of each code that occurs, attractors first."""
    names, colours = attractor_names(subject, tables), attractor_colours(subject, tables)
    present = np.flatnonzero(np.bincount(fates.ravel())).tolist()
    found = {FIRST_ATTRACTOR + i: Fill(name, colours[i]) for i, name in names.items()}
    found |= {code + 1: class_fill(subject, code) for code in (*subject.words.labels, PENDING)}
    return {code: fill for code, fill in found.items() if code in present}


def class_shares(subject: Subject, tables: Tables) -> dict[int, np.ndarray]:
    """By code: the share of the starts in each class for which the dataset keeps one."""
    names = {code: f"{label}_fraction" for code, label in subject.words.labels.items()}
    return {code: tables[name] for code, name in names.items() if name in tables}


def uncaptured(subject: Subject, tables: Tables) -> list[tuple[Fill, np.ndarray]]:
    """The share of each kind of start that reaches no attractor."""
    shares = class_shares(subject, tables)
    rest = 1 - np.nansum(tables["basin_fraction"], axis=-1) - sum(shares.values())
    rest = np.where(rest > ROUNDING, rest, 0.0)
    found = [(class_fill(subject, code), share) for code, share in shares.items()]
    return [*found, (Fill("on an equilibrium or closed orbit that does not attract", palette.RESTING), rest)]


def _place(state: np.ndarray) -> str:
    numbers = ", ".join(f"{value:.3g}" for value in state + 0.0).replace("-", "−").replace("e−", "e-")
    return f"({numbers})" if len(state) > 1 else numbers


def percent(share: float) -> str:
    """Never 0% or 100% unless it is exactly so."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.0%}" if share in (0, 1) else f"{share:.1%}"
