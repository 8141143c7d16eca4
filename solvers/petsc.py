"""What every PETSc driver shares: solves that no option can spoil, and objects freed on every rank at once.

A user's options can make PETSc report convergence for any vector, so their answers are judged here.
"""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, warn

_STEERS = re.compile(r"(^|_)(ksp|pc|snes|ts|eps|st|bv|ds|rg|mat|vec)_")
_WATCHES = re.compile(r"monitor|view|converged_(reason|rate)")
# The backward error that factors leave, and the most that passes where rounding stops the corrections.
_AS_FACTORS, _MOST_BACKWARD_ERROR = 1e-14, 1e-12
# Entries below this share of the largest are judged as if they were that large.
_SMALLEST_SHARE = 1e-4
# The failures under a user's options, during the verb that is running.
_failures: ContextVar[list[str] | None] = ContextVar("failures", default=None)
# The options that `default_options` has set, which are not the user's.
_defaults: ContextVar[tuple[str, ...]] = ContextVar("defaults", default=())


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
    token = _defaults.set(tuple(f"{options.prefix}{name}" for name in added))
    try:
        yield
    finally:
        _defaults.reset(token)
        for name in added:
            options.delValue(name)


def user_options(prefix: str | None = "") -> list[str]:
    """The options that may change what the solver of this prefix answers, as the user wrote them."""
    return [
        f"-{name} {value or ''}".strip()
        for name, value in PETSc.Options().getAll().items()
        if name.lower().startswith((prefix or "", "mat_", "vec_"))
        and _STEERS.search(name.lower())
        and not _WATCHES.search(name.lower())
        and name not in _defaults.get()
    ]


def failure(message: str, prefix: str | None = "") -> ConvergenceError:
    """The error of the solver of this prefix. It names the user's options for that solver, if any."""
    if options := " ".join(user_options(prefix)):
        message += f". The PETSc options `{options}` may be the cause: remove them from PETSC_OPTIONS"
        if (failures := _failures.get()) is not None:
            failures.append(message)
    return ConvergenceError(message)


@contextmanager
def naming_options() -> Iterator[None]:
    """Around a verb: any failure names the user's options, and so does one that the verb has got round."""
    failures: list[str] = []
    token = _failures.set(failures)
    try:
        yield
    except ConvergenceError as error:
        if "PETSC_OPTIONS" not in str(error):
            error.args = failure(str(error).rstrip(".")).args
        raise
    finally:
        _failures.reset(token)
    if failures:
        warn(f"the answer was reached another way, after {failures[0]}", AccuracyWarning)


def solve(
    ksp: PETSc.KSP, load: PETSc.Vec, solution: PETSc.Vec, what: str, *, transposed: bool = False
) -> float:
    """Solve or raise, and give the residual: PETSc's own over the solution, or else the true one.

    Under a user's options, the answer is corrected until its true residual is as small as factors leave.
    """
    apply = ksp.solveTranspose if transposed else ksp.solve
    apply(load, solution)
    check_converged(ksp, what)
    if not user_options(ksp.getOptionsPrefix()):
        return ksp.getResidualNorm() and ksp.getResidualNorm() / solution.norm()
    with PetscScope() as scope:
        residual, correction, last = scope.own(load.duplicate()), scope.own(solution.duplicate()), math.inf
        while _AS_FACTORS < (error := _backward_error(ksp, load, solution, residual, transposed)) < last / 4:
            correction.zeroEntries()
            apply(residual, correction)
            solution.axpy(1.0, correction)
            last = error
    _check_residual(ksp, error, _MOST_BACKWARD_ERROR, what)
    return error


def judge_solves(ksp: PETSc.KSP, what: str, tolerance: float = _MOST_BACKWARD_ERROR) -> None:
    """For the KSP inside a SNES, TS or EPS: under a user's options, check each true residual."""

    def judge(inner: PETSc.KSP, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        # The outer solver knows what to do about a failure that PETSc has seen.
        if inner.getConvergedReason() > 0:
            with PetscScope() as scope:
                error = _backward_error(inner, load, solution, scope.own(load.duplicate()), transposed=False)
            _check_residual(inner, error, tolerance, what)

    if user_options(prefix := ksp.getOptionsPrefix()):
        ksp.setPostSolve(judge)
        if not user_options(f"{prefix}ksp_rtol"):
            ksp.setTolerances(rtol=tolerance / 100)


def _backward_error(
    ksp: PETSc.KSP, load: PETSc.Vec, solution: PETSc.Vec, residual: PETSc.Vec, transposed: bool
) -> float:
    """The largest entry of `residual`, which this sets, over the size of the terms in its equation."""
    with PetscScope() as scope:
        operator, entries = map(scope.own, ksp.getOperators())
        (operator.multTranspose if transposed else operator.mult)(solution, residual)
        residual.aypx(-1.0, load)
        sizes, terms = scope.own(solution.duplicate()), scope.own(load.duplicate())
        largest = solution.norm(PETSc.NormType.INFINITY)
        if entries.getType() == "python":
            # Our operators without entries are the identity plus a map of about its size.
            terms.set(largest)
        else:
            sizes.array[:] = np.abs(solution.array_r) + _SMALLEST_SHARE * largest
            starts, columns, values = scope.own(entries.convert("aij", PETSc.Mat())).getValuesCSR()
            csr = starts, columns, np.abs(values)
            moduli = scope.own(PETSc.Mat().createAIJ(entries.getSizes(), csr=csr, comm=entries.comm))
            (moduli.multTranspose if transposed else moduli.mult)(sizes, terms)
        with np.errstate(all="ignore"):
            errors = np.abs(residual.array_r) / (terms.array_r + np.abs(load.array_r) + np.finfo(float).tiny)
    return float(ksp.comm.tompi4py().allreduce(np.nan_to_num(errors, nan=1.0).max(initial=0), MPI.MAX))


def _check_residual(ksp: PETSc.KSP, error: float, tolerance: float, what: str) -> None:
    if error > tolerance:
        message = f"{what} failed: PETSc reports convergence, but the true relative residual is {error:.1e}"
        raise failure(message, ksp.getOptionsPrefix())


def check_converged(solver: PETSc.KSP, what: str) -> None:
    """Raise unless a KSP, SNES or EPS converged. Its reason is the same on every rank."""
    reason = solver.getConvergedReason()
    if reason <= 0:
        names = {code: name for name, code in vars(solver.ConvergedReason).items() if name.isupper()}
        raise failure(f"{what} failed: PETSc reports {names.get(reason, reason)}", solver.getOptionsPrefix())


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
        raise failure(f"{what} failed in PETSc: {detail or error}") from error
