"""What every PETSc driver shares: direct solves, and objects that are freed on every rank at once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from mpi4py import MPI

from petsc4py import PETSc

from tunedwaves.models.errors import ConvergenceError


class Owner(ExitStack):
    """Destroys the PETSc objects given to `own` on leaving. The garbage collector would not, in parallel."""

    def own[T: PETSc.Object](self, thing: T) -> T:
        self.callback(thing.destroy)
        return thing


def use_direct_solve(ksp: PETSc.KSP, comm: MPI.Comm, *, small: bool) -> None:
    """LU by default. A small matrix is factorised on every rank, since that is faster than sharing it."""
    ksp.setType("preonly")
    pc = ksp.getPC()
    if small:
        pc.setType("lu" if comm.size == 1 else "redundant")
    else:
        pc.setType("lu")
        pc.setFactorSolverType("mumps")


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
    except PETSc.Error as error:
        detail = str(error).strip().splitlines()[-1].removeprefix("[0] ")
        raise ConvergenceError(f"{what} failed in PETSc: {detail}") from error
