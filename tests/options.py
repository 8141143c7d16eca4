"""Sets PETSc's options for a while, as PETSC_OPTIONS would."""

from contextlib import contextmanager

from tunedwaves._runtime.stack import load_stack


@contextmanager
def petsc_options(text):
    load_stack()
    from petsc4py import PETSc

    database = PETSc.Options()
    before = set(database.getAll())
    database.insertString(text)
    try:
        yield
    finally:
        for name in set(database.getAll()) - before:
            database.delValue(name)
