"""The variables of a dataset. docs/dataset.md describes them for readers."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.store import codes
from sweep.store.layout import Layout, Region, Tiling
from sweep_kernels.results import ORBIT_SAMPLES
from sweep_kernels.table import blank

if TYPE_CHECKING:
    from sweep.job import Job

FORMAT = 2  # stores of every earlier format are read, checked and resumed as they are
# The attributes of the dataset that are ours.
ATTRIBUTES = (
    "sweep_format", "title", "model", "equations", "job", "settings", "versions", "devices", "complete"
)  # fmt: skip
SETTINGS = ("block_size", "tile_size", "page_size")
LIBRARIES = ("omega-sweep", "jax", "diffrax", "numpy", "xarray", "zarr")
TABLES = ("attractor", "equilibrium", "cycle")

# Each is: type, dimensions after the parameters', long name.
PER_START = {
    "limit": ("int8", "", "class of the omega-limit"),
    "basin": ("int16", "", "entry of the attractor table"),
}
PER_POINT = {
    "regime": ("int32", "", "classes that attract an open set of interior starts"),
    "n_interior_equilibria": ("int16", "", "number of interior equilibria"),
    "n_stable_cycles": ("int16", "", "number of stable cycles"),
    "n_unstable_cycles": ("int16", "", "number of unstable cycles"),
}
TABULATED = {
    "table_full": ("bool", "", "a table lacks entries because it is full"),
    "undecided_fraction": ("float64", "", "share of the starts that are undecided"),
    "diverged_fraction": ("float64", "", "share of the starts that diverge"),
    "left_domain_fraction": ("float64", "", "share of the starts that leave the domain"),
    "doubtful_fraction": ("float64", "", "share of the starts whose label no tolerance has settled"),
    "attractor_limit": ("int8", "attractor", "class of the attractor"),
    "basin_fraction": ("float64", "attractor", "share of the starts that reach the attractor"),
    "attractor_interior": ("bool", "attractor", "attracts an open set of interior starts"),
    "attractor_period": ("float64", "attractor", "period of the attractor"),
    "attractor_lyapunov": ("float64", "attractor", "largest non-trivial Lyapunov exponent"),
    "attractor_state": ("float64", "attractor variable", "a point of the attractor"),
    "attractor_min": ("float64", "attractor variable", "minimum over the attractor"),
    "attractor_max": ("float64", "attractor variable", "maximum over the attractor"),
    "attractor_lost": ("bool", "attractor variable", "population absent on the attractor"),
    "equilibrium_type": ("int8", "equilibrium", "type of the equilibrium"),
    "equilibrium_state": ("float64", "equilibrium variable", "state at the equilibrium"),
    "equilibrium_eigenvalues": ("float64", "equilibrium eigenvalue part", "eigenvalues of the Jacobian"),
    "cycle_period": ("float64", "cycle", "period of the cycle"),
    "cycle_multiplier": ("float64", "cycle", "largest modulus of a non-trivial Floquet multiplier"),
    "cycle_stable": ("bool", "cycle", "the cycle is stable"),
    "cycle_state": ("float64", "cycle variable", "a point of the cycle"),
    "cycle_min": ("float64", "cycle variable", "minimum over the cycle"),
    "cycle_max": ("float64", "cycle variable", "maximum over the cycle"),
    "cycle_orbit": ("float32", "cycle orbit_sample variable", "one lap of the cycle"),
}
BASINS_ONLY = {"cycle_orbit", *(name for name in TABULATED if name.endswith("_fraction"))}
FIRST_FORMAT = {"left_domain_fraction": 2, "doubtful_fraction": 2}  # of the tables that format 1 lacks


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any] = field(default_factory=dict)
    separator: str = "."  # in the names of its chunks; format 1 has "/", which makes folders of folders

    @property
    def fill(self) -> Any:
        return {"O": "", "u": 0}[self.dtype.kind] if self.dtype.kind in "Ou" else blank(self.dtype)

    def shape_of(self, region: Region) -> tuple[int, ...]:
        """A region spans every dimension that it does not name."""
        sizes = zip(self.dims, self.shape, strict=True)
        return tuple(region[dim].stop - region[dim].start if dim in region else size for dim, size in sizes)


@dataclass(frozen=True)
class Schema:
    job: "Job"
    layout: Layout
    format: int = FORMAT

    def coordinates(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Dimensions and values. Text is held as objects, since zarr has no standard fixed-width string."""
        given: dict[str, Any] = dict(self.job.coords())
        given |= {"variable": (("variable",), self.job.model.states), "part": (("part",), ("real", "imag"))}
        arrays = {name: (tuple(dims), np.asarray(values)) for name, (dims, values) in given.items()}
        return {
            name: (dims, values.astype(object) if values.dtype.kind in "UT" else values)
            for name, (dims, values) in arrays.items()
        }

    def coordinate_variables(self) -> dict[str, Variable]:
        """Each is one chunk, with the long name and the units that the model gives it."""
        variables = {}
        for name, (dims, values) in self.coordinates().items():
            attrs = self.job.model.attributes(name) if self.format > 1 else {}
            variables[name] = Variable(dims, values.shape, values.shape, values.dtype, attrs)
        return self._in_format(variables)

    def maps(self) -> dict[str, Variable]:
        """The variables whose shape is known before any work is done."""
        points, starts = self.layout.points, self.layout.starts
        blocks = Tiling({**points.sizes, **starts.sizes}, {**points.chunks, **starts.chunks})
        per_start = _variables(PER_START, blocks, {}, self._limits()) if self.job.is_basins else {}
        return self._in_format(per_start | _variables(PER_POINT, self.layout.tiles, {}, self._limits()))

    def tables(self, widths: Mapping[str, int]) -> dict[str, Variable]:
        """The rest, given the number of entries in each of TABLES."""
        n_states = len(self.job.model.states)
        return self._in_format(
            table_variables(
                self.layout.pages,
                widths,
                n_states,
                self._limits(),
                basins=self.job.is_basins,
                format=self.format,
            )
        )

    def attributes(self) -> dict[str, Any]:
        """Those of a dataset on which no work has been done."""
        model = self.job.model
        lines = [f"{state}' = {text}" for state, text in (model.equations or {}).items()]
        lines += [f"{name} = {text}" for name, text in model.to_dict().get("definitions", {}).items()]
        return {
            "sweep_format": self.format,
            "title": self.job.name,
            "model": model.name,
            "equations": "\n".join(lines),
            "job": json.dumps(self.job.to_dict()),
            "settings": json.dumps({key: getattr(self.layout, key) for key in SETTINGS}),
            "versions": _versions(),
            "devices": "[]",
            "complete": 0,
        }

    def _in_format(self, variables: dict[str, Variable]) -> dict[str, Variable]:
        if self.format > 1:
            return variables
        return {name: replace(variable, separator="/") for name, variable in variables.items()}

    def _limits(self) -> list[codes.Flag]:
        return codes.limit_flags([(mark.label, mark.word) for mark in self.job.model.landmarks])


def stored_schema(job: "Job", header: Mapping[str, Any]) -> Schema:
    """That of a store: its own format and layout, whatever a new one would get."""
    layout = Layout(
        dict(job.parameter_sizes),
        dict(job.start_sizes) if job.is_basins else None,
        **json.loads(header["settings"]),
    )
    return Schema(job, layout, header["sweep_format"])


def table_names(*, basins: bool, format: int) -> list[str]:
    names = [name for name in TABULATED if FIRST_FORMAT.get(name, 1) <= format]
    return [name for name in names if basins or name not in BASINS_ONLY]


def finished(attrs: Mapping[str, Any], devices: Sequence[str]) -> dict[str, Any]:
    return {**attrs, "devices": json.dumps(list(devices)), "complete": 1}


def table_variables(
    pages: Tiling,
    widths: Mapping[str, int],
    n_states: int,
    limits: list[codes.Flag],
    *,
    basins: bool,
    format: int,
) -> dict[str, Variable]:
    sizes = {"variable": n_states, "eigenvalue": n_states, "part": 2, "orbit_sample": ORBIT_SAMPLES}
    sizes |= {table: max(1, widths[table]) for table in TABLES}
    rows = {name: TABULATED[name] for name in table_names(basins=basins, format=format)}
    return _variables(rows, pages, sizes, limits)


def _variables(
    rows: Mapping[str, tuple[str, str, str]], grid: Tiling, sizes: Mapping[str, int], limits: list[codes.Flag]
) -> dict[str, Variable]:
    flags = {
        "limit": codes.flag_attributes([codes.PENDING_FLAG, *limits]),
        "regime": codes.flag_attributes(limits, masks=True),
        "attractor_limit": codes.flag_attributes([codes.UNUSED_FLAG, *limits]),
        "equilibrium_type": codes.flag_attributes([codes.UNUSED_FLAG, *codes.TYPE_FLAGS]),
    }
    variables = {}
    for name, (dtype, trailing, long_name) in rows.items():
        tail = {dim: sizes[dim] for dim in trailing.split()}
        shape, chunks = {**grid.sizes, **tail}, {**grid.chunks, **tail}
        attrs = {"long_name": long_name} | flags.get(name, {})
        variables[name] = Variable(
            tuple(shape), tuple(shape.values()), tuple(chunks.values()), np.dtype(dtype), attrs
        )
    return variables


@cache
def _versions() -> str:
    def version(library: str) -> str:
        try:
            return metadata.version(library)
        except metadata.PackageNotFoundError:  # run from a source tree
            return "unknown"

    return json.dumps({library: version(library) for library in LIBRARIES})
