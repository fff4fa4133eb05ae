"""The package's errors and warnings, and the phrases that their messages share."""

import difflib
import reprlib
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed. The message gives the install line."""


class RunError(RuntimeError):
    """A run failed for a reason other than its input. What was finished is kept."""


class InputWarning(UserWarning):
    """Input was read in a way that may not be what was meant. The message says how."""


class UndecidedWarning(UserWarning):
    """Some starts or parameter points were not decided within the budget, and are labelled `undecided`."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that comes with one of the package's extras."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'This needs {module}, which is not installed. Run: pip install "omega-sweep[{extra}]"'
        ) from error


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """A sentence, with a space before it, that offers the nearest known name; empty if none is near."""
    folded = {word.casefold(): word for word in known}
    wanted = str(name)[:100].casefold()
    if wanted in folded:
        return f" Did you mean {folded[wanted]!r}? Names are case-sensitive."
    near = difflib.get_close_matches(wanted, folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones."""
    known = list(known)
    choices = f" Choose from: {', '.join(known)}." if known else " There are none to choose from."
    return InputError(f"Unknown {what} {brief(name)}.{did_you_mean(name, known)}{choices}")


def brief(value: object) -> str:
    """A user's value as a message quotes it: escaped, and cut short if it is long."""
    quoter = reprlib.Repr()
    quoter.maxstring = quoter.maxother = 80
    try:
        return quoter.repr(value)
    except ValueError:  # Python refuses to print integers of thousands of digits
        return "a huge number"
