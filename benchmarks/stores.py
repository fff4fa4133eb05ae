"""Large stores: the share of the last stage in a run, and a thousand million starts."""

import math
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

# A toggle switch of two genes that repress each other. Its starts are quickly captured, so the store has a
# large part in the run. It is symmetric, so the diagonal divides the two basins.
SWITCH = """
parameters = {{ a = 3 }}
initial.u = {{ start = 0.001, stop = 3, num = {0} }}
initial.v = {{ start = 0.001, stop = 3, num = {0} }}
[model]
equations = {{ u = "a/(1 + v^2) - u", v = "a/(1 + u^2) - v" }}
box = {{ u = [0, 3], v = [0, 3] }}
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
    job = parse_job(SWITCH.format(side))

    def listen(now: Any) -> None:
        began.setdefault(now.stage, time.perf_counter())

    report = execute(job, Options(store=store, progress=listen, **options))
    return report.seconds, time.perf_counter() - began["tables"]


def last_stage(side: int = 10_000) -> Iterator[Figure]:
    from distributed import Client

    register_implementation(Distant.protocol, Distant)
    sweep.run(parse_job(SWITCH.format(1024)))  # which compiles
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
                dashboard_address=None,
            ) as client:
                seconds[workers] = _stages(side, distant, client=client)[1]
        yield Figure(
            "  that stage on one dask worker / on four", seconds[1] / seconds[4], "times", at_least=1.5
        )


def billion(starts: int = 10**9) -> Iterator[Figure]:
    side = math.ceil(math.sqrt(starts))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "switch.toml").write_text(SWITCH.format(side))
        seconds, memory = measured_run(folder, "switch.toml")
        (store,) = Path(folder).glob("*.zarr")
        paths = list(store.rglob("*"))
        yield Figure(f"{side**2:,} starts, whole process", seconds, "s")
        yield Figure("  peak memory", memory, "GiB", at_most=1.5)
        yield Figure("  files and folders", len(paths), "", at_most=50_000)
        yield Figure("  size", sum(path.stat().st_size for path in paths if path.is_file()) / 1e6, "MB")
        yield Figure("  starts in the wrong basin", _misplaced(store), "", at_most=0)


def _misplaced(store: Path) -> int:
    """Off the diagonal the gene that is ahead wins. On it a start ends on the saddle, or is undecided."""
    ds = sweep.open(store)
    u_wins = int(np.argmax(ds["attractor_state"].sel(variable="u").values))
    count = 0
    for region, basin in pieces(ds["basin"]):
        lead = ds["u"].values[region["u"], None] - ds["v"].values[region["v"]]
        right = np.where(lead > 0, basin == u_wins, basin == 1 - u_wins)
        right[lead == 0] = np.isin(basin[lead == 0], [Basin.RESTING, Basin.UNDECIDED])
        count += int((~right).sum())
    return count
