"""Basin and regime maps of dynamical systems.

Public names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep.errors import InputError as InputError
    from sweep.errors import UndecidedWarning as UndecidedWarning
    from sweep.models import Model as Model

    __version__: str

_HOMES = {
    "InputError": "sweep.errors",
    "Model": "sweep.models",
    "UndecidedWarning": "sweep.errors",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        value = import_module("importlib.metadata").version("omega-sweep")
    elif name in _HOMES:
        value = getattr(import_module(_HOMES[name]), name)
    else:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
