"""The service's child processes. Each reports in lines of JSON on its stdout."""

import asyncio
import json
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from sweep.access import TOKEN_VARIABLE


async def start(
    module: str, *arguments: object, environment: Mapping[str, str] | None = None, **options: Any
) -> asyncio.subprocess.Process:
    inherited = {name: value for name, value in os.environ.items() if name != TOKEN_VARIABLE}
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", module, *map(str, arguments)),  # -P: import nothing from the cwd
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=inherited | dict(environment or {}),
        start_new_session=True,  # Ctrl-C is for the web process, which decides what becomes of the job
        **options,
    )


async def stop(process: asyncio.subprocess.Process) -> None:
    """Every write to a store is atomic, so a kill loses only the blocks in hand."""
    with suppress(ProcessLookupError):
        process.kill()
    await process.communicate()


def reporter() -> Callable[..., None]:
    """In the child: takes stdout for the reports, and sends whatever a library prints to stderr."""
    pipe = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    def report(**entries: Any) -> None:
        print(json.dumps(entries), file=pipe, flush=True)

    return report
