"""Records of arrays that share their first axis.

A long array of short rows is kept in Fortran's order, since NumPy is many times quicker along the
rows than along the few states of each. The functions here keep that order, which an index does not.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

SHORT_ROW = 16  # values; a longer row is quicker to copy whole, and LAPACK wants its matrices whole


def unfilled(shape: Sequence[int], dtype: Any = float) -> np.ndarray:
    """Room for a column of a table, in the order that suits its rows."""
    return np.empty(shape, dtype, "F" if math.prod(shape[1:]) <= SHORT_ROW else "C")


def end_to_end(parts: Sequence[np.ndarray]) -> np.ndarray:
    """The rows of all the arrays, in new memory."""
    shape = (sum(map(len, parts)), *parts[0].shape[1:])
    return np.concatenate(parts, out=unfilled(shape, np.result_type(*parts)))


def blank(dtype: np.dtype) -> Any:
    """What an unused entry holds: NaN, -1 or False."""
    return {"f": np.nan, "c": complex(np.nan, np.nan), "i": -1, "b": False}[dtype.kind]


def widened(array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The array padded with blanks at the end of each axis, up to `shape`."""
    if array.shape == tuple(shape):
        return array
    out = unfilled(shape, array.dtype)
    corner = tuple(slice(n) for n in array.shape)
    out[corner] = array
    for axis, length in enumerate(array.shape):
        out[*corner[:axis], length:] = blank(array.dtype)
    return out


def picked(array: Any, rows: Any) -> Any:
    """`array[rows]`, in the array's own order."""
    if type(array) is type(rows) is np.ndarray and rows.ndim and rows.dtype.kind != "b":
        is_by_columns = array.ndim + rows.ndim > 2 and array.flags.f_contiguous
        return array.T.take(rows.T, -1).T if is_by_columns else array.take(rows, 0)
    return None if array is None else array[rows]


def picked_or_blank(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`array[rows]`, with blanks for each row that is -1. NumPy gathers far more quickly than it scatters."""
    return picked(widened(array, (len(array) + 1, *array.shape[1:])), rows)


def at_entries(table: np.ndarray, entry: np.ndarray) -> np.ndarray:
    """From a (point, entry) table, some entries (point, k) of each point, with blanks for each that is -1."""
    count, width, *rest = table.shape
    flat = widened(table, (count, width + 1, *rest)).reshape(count * (width + 1), *rest, order="F")
    return picked(flat, np.arange(count)[:, None] + count * entry.astype(int))


def rows_by_entry(point: np.ndarray, n_points: int, least: int = 0) -> np.ndarray:
    """(point, entry): the rows that belong to each point, in their order, and then -1."""
    entry = rank_within(point)
    rows = np.full((n_points, max(entry.max(initial=-1) + 1, least)), -1, order="F")
    rows[point, entry] = np.arange(len(point))
    return rows


@dataclass(frozen=True)
class Table:
    """A frozen dataclass whose fields are arrays, or further tables, with one row for each item."""

    if TYPE_CHECKING:
        __match_args__: ClassVar[tuple[str, ...]]  # the fields' names, which `fields` is slow to give

    def columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__match_args__}

    def __len__(self) -> int:
        return len(getattr(self, self.__match_args__[0]))

    def __getitem__(self, rows: Any) -> Self:
        if isinstance(rows, np.ndarray) and rows.ndim == 1 and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return type(self)(*[picked(getattr(self, name), rows) for name in self.__match_args__])

    def where(self, holds: np.ndarray) -> Self:
        """As `self[holds]`, but without a copy if it holds for every row."""
        return self if holds.all() else self[holds]

    def copy(self) -> Self:
        """With columns of its own, which may be overwritten."""
        return self[np.arange(len(self))]

    def put(self, rows: Any, values: Self) -> None:
        """Overwrites some rows."""
        for name, column in self.columns().items():
            if isinstance(column, Table):
                column.put(rows, getattr(values, name))
            else:
                column[rows] = getattr(values, name)

    def replace(self, **columns: Any) -> Self:
        return type(self)(**self.columns() | columns)

    @classmethod
    def concatenate(cls, tables: Sequence[Self]) -> Self:
        """The rows of all the tables. Narrower ones are padded with blanks."""

        def joined(parts: list[Any]) -> Any:
            if parts[0] is None or isinstance(parts[0], Table):
                return None if parts[0] is None else type(parts[0]).concatenate(parts)
            tail = [max(sizes) for sizes in zip(*(part.shape[1:] for part in parts), strict=True)]
            return end_to_end([widened(part, (len(part), *tail)) for part in parts])

        return cls(
            **{name: joined([getattr(table, name) for table in tables]) for name in cls.__match_args__}
        )

    def spread(self, point: np.ndarray, n_points: int) -> Self:
        """Rows regrouped as (point, entry), in their order and padded with blanks."""
        rows = rows_by_entry(point, n_points)

        def regrouped(column: Any) -> Any:
            return (
                column.spread(point, n_points) if isinstance(column, Table) else picked_or_blank(column, rows)
            )

        return type(self)(**{name: regrouped(column) for name, column in self.columns().items()})

    def appended(self, used: np.ndarray, point: np.ndarray, rows: Self) -> tuple[Self, np.ndarray]:
        """A (point, entry) table with more rows after each point's `used` ones, and the new entries."""
        kept = np.nonzero(used)
        owner = np.concatenate([kept[0], point])
        table = self.concatenate([self[kept], rows]).spread(owner, len(self))
        return table, rank_within(owner)[len(kept[0]) :]

    def widened(self, entries: int) -> Self:
        """A (point, entry) table padded with blanks to at least this many entries."""

        def padded(column: np.ndarray) -> np.ndarray:
            return widened(column, (len(column), max(entries, column.shape[1]), *column.shape[2:]))

        return type(self)(**{name: padded(column) for name, column in self.columns().items()})

    def to_arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        """Every array under a dotted name, as `numpy.savez` takes them."""
        arrays: dict[str, np.ndarray] = {}
        for name, column in self.columns().items():
            nested = isinstance(column, Table)
            arrays |= column.to_arrays(f"{prefix}{name}.") if nested else {prefix + name: column}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str = "") -> Self:
        """A column that older records lack names, as `zeros_like`, the column whose shape it has."""

        def column(field: Any) -> Any:
            name = prefix + field.name
            if issubclass(field.type, Table):
                return field.type.from_arrays(arrays, f"{name}.")
            if name not in arrays and "zeros_like" in field.metadata:
                return np.zeros_like(arrays[prefix + field.metadata["zeros_like"]])
            return arrays[name]

        return cls(**{field.name: column(field) for field in fields(cls)})


def rank_within(group: np.ndarray) -> np.ndarray:
    """For each row, the number of earlier rows in its group."""
    steps = np.diff(group, prepend=group[:1])
    if np.all(steps >= 0):
        index = np.arange(len(group))
        return index - np.maximum.accumulate(index * (steps != 0))
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), int)
    rank[order] = rank_within(group[order])
    return rank


def anywhere(point: np.ndarray, count: int) -> np.ndarray:
    """For each of so many points, whether it is listed."""
    return np.bincount(point, minlength=count) > 0
