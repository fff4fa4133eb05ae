"""What a service accepts, and how it refuses the rest."""

from dataclasses import dataclass

from sweep.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The most that the service accepts."""

    points: int = 2**22  # parameter points in a job: a plane of 2048 by 2048
    starts: int = 2**30  # over all of a job's points: of the order of an hour for a planar model
    queue: int = 100  # jobs that wait or run
    body_bytes: int = 4 * 2**20  # as for a job file
    submissions: int = 16  # being received or checked at once; each holds its body in memory
    upload_seconds: int = 60  # the largest body at half a megabit a second
    check_seconds: int = 30  # a job of the usual kind takes under one
    check_bytes: int = 2 * 2**30  # sixteen arrays the size of the longest axis

    def check_job(self, points: int, starts: int) -> None:
        for size, limit, what in (points, self.points, "parameter points"), (starts, self.starts, "starts"):
            if size > limit:
                raise Refusal(
                    413,
                    f"The job has {size:,} {what}, and this service's limit is {limit:,}. "
                    "Use a coarser grid, or divide the job.",
                )

    def check_body(self, size: int) -> None:
        if size > self.body_bytes:
            raise Refusal(
                413,
                f"The job's text is over this service's limit of {self.body_bytes:,} bytes. "
                "Replace long lists and tables by a range or a sample.",
            )


class Refusal(InputError):
    """A request that is not carried out. The message names the cause and the fix."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
