import itertools
import json
import os
import shutil
import subprocess
import sys
import threading
from unittest import mock

import pytest

import sweep
from sweep.engine import runner
from sweep.engine.blockwise import tasks, work
from sweep.engine.options import Options
from sweep.job import load_job
from sweep.store.folder import LocalFolder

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


@pytest.fixture(scope="session")
def other_job(job):
    """Of the same model, with another number of points, and starts that end elsewhere."""
    path = job.with_name("other.toml")
    path.write_text(JOB.replace("[0.1379, 0.2]", "[0.2, 0.16, 0.3]").replace("num = 12", "num = 4"))
    return path


@pytest.fixture(scope="session")
def other_unbroken(other_job, block_size):
    return sweep.run(other_job, block_size=block_size)


@pytest.fixture(scope="session")
def finished(job, block_size, tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "out.zarr"
    sweep.run(job, store=path, block_size=block_size)
    return path


@pytest.fixture
def whole(finished, store):
    return shutil.copytree(finished, store)


@pytest.fixture(scope="session")
def _records():
    return {}


@pytest.fixture
def remembering(_records, monkeypatch):
    """The kernels do each task once in a session, for tests that are about what becomes of its records."""

    def once(schema, task, tile, device):
        key = json.dumps(schema.job.to_dict()), repr(schema.layout), task
        if key not in _records:
            _records[key] = tasks.compute(schema, task, tile, device)
        return _records[key]

    monkeypatch.setattr(work, "compute", once)


class Killed(BaseException):
    pass


class Writer:
    """A run in a thread of its own, which is held up just before one of its changes to the store."""

    def __init__(self, job, store, until, **options):
        """`until` is the number of changes that it makes first, or part of the key that it stops at."""
        self.held, self.error, self._killed = [], None, False
        self._go, self._halted = threading.Event(), threading.Event()
        changes = itertools.count()

        def gate(key):
            if self.held or (until in key if isinstance(until, str) else next(changes) >= until):
                self.held.append(key)
                self._halted.set()
                self._go.wait()
                if self._killed:
                    raise Killed

        class Gated(LocalFolder):
            def _publish(self, key, data, *, replace):
                gate(key)
                return super()._publish(key, data, replace=replace)

            def remove(self, key):
                gate(key)
                super().remove(key)

        def run():
            try:
                runner.execute(load_job(job), Options(store=store, **options))
            except BaseException as error:
                self.error = error
            self._halted.set()

        self._thread = threading.Thread(target=run, daemon=True)
        with mock.patch.object(runner, "folder_at", Gated):
            self._thread.start()
            self._halted.wait()

    def resume(self):
        """Gives the error that the run ends with, if any."""
        self._go.set()
        self._thread.join()
        return self.error

    def kill(self):
        self._killed = True
        return None if isinstance(self.resume(), Killed) else self.error


@pytest.fixture(scope="session")
def writer():
    return Writer
