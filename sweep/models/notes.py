"""Tell the user how their input was read, where it could have been read otherwise."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

from sweep.errors import InputWarning


def warn(notes: Iterable[str]) -> None:
    """Each warning points at the user's own line, however deep in the package it arose."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and str(frame.f_globals.get("__name__")).startswith("sweep."):
        frame, level = frame.f_back, level + 1
    for note in dict.fromkeys(notes):
        warnings.warn(note, InputWarning, stacklevel=level)
