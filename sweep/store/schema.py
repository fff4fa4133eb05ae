"""The variables of a dataset: format 1. docs/dataset.md describes them for readers."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.store import codes
from sweep.store.layout import Layout
from sweep_kernels.results import ORBIT_SAMPLES
from sweep_kernels.table import blank

if TYPE_CHECKING:
    from sweep.job import Job

FORMAT = 1
LIBRARIES = ("omega-sweep", "jax", "diffrax", "numpy", "xarray", "zarr")
TABLES = ("attractor", "equilibrium", "cycle")

# Each is: type, dimensions after the parameters', long name.
PER_START = {
    "limit": ("int8", "", "class of the omega-limit"),
    "basin": ("int16", "", "entry of the attractor table"),
}
PER_POINT = {
    "regime": ("int64", "", "classes that attract an open set of interior starts"),
    "n_interior_equilibria": ("int16", "", "number of interior equilibria"),
    "n_stable_cycles": ("int16", "", "number of stable cycles"),
    "n_unstable_cycles": ("int16", "", "number of unstable cycles"),
}
TABULATED = {
    "table_full": ("bool", "", "a table lacks entries because it is full"),
    "undecided_fraction": ("float64", "", "share of the starts that are undecided"),
    "diverged_fraction": ("float64", "", "share of the starts that diverge"),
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
BASINS_ONLY = {*PER_START, "undecided_fraction", "diverged_fraction", "basin_fraction", "cycle_orbit"}


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def fill(self) -> Any:
        return {"O": "", "u": 0}[self.dtype.kind] if self.dtype.kind in "Ou" else blank(self.dtype)


@dataclass(frozen=True)
class Schema:
    job: "Job"
    layout: Layout

    def coordinates(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Dimensions and values. Text is held as objects, since zarr has no standard fixed-width string."""
        given = dict(self.job.coords())
        given |= {"variable": (("variable",), self.job.model.states), "part": (("part",), ("real", "imag"))}
        arrays = {name: (tuple(dims), np.asarray(values)) for name, (dims, values) in given.items()}
        return {
            name: (dims, values.astype(object) if values.dtype.kind in "UT" else values)
            for name, (dims, values) in arrays.items()
        }

    def maps(self) -> dict[str, Variable]:
        """The variables whose shape is known before any work is done."""
        return self._variables(PER_START | PER_POINT, {})

    def tables(self, widths: Mapping[str, int]) -> dict[str, Variable]:
        """The rest, given the number of entries in each of TABLES."""
        n = len(self.job.model.states)
        sizes = {"variable": n, "eigenvalue": n, "part": 2, "orbit_sample": ORBIT_SAMPLES}
        return self._variables(TABULATED, sizes | {table: max(1, widths[table]) for table in TABLES})

    def attributes(self) -> dict[str, Any]:
        """Those of a dataset on which no work has been done."""
        model = self.job.model
        return {
            "sweep_format": FORMAT,
            "title": self.job.name,
            "model": model.name,
            "equations": "\n".join(f"{state}' = {text}" for state, text in (model.equations or {}).items()),
            "job": json.dumps(self.job.to_dict()),
            "settings": json.dumps(
                {"block_size": self.layout.block_size, "tile_size": self.layout.tile_size}
            ),
            "versions": _versions(),
            "devices": "[]",
            "complete": 0,
        }

    def _variables(
        self, rows: Mapping[str, tuple[str, str, str]], sizes: Mapping[str, int]
    ) -> dict[str, Variable]:
        layout, flags, variables = self.layout, self._flags(), {}
        for name, (dtype, trailing, long_name) in rows.items():
            if name in BASINS_ONLY and not self.job.is_basins:
                continue
            if name in PER_START:
                shape = {**layout.points.sizes, **layout.starts.sizes}
                chunks = {**layout.points.chunks, **layout.starts.chunks}
            else:
                tail = {dim: sizes[dim] for dim in trailing.split()}
                shape, chunks = {**layout.tiles.sizes, **tail}, {**layout.tiles.chunks, **tail}
            attrs = {"long_name": long_name} | flags.get(name, {})
            variables[name] = Variable(
                tuple(shape), tuple(shape.values()), tuple(chunks.values()), np.dtype(dtype), attrs
            )
        return variables

    def _flags(self) -> dict[str, dict[str, Any]]:
        limits = codes.limit_flags([(mark.label, mark.meaning) for mark in self.job.model.landmarks])
        return {
            "limit": codes.flag_attributes([codes.PENDING_FLAG, *limits]),
            "regime": codes.flag_attributes(limits, masks=True),
            "attractor_limit": codes.flag_attributes([codes.UNUSED_FLAG, *limits]),
            "equilibrium_type": codes.flag_attributes([codes.UNUSED_FLAG, *codes.TYPE_FLAGS]),
        }


@cache
def _versions() -> str:
    def version(library: str) -> str:
        try:
            return metadata.version(library)
        except metadata.PackageNotFoundError:  # run from a source tree
            return "unknown"

    return json.dumps({library: version(library) for library in LIBRARIES})
