from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.models import resolve_model


@pytest.fixture(scope="session")
def reference():
    """reference(name) reads a table that was computed by Taylor integration."""
    return lambda name: pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


@pytest.fixture(scope="session")
def portrait(reference):
    """portrait(case) gives the model's name and the parameters of a named case."""

    def of(case):
        row = reference("portraits").set_index("case").loc[case]
        return row["model"], {name: float(row[name]) for name in resolve_model(row["model"]).parameters}

    return of


@pytest.fixture(scope="session")
def tristable():
    return dict(A=0.2, C=0.41, Q=0.5, S=0.1379)


@pytest.fixture(scope="session")
def limits():
    """limits(model, parameters, starts) gives the label of each start (start, state)."""

    def of(model, parameters, starts, **options):
        columns = zip(resolve_model(model).states, np.transpose(starts), strict=True)
        initial = {state: xr.DataArray(column, dims="start") for state, column in columns}
        return sweep.labels(sweep.basins(model, parameters, initial, **options)["limit"]).values.tolist()

    return of
