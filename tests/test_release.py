"""Installs the last commit as a user would, outside the checkout, and uses it: `make release-check`."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.release]

ROOT = Path(__file__).parents[1]
SMALL_ATLAS = """model = "holling_tanner"
parameters = { A = 0.2, Q = 0.5, C = [0.39, 0.41], S = [0.135, 0.16] }
initial.u = { start = 0.01, stop = 1, num = 32 }
initial.v = { start = 0.01, stop = 1, num = 32 }
"""
APPEND_AND_SAVE = """
import sweep, xarray as xr
sweep.measures(sweep.open("small.zarr")).to_zarr("small.zarr", mode="a")
ds = sweep.open("small.zarr")
ds.to_netcdf("small.nc")
xr.testing.assert_identical(xr.open_dataset("small.nc"), ds)
assert ds.attrs["complete"] and "basin_entropy" in ds
"""
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd=None, code=0):
    done = subprocess.run([*map(str, command)], cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def found_interpreter(version):
    """From PATH, or from pyenv, whose shims on PATH fail for a version that is not selected."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for found in [shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]:
        if found and subprocess.run([found, "--version"], capture_output=True).returncode == 0:
            return found
    return None


def interpreter(version):
    return found_interpreter(version) or pytest.fail(f"The release check needs python{version} on PATH.")


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder, url = tmp_path_factory.mktemp("wheel"), f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, url)
    return {"wheel": next(folder.glob("*.whl")), "git": url}


def lowest_bounds():
    """Each requirement that has a lower bound, held to it."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    bounds = (
        re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
        for requirement in project["dependencies"] + extras["cluster"] + extras["service"]
    )
    return "".join(f"{bound[1]}=={bound[2]}\n" for bound in bounds if bound)


@pytest.mark.parametrize(
    ("version", "source", "lowest"),
    [*((v, source, False) for v in ("3.11", "3.13") for source in ("wheel", "git")), ("3.11", "wheel", True)],
)
def test_a_clean_install_without_extras_runs_plots_and_makes_an_atlas(
    version, source, lowest, sources, tmp_path
):
    run(interpreter(version), "-m", "venv", tmp_path / "env")
    python, sweep = tmp_path / "env/bin/python", tmp_path / "env/bin/sweep"
    (tmp_path / "bounds.txt").write_text(lowest_bounds() if lowest else "")
    install = python, "-m", "pip", "install", "--constraint", tmp_path / "bounds.txt"
    run(*install, sources[source])

    assert "--output" in run(sweep, "run", "--help").stdout
    assert "Traceback" not in run(sweep, "run", code=2).stderr
    report = run(sweep, "run", "tristable", "--json", cwd=tmp_path)
    assert json.loads(report.stdout)["complete"]
    assert "Warning" not in report.stderr
    shares = "import sweep; print(*sorted(sweep.open('tristable.zarr')['basin_fraction'].values))"
    found = [float(share) for share in run(python, "-c", shares, cwd=tmp_path).stdout.split()]
    assert found == pytest.approx([0.0061, 0.1637, 0.8302], abs=1e-4)

    run(sweep, "plot", "tristable.zarr", "-o", "map.png", cwd=tmp_path)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "small.toml").write_text(SMALL_ATLAS)
    run(sweep, "run", "small.toml", "-o", "small.zarr", cwd=tmp_path)
    run(sweep, "atlas", "small.zarr", "-o", "site", cwd=tmp_path)
    assert "<script" in (tmp_path / "site/index.html").read_text()

    run(python, "-c", APPEND_AND_SAVE, cwd=tmp_path)
    run(sweep, "info", "--verify", "small.zarr", cwd=tmp_path)

    for extra, command in {
        "service": [sweep, "serve"],
        "cluster": [sweep, "run", "small.toml", "-o", "other.zarr", "--workers", "2"],
    }.items():
        assert f'pip install "omega-sweep[{extra}]"' in run(*command, cwd=tmp_path, code=2).stderr
    explore = run(python, "-c", "import sweep; sweep.explore('tristable')", cwd=tmp_path, code=1)
    assert 'pip install "omega-sweep[notebook]"' in explore.stderr
    if lowest:
        run(*install, f"{sources[source]}[cluster,service]")
        run(sweep, "run", "small.toml", "-o", "other.zarr", "--workers", "2", cwd=tmp_path)
        with subprocess.Popen(
            [sweep, "serve", "--port", "0"], cwd=tmp_path, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True
        ) as service:
            try:
                url = re.search(r"http://\S+", service.stdout.readline())[0]
                run(sweep, "run", "small.toml", "-o", "served.zarr", "--server", url, cwd=tmp_path)
            finally:
                service.terminate()
    shutil.rmtree(tmp_path / "env")  # a gigabyte each


def test_the_quick_tests_pass_on_the_newest_python_and_jax(tmp_path):
    """Each Python gets the newest jax that it can, and a Python may be too new for any."""
    run("git", "clone", ROOT, tmp_path / "clone")
    python = tmp_path / "env/bin/python"
    for newer in filter(None, (found_interpreter(f"3.{minor}") for minor in range(30, 12, -1))):
        run(newer, "-m", "venv", "--clear", tmp_path / "env")
        install = [python, "-m", "pip", "install", "--only-binary", ":all:", "--editable", ".[dev]"]
        if (
            subprocess.run(install, cwd=tmp_path / "clone", env=ENVIRONMENT, capture_output=True).returncode
            == 0
        ):
            break
    else:
        pytest.fail("The release check needs Python 3.13 or newer on PATH, with a jax that installs on it.")
    versions = run(
        python, "-c", "import jax, sys; print('Python', sys.version.split()[0], 'jax', jax.__version__)"
    )
    tests = run(python, "-m", "pytest", "-q", "-n", "auto", "--dist", "loadfile", cwd=tmp_path / "clone")
    print(versions.stdout.strip(), tests.stdout.splitlines()[-1])
    shutil.rmtree(tmp_path / "env")
