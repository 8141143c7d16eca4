"""A second solve without the user's PETSc options, by which the first is judged.

A small residual does not show that a mode is the slowest, nor that a step in time was short enough.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc


@contextmanager
def without_options(*prefixes: str) -> Iterator[None]:
    """Solvers that are set up inside the block see no option with these prefixes."""
    database = PETSc.Options()
    hidden = {name: value for name, value in database.getAll().items() if name.lower().startswith(prefixes)}
    used = [name for name in hidden if database.used(name)]
    for name in hidden:
        database.delValue(name)
    try:
        yield
    finally:
        for name, value in hidden.items():
            database.setValue(name, value or None)
        # Asking for an option marks it as used again.
        for name in used:
            database.hasName(name)
