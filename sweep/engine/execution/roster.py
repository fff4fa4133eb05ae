"""The workers of a dask cluster: whether each can do the work, and which device it takes first."""

import time
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from functools import cache
from typing import Any

from sweep.engine.devices import share_gpus
from sweep.errors import InputError, RunError

LOOK_INTERVAL = 1.0  # seconds between questions to the scheduler
# Bytes. JAX and the kernels of the smallest model take more, so a worker with less would never end a task.
LEAST_MEMORY = 500e6
LONGEST_PAUSE = 20.0  # seconds. dask pauses a worker that is short of memory, and ours have none to give back
MORE_MEMORY = "Give each worker at least 2 GB (--memory-limit), or start fewer workers."


class Roster:
    """Workers may join at any time, so the run looks again and again."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._looked = -LOOK_INTERVAL
        self._views: dict[str, Hashable] = {}  # by worker: its machine, and the GPUs that it sees there
        self._paused_since: dict[str, float] = {}
        self.threads = 0
        self.turns: dict[str, int] = {}
        # The scheduler unpacks each task before it hands it on.
        _require_package("The dask scheduler", client.run_on_scheduler(_probe())[0])
        self.look(now=True)

    def look(self, *, now: bool = False) -> None:
        """Refuse the cluster if a worker is unfit."""
        if not now and time.monotonic() - self._looked < LOOK_INTERVAL:
            return
        try:
            workers = self._client.run_on_scheduler(
                lambda dask_scheduler: {
                    address: (worker.nthreads, worker.memory_limit, worker.status.name == "paused")
                    for address, worker in dask_scheduler.workers.items()
                }
            )
        except OSError as error:
            raise RunError(
                f"The dask scheduler has gone ({error}). Finished blocks are safe. Run the same command "
                "again to go on."
            ) from None
        self._looked = time.monotonic()
        for address, (_, limit, paused) in workers.items():
            self._require_memory(address, limit, paused)
        if new := sorted(workers.keys() - self._views.keys()):
            # One that does not answer is leaving, or is asked again at the next look.
            for address, (fingerprint, view) in self._client.run(
                _probe(), workers=new, on_error="ignore"
            ).items():
                _require_package(f"The dask worker {address}", fingerprint)
                self._views[address] = tuple(view)
            # Before any task, since unpacking a model that was made from a function starts JAX.
            self._client.run(share_gpus, workers=new, on_error="ignore")
        present = {address: view for address, view in self._views.items() if address in workers}
        self.turns = turns(present, {address: workers[address][0] for address in present})
        self.threads = sum(threads for threads, _, _ in workers.values())

    def _require_memory(self, address: str, limit: int | None, paused: bool) -> None:
        if not paused:
            self._paused_since.pop(address, None)
        stuck = paused and self._looked - self._paused_since.setdefault(address, self._looked) > LONGEST_PAUSE
        if limit and (stuck or limit < LEAST_MEMORY):
            raise InputError(
                f"The dask worker {address} has too little memory: its limit is {limit / 1e6:,.0f} MB. "
                f"{MORE_MEMORY}"
            )


def turns(views: Mapping[str, Hashable], threads: Mapping[str, int]) -> dict[str, int]:
    """For each worker, the threads before it among those that see the same GPUs in the same order.

    Under dask-cuda no two see them in the same order, so each takes its first. Zeros are left out.
    """
    before: Counter[Hashable] = Counter()
    found = {}
    for address, view in views.items():
        if before[view]:
            found[address] = before[view]
        before[view] += threads[address]
    return found


@cache
def own_fingerprint() -> str:
    return str(_probe()()[0])


def other_version(who: str) -> InputError:
    return InputError(
        f"{who} has another version of omega-sweep than this process, and could give other results. "
        "Install the same one on every machine, and start the cluster again."
    )


def _require_package(who: str, fingerprint: str | None) -> None:
    if fingerprint is None:
        raise InputError(
            f"{who} does not have omega-sweep. Install it there, in the same version as here, and start the "
            "cluster again."
        )
    if fingerprint != own_fingerprint():
        raise other_version(who)


def _probe() -> Callable[[], tuple[str | None, tuple[str, str | None]]]:
    """A local function is sent whole, so this one runs where the package is missing."""

    def probe() -> tuple[str | None, tuple[str, str | None]]:
        """A digest of the package's source, which tells commits of one version apart, and the GPUs seen."""
        import hashlib
        import os
        import socket
        from importlib.util import find_spec
        from pathlib import Path

        view = socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES")
        digest = hashlib.sha256()
        for package in ("sweep", "sweep_kernels"):
            spec = find_spec(package)
            if spec is None or spec.origin is None:
                return None, view
            for path in sorted(Path(spec.origin).parent.rglob("*.py"), key=Path.as_posix):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
        return digest.hexdigest(), view

    return probe
