import os
import subprocess
import sys

import pytest

import sweep

# Two parameter points, on either side of the Hopf point, by 12 by 16 starts that include both axes.
JOB = """
model = "holling_tanner"
[parameters]
A = 0.2
C = 0.41
Q = 0.5
S = [0.1379, 0.2]
[initial]
u = { start = 0, stop = 1, num = 12 }
v = { start = 0, stop = 1, num = 16 }
"""


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    path = tmp_path_factory.mktemp("job") / "small.toml"
    path.write_text(JOB)
    return path


@pytest.fixture(scope="session")
def block_size():
    """Cuts the job into 8 blocks."""
    return 48


@pytest.fixture(scope="session")
def unbroken(job, block_size):
    """The job's result from one process, in memory."""
    return sweep.run(job, block_size=block_size)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def contents():
    """Every file under a folder."""
    return lambda folder: {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def python():
    """Starts Python with these arguments. Whatever still runs when the test ends is killed."""
    started = []

    def start(*arguments, **environment):
        command = [sys.executable, *map(str, arguments)]
        variables = os.environ | environment
        started.append(
            subprocess.Popen(
                command, env=variables, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
