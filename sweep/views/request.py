"""What a plot is asked to show."""

from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True)
class Request:
    """As `sweep.plot` describes them."""

    x: str | None = None
    y: str | None = None
    curves: bool | xr.Dataset = True
    nullclines: bool = False
    separatrices: bool = False
    streamlines: bool = False
    legend: bool = True
