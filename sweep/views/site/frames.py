"""What an atlas shows at each parameter point: the basins, the phase portrait and the table of attractors."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np

from sweep.views.drawing import palette
from sweep.views.drawing.canvas import STRIP
from sweep.views.drawing.fills import Fill, attractor_colours, attractor_kinds, fills, percent, uncaptured
from sweep.views.phase_space import starts
from sweep.views.reading import invariant_sets
from sweep.views.reading.axis import Axis
from sweep.views.reading.subject import Subject
from sweep.views.reading.tables import FIRST_ATTRACTOR, Tables, read_fates, read_tables
from sweep.views.site.drawing import Json, describe_axis, describe_cells, describe_marks, outline

MAX_CELLS = 1024  # along an axis of starts: more than a screen shows
DOT_CELLS = (48, 256)  # along each axis of the grid on which scattered starts are shown
BARE_CELLS = 12  # along an axis that has no starts; half a cell is its margin
NO_START = FIRST_ATTRACTOR - 1


class Frames:
    """The first two states that vary span the map. Other axes of starts are `sliced`, by sliders."""

    def __init__(self, subject: Subject) -> None:
        self.scattered, self.has_cells = starts.is_scattered(subject), bool(subject.start_dims)
        axes = {subject.along(dim)[0]: dim for dim in subject.start_dims if subject.is_axis(dim)}
        varying = [s for s in subject.states if s in axes or self.scattered and s not in subject.fixed]
        self.names = (varying or subject.states)[:2]
        self.shown = [axes[name] for name in self.names if name in axes]
        self.sliced = [dim for name, dim in axes.items() if name not in self.names]
        self.subject = subject.arranged(list(axes.values()), MAX_CELLS)

    @cached_property
    def tables(self) -> Tables:
        return read_tables(self.subject)

    @cached_property
    def colours(self) -> list[str]:
        return attractor_colours(self.subject, self.tables)

    @cached_property
    def plane(self) -> list[Axis]:
        """Without a grid of starts, it holds all the equilibria and attractors."""
        if self.has_cells and not self.scattered:
            return [*map(self.subject.axis, self.shown), STRIP][:2]
        names = ("equilibrium_state", "attractor_min", "attractor_max", "cycle_min", "cycle_max")
        states = np.concatenate([self.tables[name].reshape(-1, len(self.subject.states)) for name in names])
        axes = []
        for name in self.names:
            values = states[:, self.subject.states.index(name)]
            values = values[np.isfinite(values)]
            ends = (values.min(), values.max()) if len(values) else (0, 1)
            angle = name in self.subject.angles
            low, high = (-np.pi, np.pi) if angle else ends
            axes.append(Axis(name, np.linspace(low, high, BARE_CELLS), angle=angle))
        return [*axes, STRIP][:2]

    def describe_plane(self, plane: list[Axis] | None = None) -> list[Json | None]:
        return [describe_axis(axis, self.subject.label_of(axis.name)) for axis in plane or self.plane]

    def all(self) -> Iterator[Json]:
        """In C order over the parameter dimensions and then the sliced ones."""
        subject = self.subject
        dims = (*subject.parameter_dims, *self.sliced)
        index, outcomes = subject.read_outcomes(subject.parameter_dims)
        words = [subject.words.outcome(outcome) if subject.complete else "" for outcome in outcomes]
        for where in np.ndindex(*(subject.ds.sizes[dim] for dim in dims)):
            point = where[: len(subject.parameter_dims)]
            tables = {name: table[point] for name, table in self.tables.items()}
            frame: Json = {"outcome": words[index[point]], "rows": self._rows(tables)}
            plane = self.plane
            if self.has_cells:
                part = subject.part(dict(zip(dims, where, strict=True)))
                cells, plane = self._cells(part, tables)
                frame |= cells
            yield frame | self._overlay(tables, *plane)

    def _cells(self, part: Subject, tables: Tables) -> tuple[Json, list[Axis]]:
        if self.scattered:
            fates, plane = _dotted(part, self.names, tables)
        else:
            fates, plane = read_fates(part, self.shown[::-1], tables), self.plane
        meanings = {
            code: replace(fill, colour=self.colours[code - FIRST_ATTRACTOR])
            if code >= FIRST_ATTRACTOR
            else fill
            for code, fill in fills(part, tables, fates).items()
        }
        if not self.scattered:
            return describe_cells(fates, meanings), plane
        cells = describe_cells(fates, meanings | {NO_START: Fill("", palette.BLANK)})
        return cells | {"plane": self.describe_plane(plane), "scattered": True}, plane

    def _overlay(self, tables: Tables, x: Axis, y: Axis) -> Json:
        subject, note = self.subject, invariant_sets.projection_note(self.subject, y)
        cycles = [
            (loop.stable, "{} cycle", loop.points) for loop in invariant_sets.loops(subject, tables, x, y)
        ]
        if not subject.is_basins:  # a regime map keeps no orbits
            for stable, low, high in zip(
                *(tables[f"cycle_{k}"] for k in ("stable", "min", "max")), strict=True
            ):
                (left, bottom), (right, top) = invariant_sets.projected(subject, np.array([low, high]), x, y)
                corners = np.array([[left, right, right, left, left], [bottom, bottom, top, top, bottom]]).T
                cycles += [(stable, "extent of {} cycle", corners)] * math.isfinite(left)
        lines = [
            {
                "label": label.format("stable" if stable else "unstable") + note,
                "colour": palette.INK,
                "dashes": () if stable else palette.DASHES,
                "path": outline(points, x, y),
            }
            for stable, label, points in cycles
            if y is not STRIP
        ]
        marks = [
            replace(mark, label=mark.label + note) for mark in invariant_sets.marks(subject, tables, x, y)
        ]
        return {"lines": lines, "marks": describe_marks(marks, x, y)}

    def _rows(self, tables: Tables) -> list[Json]:
        """The table's text, ready to show."""
        subject, rows = self.subject, []
        for index, name in attractor_kinds(subject, tables).items():
            low, high = tables["attractor_min"][index], tables["attractor_max"][index]
            spans = [
                f"{state} = {a:.4g}" if f"{a:.4g}" == f"{b:.4g}" else f"{state} = {a:.4g} to {b:.4g}"
                for state, a, b in zip(subject.states, low + 0.0, high + 0.0, strict=True)
            ]
            period = tables["attractor_period"][index]
            row = {"label": name, "colour": self.colours[index], "where": spans}
            row["period"] = f"{period:.5g}" if math.isfinite(period) else ""
            if subject.is_basins:
                row["share"] = percent(float(tables["basin_fraction"][index]))
            rows.append(row)
        if subject.is_basins and subject.complete:
            for fill, share in uncaptured(subject, tables):
                rows += [asdict(fill) | {"share": percent(float(share))}] * bool(share)
        return rows


def _dotted(part: Subject, names: list[str], tables: Tables) -> tuple[np.ndarray, list[Axis]]:
    """Each scattered start colours the cell in which it lies."""
    part, values = starts.scattered(part, names)
    count = int(np.clip(math.sqrt(len(values[0])), *DOT_CELLS))
    plane = [starts.spanning(part, name, own, count) for name, own in zip(names, values, strict=True)]
    fates = np.full((count,) * len(plane), NO_START)
    cells = [np.searchsorted(axis.edges[1:-1], own) for axis, own in zip(plane, values, strict=True)]
    fates[tuple(cells[::-1])] = read_fates(part, part.start_dims, tables).ravel()
    return fates, [*plane, STRIP][:2]
