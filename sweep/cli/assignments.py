"""Reading NAME=VALUE from the command line."""

import math
from collections.abc import Sequence
from typing import Any

from sweep.errors import InputError, brief

SET_FORMS = "NAME=VALUE, NAME=START:STOP:NUM, NAME=START:STOP:NUM:log or NAME=[VALUE,VALUE]"


def read_settings(given: Sequence[str] | None) -> dict[str, Any]:
    """The values of --set, as a job file would hold them."""
    settings = {}
    for name, text in _split(given, "--set", SET_FORMS).items():
        try:
            settings[name] = _values(text)
        except ValueError:
            raise _unreadable("--set", f"{name}={text}", SET_FORMS) from None
    return settings


def read_numbers(given: Sequence[str] | None, option: str) -> dict[str, float]:
    numbers = {}
    for name, text in _split(given, option, "NAME=VALUE").items():
        try:
            numbers[name] = _number(text)
        except ValueError:
            raise _unreadable(option, f"{name}={text}", "NAME=VALUE") from None
    return numbers


def _split(given: Sequence[str] | None, option: str, forms: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for assignment in given or ():
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not name or not text:
            raise _unreadable(option, assignment, forms)
        if name in texts:
            raise InputError(f"{option} gives {brief(name)} twice. Remove one.")
        texts[name] = text
    return texts


def _values(text: str) -> Any:
    """A list needs its brackets, or 0,5 would pass for two values."""
    if text.startswith("[") and text.endswith("]"):
        return [_number(part) for part in text[1:-1].split(",")]
    match [part.strip() for part in text.split(":")]:
        case [value]:
            return _number(value)
        case [start, stop, num]:
            return {"start": _number(start), "stop": _number(stop), "num": int(num)}
        case [start, stop, num, scale]:
            return {"start": _number(start), "stop": _number(stop), "num": int(num), "scale": scale}
    raise ValueError(text)


def _number(text: str) -> float:
    if not math.isfinite(number := float(text.replace("−", "-"))):
        raise ValueError(text)
    return number


def _unreadable(option: str, assignment: str, forms: str) -> InputError:
    hint = ""
    if "," in assignment and "[" not in assignment:
        hint = f" Write decimals with a point, and repeat {option} for each name."
    elif assignment.count(":") in (2, 3) and "NUM" in forms:
        hint = " NUM is how many values there are, and not the step."
    return InputError(f"Cannot read {option} {brief(assignment)}. Write {forms}, with finite numbers.{hint}")
