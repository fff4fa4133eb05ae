"""Reading what is submitted, in one of the service's child processes."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from sweep.errors import InputWarning
from sweep.job import Job, parse_job
from sweep.service.status import sendable

MOST_WARNINGS = 8  # with their length, that fits the line in which a child reports
WARNING_LENGTH = 500

Read = TypeVar("Read")


def read(body: bytes) -> tuple[Job, list[str]]:
    return with_warnings(parse_job, body)  # with no folder, it reads no file


def with_warnings(reader: Callable[[bytes], Read], body: bytes) -> tuple[Read, list[str]]:
    """The warnings about a text are for whoever sent it, and not for the log."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        result = reader(body)
    messages = [sendable(one.message)[:WARNING_LENGTH] for one in caught if one.category is InputWarning]
    return result, list(dict.fromkeys(messages))[:MOST_WARNINGS]
