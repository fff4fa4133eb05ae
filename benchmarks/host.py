"""The share of a warm run that is host work, which no accelerator can shorten.

Compiled programs run on JAX's own threads, so the CPU time of Python's threads is the host's.
"""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import numpy as np

import sweep
from benchmarks.maps import TRISTABLE
from benchmarks.timing import Figure


def _host_share(run: Callable[[], Any]) -> float:
    in_threads = []
    start_thread = threading.Thread.run

    def timed(thread: threading.Thread) -> None:
        start_thread(thread)
        in_threads.append(time.thread_time())

    run()
    host, whole = time.thread_time(), time.process_time()
    with patch.object(threading.Thread, "run", timed):
        run()
    return 100 * (time.thread_time() - host + sum(in_threads)) / (time.process_time() - whole)


def host_shares() -> Iterator[Figure]:
    grid = np.linspace(0.001, 1, 2048)
    box = {"x": (-1, 1), "w": (-0.5, 1)}
    duffing = sweep.Model({"x": "w", "w": "-0.08*w - x^3 + 0.2*cos(t)"}, box=box, forcing_period="2*pi")
    starts = {state: np.linspace(*ends, 256) for state, ends in box.items()}
    for name, most, run in [
        (
            "tristable, 2048² starts",
            5,
            lambda: sweep.basins("holling_tanner", TRISTABLE, {"u": grid, "v": grid}),
        ),
        ("regimes, 256² points", 10, lambda: sweep.run("regimes")),
        ("Duffing, 256² starts", 5, lambda: sweep.basins(duffing, {}, starts)),
    ]:
        yield Figure(f"host share: {name}", _host_share(run), "%", at_most=most)
