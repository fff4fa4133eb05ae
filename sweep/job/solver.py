"""A job's choice of diffrax solver, as a name that a store can keep."""

import re
from typing import Any, get_origin

from sweep.errors import InputError, brief, unknown


def read_solver(solver: Any) -> tuple[Any, str | None]:
    """The solver and its record: its name in diffrax, or its whole repr if it has settings of its own."""
    if solver is None:
        return None, None
    import diffrax

    if isinstance(solver, type) and solver in vars(diffrax).values():
        solver = solver.__name__
    if isinstance(solver, str):
        if solver not in (known := _names()):
            raise unknown("solver", solver, known)
        return getattr(diffrax, solver)(), solver
    if not isinstance(solver, diffrax.AbstractSolver):
        raise InputError(f'Give a diffrax solver or its name, such as "Kvaerno5", not {brief(solver)}.')
    if not _takes_one_term(solver):
        raise InputError(
            f"The solver {type(solver).__name__} needs its equations split into several terms, as implicit-"
            "explicit, symplectic and stochastic methods do, and a model is one term. For a stiff model use "
            f'"Kvaerno5". Choose from: {", ".join(_names())}.'
        )
    name, record = type(solver).__name__, _record(solver)
    plain = name in _names() and record == _record(default := getattr(diffrax, name)())
    return solver, name if plain and type(solver) is type(default) else record


def _record(solver: Any) -> str:
    text = re.sub(r" at 0x[0-9a-f]+", "", repr(solver))
    return "".join(text.split())


def _takes_one_term(solver: Any) -> bool:
    import diffrax

    return (get_origin(solver.term_structure) or solver.term_structure) in (
        diffrax.AbstractTerm,
        diffrax.ODETerm,
    )


def _names() -> list[str]:
    """The solvers of diffrax that take an ODE as one term, and need no arguments."""
    import diffrax

    names = []
    for name, kind in vars(diffrax).items():
        if isinstance(kind, type) and issubclass(kind, diffrax.AbstractSolver) and "Abstract" not in name:
            try:
                if _takes_one_term(kind()):
                    names.append(name)
            except TypeError:
                continue
    return sorted(names)
