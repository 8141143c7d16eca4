"""What every PETSc driver shares: direct solves, and objects that are freed on every rank at once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from tunedwaves.models.errors import ConvergenceError, InputError


class PetscScope(ExitStack):
    """Destroys the PETSc objects given to `own` on leaving. The garbage collector would not, in parallel."""

    def own[T: PETSc.Object](self, thing: T) -> T:
        self.callback(thing.destroy)
        return thing

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> bool | None:
        # Destroying is collective, and only the package's own errors are sure to be raised on every rank.
        if kind and not issubclass(kind, ConvergenceError | InputError) and MPI.COMM_WORLD.size > 1:
            self.pop_all()
        return super().__exit__(kind, *details)


def use_direct_solve(ksp: PETSc.KSP, comm: MPI.Comm, *, small: bool) -> None:
    """LU by default. A small matrix is factorised on every rank, since that is faster than sharing it."""
    ksp.setType("preonly")
    pc = ksp.getPC()
    if small:
        pc.setType("lu" if comm.size == 1 else "redundant")
    else:
        pc.setType("lu")
        pc.setFactorSolverType("mumps")


def direct_solver(
    scope: PetscScope, comm: MPI.Comm, matrix: PETSc.Mat, prefix: str, *, small: bool
) -> PETSc.KSP:
    """A solver of its own for the matrix, which PETSc's options with this prefix can change."""
    ksp = scope.own(PETSc.KSP().create(comm))
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    use_direct_solve(ksp, comm, small=small)
    ksp.setFromOptions()
    return ksp


@contextmanager
def default_options(ksp: PETSc.KSP, **defaults: object) -> Iterator[None]:
    """Options that hold inside the block, unless the user has set them."""
    options = PETSc.Options(ksp.getOptionsPrefix())
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options.setValue(name, defaults[name])
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)


def check_converged(solver: PETSc.KSP, what: str) -> None:
    """Raise unless a KSP, SNES or EPS converged. Its reason is the same on every rank."""
    reason = solver.getConvergedReason()
    if reason <= 0:
        names = {code: name for name, code in vars(solver.ConvergedReason).items() if name.isupper()}
        raise ConvergenceError(f"{what} failed: PETSc reports {names.get(reason, reason)}")


@contextmanager
def petsc_errors(what: str) -> Iterator[None]:
    try:
        yield
    except (PETSc.Error, SystemError) as caught:
        # slepc4py wraps PETSc's errors once more.
        error = caught.__cause__ if isinstance(caught, SystemError) else caught
        if not isinstance(error, PETSc.Error):
            raise
        # What one of our callbacks raised, Ctrl-C included, comes back wrapped.
        cause: BaseException | None = error
        while isinstance(cause, PETSc.Error):
            cause = cause.__cause__
        if cause is not None:
            raise cause from None
        lines = (line.partition("] ")[2].strip() for line in str(error).splitlines())
        detail = " ".join(line for line in lines if line and "() at " not in line)
        raise ConvergenceError(f"{what} failed in PETSc: {detail or error}") from error
