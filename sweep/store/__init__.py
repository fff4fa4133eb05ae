"""The dataset's schema, and where it is kept: in memory or in a zarr store."""

from sweep.store.codes import Basin, Limit, labels
from sweep.store.outcomes import describe
from sweep.store.reading import open, parameter_dims, pieces, read_job, start_dims

__all__ = [
    "Basin",
    "Limit",
    "describe",
    "labels",
    "open",
    "parameter_dims",
    "pieces",
    "read_job",
    "start_dims",
]
