"""Stopping a run cleanly on SIGINT or SIGTERM."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

GRACE = 10.0  # seconds for the blocks in hand; SLURM and cloud pre-emption allow about 30 before a kill
SIGNALLED = 128  # shells report a process that signal n ended as 128 + n


class _Stop(Exception):
    """Unwinds the run from a place where that is safe."""


@contextmanager
def stoppable(advice: Callable[[], str]) -> Iterator[Callable[[], None]]:
    """Gives a function to call often, which raises once a signal has come. The process then exits.

    The handler itself raises nothing: inside JAX's callbacks and imports an exception is swallowed or fatal.
    Every write is atomic, so leaving at once, on a second signal or when the grace is over, is safe too.
    """
    received: list[int] = []

    def say(message: str) -> None:
        with suppress(OSError):  # unlike print, this is safe while the main thread is inside a print
            os.write(2, f"\n{message}\n".encode(errors="replace"))

    def leave() -> None:
        if sys.stderr.isatty():
            say("\x1b[?25h")  # the progress bar has hidden the cursor
        os._exit(SIGNALLED + received[0])

    timer = threading.Timer(GRACE, leave)
    timer.daemon = True

    def handle(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if len(received) > 1:
            leave()
        say(f"Stopping on {signal.Signals(number).name}. {advice()}")
        timer.start()

    def check() -> None:
        if received:
            raise _Stop

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield check
    except Exception:
        if not received:  # otherwise it is the stop, or the workers died of the same signal
            raise
    finally:
        timer.cancel()
        for number, handler in previous.items():
            signal.signal(number, handler)
    if received:
        sys.exit(SIGNALLED + received[0])
