"""sweep run --server."""

import json
import sys
import tempfile
from collections.abc import Callable
from typing import TYPE_CHECKING

from sweep.cli import text
from sweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from sweep.engine.options import Options
    from sweep.job import Job
    from sweep.service.status import Status

ADVICE = "The service keeps the job. To follow it and fetch the result, run the same command again."


def refuse_local_options(options: "Options", dry_run: bool) -> None:
    given = {
        "--device": options.device,
        "--workers": options.workers,
        "--scheduler": options.client,
        "--shard": options.shard,
        "--block-size": options.block_size,
        "--dry-run": dry_run or None,
    }
    for name, value in given.items():
        if value is not None:
            raise InputError(f"{name} is for a run on this machine. Leave out either it or --server.")


def fetch(job: "Job", options: "Options", url: str, quiet: bool, check: Callable[[], None]) -> "Status":
    """Have the service run the job, and copy its store to `options.store`."""
    from sweep.access import read_token
    from sweep.engine.reporting.progress import display, stage
    from sweep.engine.reporting.status import UNITS, Progress
    from sweep.engine.runner import planned_layout
    from sweep.service.client import Client
    from sweep.service.unpacking import unpack
    from sweep.store.locations import folder_at

    assert options.store is not None
    client, folder = Client(url, read_token()), folder_at(options.store)
    planned_layout(job, folder, options)  # a folder that is taken is refused before the wait
    status, said = client.submit(job.to_dict(inline=True)), ""
    with display(not quiet) as show:

        def listen(now: "Status | None") -> None:
            nonlocal said
            check()
            state = now.state if now else "no answer, trying again"
            if show and state != said:
                said = state
                print(text.printable(f"{client.url}/jobs/{status.id}: {state}"), file=sys.stderr, flush=True)
            if show and now and now.state == "running" and now.stage in UNITS:
                show(Progress(now.stage, now.done, now.total, text.printable(now.detail)))

        status = client.follow(status, listen)
    with stage("download", progress=not quiet), tempfile.TemporaryFile() as file:
        client.download(status, file, check)
        unpack(file, folder, job, options, check)
    return status


def conclude(status: "Status", store: str, url: str, as_json: bool) -> "xr.Dataset":
    import sweep
    from sweep.store.summary import summarise

    for message in status.warnings:
        print(text.printable(f"Warning: {message}"), file=sys.stderr)
    ds, address = sweep.open(store), f"{url.rstrip('/')}/jobs/{status.id}"
    summary = summarise(ds) | {"job": address}
    closing = text.printable(f"Store: {store} (fetched from {address})")
    print(json.dumps(summary, indent=2) if as_json else f"{text.describe(summary)}\n{closing}", flush=True)
    return ds
