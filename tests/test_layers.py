"""Imports go one way, and the kernels know no model."""

import ast
from pathlib import Path

import pytest

from sweep.models import MODEL_NAMES

ROOT = Path(__file__).parents[1]
ORDER = ["errors", "models", "job", "store", "engine", "analysis", "views", "service", "cli"]
KERNELS = sorted((ROOT / "kernels").rglob("*.py"))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", ORDER[1:])
def test_a_package_imports_none_that_comes_after_it(layer):
    later = tuple(f"sweep.{name}." for name in ORDER[ORDER.index(layer) + 1 :])
    paths = list((ROOT / "sweep" / layer).rglob("*.py"))
    assert paths
    assert not [
        (path.name, name) for path in paths for name in imported(path) if f"{name}.".startswith(later)
    ]


def test_the_kernels_know_no_package_no_file_and_no_model():
    packages = {name.split(".")[0] for path in KERNELS for name in imported(path)}
    assert "jax" in packages
    assert not packages & {"sweep", "xarray", "zarr", "pathlib", "os"}
    assert not [name for path in KERNELS for name in MODEL_NAMES if name in path.read_text(encoding="utf-8")]


@pytest.mark.xfail(strict=True, reason="The kernels are longer than their budget.")
def test_the_kernels_keep_to_their_budget_of_lines():
    assert sum(len(path.read_text(encoding="utf-8").splitlines()) for path in KERNELS) <= 5118
