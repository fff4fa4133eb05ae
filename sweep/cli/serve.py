"""sweep serve."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from sweep.access import read_token
from sweep.errors import InputError, import_extra
from sweep.service.limits import Limits

PORT = 8765  # clear of Jupyter's 8888, dask's 8786 and the 8000 that previews an atlas


def serve(
    folder: Annotated[
        Path, Option(metavar="DIR", help="Where the queue and the results are kept.", show_default=True)
    ] = Path("sweep-jobs"),
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any address but loopback needs a token in SWEEP_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 takes any free port.")] = PORT,
    device: Annotated[
        str | None, Option(metavar="cpu|gpu", help="Default: every local GPU, or else the CPU.")
    ] = None,
    max_points: Annotated[int, Option(metavar="N", min=1, help="Parameter points in a job.")] = Limits.points,
    max_starts: Annotated[int, Option(metavar="N", min=1, help="Starts in a job.")] = Limits.starts,
    max_queue: Annotated[int, Option(metavar="N", min=1, help="Jobs that wait or run.")] = Limits.queue,
) -> None:
    """Run a queue of jobs over HTTP, one at a time. Submit to it with `sweep run JOB --server URL`."""
    if os.name != "posix":
        raise InputError("The service runs on Linux and macOS. On Windows, start it under WSL.")
    for module in ("fastapi", "jinja2", "psutil", "uvicorn"):
        import_extra(module, "service")
    from sweep.engine.devices import check_kind
    from sweep.service import server

    check_kind(device)
    limits = Limits(points=max_points, starts=max_starts, queue=max_queue)
    server.serve(folder, host=host, port=port, token=read_token(), limits=limits, device=device)
