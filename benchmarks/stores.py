"""Large stores: the share of the last stage in a run, and a thousand million starts."""

import math
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from fsspec import AbstractFileSystem, register_implementation
from fsspec.implementations.local import LocalFileSystem

import sweep
from benchmarks.processes import measured_run
from benchmarks.timing import Figure
from sweep.engine.options import Options
from sweep.engine.runner import execute
from sweep.job import parse_job
from sweep.store import Basin, pieces

# A particle that creeps into one of two wells. Its starts are quickly captured, so the store has a large part
# in the run. The line x = 0 divides the two basins.
WELLS = """
parameters = {{ a = 0, b = 1, c = -1 }}
initial.x = {{ start = -1.5, stop = 1.5, num = {0} }}
initial.y = {{ start = -0.25, stop = 0.25, num = {0} }}
[model]
equations = {{ x = "a + b*x + c*x^3", y = "-y" }}
box = {{ x = [-3, 3], y = [-1, 1] }}
"""
LATENCY = 0.02  # seconds for a request to an object store in the same region


def _delayed(method: Callable[..., Any]) -> Callable[..., Any]:
    def request(self: Any, path: str, *arguments: Any, **options: Any) -> Any:
        time.sleep(LATENCY)
        return method(path, *arguments, **options)

    return request


class Distant(AbstractFileSystem):
    """The local disk, with an object store's wait before each request."""

    protocol = "distant"
    _disk = LocalFileSystem(auto_mkdir=True)
    cat_file = _delayed(_disk.cat_file)
    pipe_file = _delayed(_disk.pipe_file)
    info = _delayed(_disk.info)
    ls = _delayed(_disk.ls)
    rm = _delayed(_disk.rm)


def _stages(side: int, store: str, **options: Any) -> tuple[float, float]:
    """The seconds of a run, and of its last stage."""
    began: dict[str, float] = {}
    job = parse_job(WELLS.format(side))

    def listen(now: Any) -> None:
        began.setdefault(now.stage, time.perf_counter())

    report = execute(job, Options(store=store, progress=listen, **options))
    return report.seconds, time.perf_counter() - began["tables"]


def last_stage(side: int = 10_000) -> Iterator[Figure]:
    from distributed import Client

    register_implementation(Distant.protocol, Distant)
    sweep.run(parse_job(WELLS.format(1024)))  # which compiles
    with tempfile.TemporaryDirectory() as folder:
        distant = f"distant://{folder}/distant.zarr"
        for where, store in (
            ("on disk", f"{folder}/near.zarr"),
            (f"at {LATENCY * 1e3:g} ms a request", distant),
        ):
            whole, last = _stages(side, store)
            yield Figure(f"{side**2:.0e} starts {where}", whole, "s")
            yield Figure("  share of the last stage", 100 * last / whole, "%", at_most=10)
        seconds = {}
        for workers in (1, 4):
            for chunk in Path(folder, "distant.zarr/basin").glob("c.*"):
                chunk.unlink()
            with Client(
                n_workers=workers,
                threads_per_worker=1,
                processes=False,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            ) as client:
                seconds[workers] = _stages(side, distant, client=client)[1]
        yield Figure(
            "  that stage on one dask worker / on four", seconds[1] / seconds[4], "times", at_least=1.5
        )


def billion(starts: int = 10**9) -> Iterator[Figure]:
    side = math.ceil(math.sqrt(starts))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "wells.toml").write_text(WELLS.format(side))
        seconds, memory = measured_run(folder, "wells.toml")
        (store,) = Path(folder).glob("*.zarr")
        paths = list(store.rglob("*"))
        yield Figure(f"{side**2:,} starts, whole process", seconds, "s")
        yield Figure("  CPU time in user mode", resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime, "s")
        yield Figure("  peak memory", memory, "GiB", at_most=1.5)
        yield Figure("  files and folders", len(paths), "", at_most=50_000)
        yield Figure("  size", sum(path.stat().st_size for path in paths if path.is_file()) / 1e6, "MB")
        yield Figure("  starts in the wrong basin", _misplaced(store), "", at_most=0)


def _misplaced(store: Path) -> int:
    """A start ends in the well on its own side, and one between them on the saddle."""
    ds = sweep.open(store)
    left, right = np.argsort(ds["attractor_state"].sel(variable="x").values)
    basins = np.array([left, Basin.RESTING, right])[1 + np.sign(ds["x"].values).astype(int)]
    return sum(int((basin != basins[region["x"], None]).sum()) for region, basin in pieces(ds["basin"]))
