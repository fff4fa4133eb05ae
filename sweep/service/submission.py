"""Reading a submitted job, in one of the service's child processes."""

import warnings

from sweep.errors import InputWarning
from sweep.job import Job, parse_job
from sweep.service.status import sendable

MOST_WARNINGS = 8  # with their length, that fits the line in which a child reports
WARNING_LENGTH = 500


def read(body: bytes) -> tuple[Job, list[str]]:
    """The job, and the warnings about its text, which are for whoever sent it and not for the log."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        job = parse_job(body)  # with no folder, it reads no file
    messages = [sendable(one.message)[:WARNING_LENGTH] for one in caught if one.category is InputWarning]
    return job, list(dict.fromkeys(messages))[:MOST_WARNINGS]
