"""The process that checks submitted jobs, so that no job is ever parsed by the web process."""

import hashlib
import json
import math
import signal
import sys
import traceback
from typing import Any

from sweep.engine.options import layout_of
from sweep.errors import InputError
from sweep.service.children import reporter
from sweep.service.form import review
from sweep.service.status import ID_LENGTH, sendable
from sweep.service.submission import read, with_warnings


def outline(body: bytes) -> dict[str, Any]:
    job, warnings = read(body)
    layout_of(job)  # which refuses more blocks than a store can hold
    points = math.prod(job.parameter_sizes.values())
    return {
        "id": hashlib.sha256(json.dumps(job.to_dict()).encode()).hexdigest()[:ID_LENGTH],
        "name": sendable(job.name),
        "model": sendable(job.model.name),
        "kind": "basins" if job.is_basins else "regimes",
        "points": points,
        "starts": points * math.prod(job.start_sizes.values()) * job.is_basins,
        "warnings": warnings,
    }


def reviewed(body: bytes) -> dict[str, Any]:
    answer, warnings = with_warnings(review, body)
    return answer | {"warnings": warnings}


READERS = {b"job": outline, b"form": reviewed}


def main(seconds: int) -> None:
    """Reads a kind, a length and that many bytes, and answers, until the web process closes the pipe."""
    report = reporter()
    while line := sys.stdin.buffer.readline():
        kind, length = line.split()
        body = sys.stdin.buffer.read(int(length))
        signal.alarm(seconds)  # unhandled, it ends the process even inside a library, or as an orphan
        try:
            report(answer=READERS[kind](body))
        except InputError as error:
            report(error=sendable(error))
        except Exception as error:
            traceback.print_exc()
            report(error=f"The job cannot be read ({type(error).__name__}). The service's log has more.")
        signal.alarm(0)


if __name__ == "__main__":
    main(int(sys.argv[1]))
