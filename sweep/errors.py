"""The package's errors and warnings, and the phrases that their messages share."""

import difflib
import re
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed. The message gives the install line."""


class RunError(RuntimeError):
    """A run failed for a reason other than its input. What was finished is kept."""


class OutOfMemoryError(RunError, MemoryError):
    """The host or a device has too little memory. The message gives the remedies."""


class InputWarning(UserWarning):
    """Input was read in a way that may not be what was meant. The message says how."""


class UndecidedWarning(UserWarning):
    """Some starts or parameter points were not decided within the budget, and are labelled `undecided`."""


@contextmanager
def explaining_memory() -> Iterator[None]:
    """XLA reports a lack of memory as one of several errors, with pages of its buffers."""
    try:
        yield
    except (InputError, RunError):
        raise
    except MemoryError:
        raise OutOfMemoryError(
            "Out of memory. Give a smaller --block-size (block_size=), or fewer --workers. Finished blocks "
            "are safe."
        ) from None
    except (RuntimeError, ValueError) as error:
        if not re.search("RESOURCE_EXHAUSTED|[Oo]ut of memory|OUT_OF_MEMORY", str(error)):
            raise
        raise OutOfMemoryError(
            "The device ran out of memory. Stop other programs that use it, such as a notebook's kernel, "
            'give each GPU one worker or shard, or use --device cpu (device="cpu"). On a CPU, give a '
            "smaller --block-size or fewer --workers. Finished blocks are safe."
        ) from None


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
