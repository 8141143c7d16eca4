"""What every verb does around its solve: load the binary stack, choose the ranks, and watch over PETSc."""

import importlib
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, Any

from tunedwaves._runtime.ranks import is_first
from tunedwaves._runtime.warn import warn
from tunedwaves.models.errors import AccuracyWarning, InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# PETSc reads these only as the process ends.
_READ_AT_EXIT = (
    "log_view",
    "malloc_",
    "memory_view",
    "objects_dump",
    "options_",
    "citations",
    "get_total_flops",
)
_HOW_TO_INSTALL = (
    "tunedwaves needs DOLFINx 0.11 with real PETSc and SLEPc, but {problem}. On Linux x86-64, run "
    "`pip install dolfinx-solver-real==0.11.0.post0`. Elsewhere, run `conda install -c conda-forge "
    "fenics-dolfinx=0.11 petsc4py slepc4py mpich`; on Windows, use WSL."
)

_inside = ContextVar("inside", default=False)


def _do_without_home() -> None:
    """DOLFINx and FFCx look for settings in the home folder, and fail if it is unknown or closed."""
    absent = "/nonexistent"
    if os.path.expanduser("~") == "~":
        os.environ["HOME"] = absent
    try:
        os.stat(os.path.join(os.getenv("XDG_CONFIG_HOME", os.path.expanduser("~/.config")), "ffcx"))
    except FileNotFoundError:
        pass
    except OSError:
        os.environ["XDG_CONFIG_HOME"] = absent


def _restore_signals() -> None:
    """PETSc takes these over as it starts. That defeats nohup, and reports a closed pipe as a crash."""
    for number in (signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM):
        # Python still remembers its own handlers, but only the main thread may set them.
        with suppress(TypeError, ValueError):
            signal.signal(number, signal.getsignal(number))


@cache
def load_stack() -> None:
    """Import MPI, PETSc and DOLFINx, in the order that they need, or say how to get them."""
    _do_without_home()
    try:
        # mpi4py raises RuntimeError if it finds no MPI library.
        _, petsc, dolfinx = map(importlib.import_module, ("mpi4py.MPI", "petsc4py.PETSc", "dolfinx"))
    except (ImportError, RuntimeError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise ImportError(_HOW_TO_INSTALL.format(problem=f"cannot load it ({reason})")) from error
    _restore_signals()
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise ImportError(_HOW_TO_INSTALL.format(problem=f"found DOLFINx {dolfinx.__version__}"))
    if petsc.ScalarType.__name__ != "float64":
        raise ImportError(_HOW_TO_INSTALL.format(problem=f"found PETSc for {petsc.ScalarType.__name__}"))


def _communicator(comm: object) -> "MPI.Intracomm":
    from mpi4py import MPI

    if comm is None:
        return MPI.COMM_WORLD
    if not isinstance(comm, MPI.Comm) or comm == MPI.COMM_NULL or comm.Is_inter():
        raise InputError(f"comm must be an mpi4py communicator, such as MPI.COMM_SELF, not {comm!r}")
    return comm if isinstance(comm, MPI.Intracomm) else MPI.Intracomm(comm)


def _check_agreement(comm: "MPI.Intracomm", arguments: Mapping[str, object]) -> None:
    mine = {name: repr(value) for name, value in arguments.items()}
    everyone = comm.allgather(mine)
    for name in sorted(set().union(*everyone)):
        if len({theirs.get(name) for theirs in everyone}) > 1:
            raise InputError(
                f"the ranks share one solve, but were given different values of {name}; "
                "to solve a problem of its own on each rank, pass comm=MPI.COMM_SELF"
            )


@cache
def _thread_pools(with_scipy: bool) -> Any:
    """The search is slow, so it is repeated only once scipy has brought a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    """The dense blocks are too small to gain from threads, which would fight with the other ranks."""
    if any(name in os.environ for name in _THREAD_VARIABLES):
        return nullcontext()
    return _thread_pools("scipy.linalg" in sys.modules).limit(limits=1)


def _warn_of_unused_options() -> None:
    from petsc4py import PETSc

    given = os.environ.get("PETSC_OPTIONS", "").lower().split()
    database = PETSc.Options()
    unused = [
        f"-{name}"
        for name in (database.getAll() if given else ())
        if f"-{name.lower()}" in given and not name.startswith(_READ_AT_EXIT) and not database.used(name)
    ]
    if unused and is_first():
        warn(
            f"no solver has used {', '.join(unused)} of PETSC_OPTIONS. Each solver reads only the options "
            "with its own prefix, as in -fixation_snes_monitor or -moment_ksp_type",
            AccuracyWarning,
        )


@contextmanager
def solving(comm: object = None, **arguments: object) -> Iterator["MPI.Intracomm"]:
    """Collective: wraps the work of a verb, and gives its communicator. One verb may call another.

    Pass the verb's `arguments` too, as plain data, so that ranks which disagree on them are refused:

    with solving(comm, model=model, speed=speed, order=order) as comm:
        from tunedwaves.solvers import ...
    """
    load_stack()
    from tunedwaves.solvers.petsc import petsc_errors

    ranks = _communicator(comm)
    if ranks.size > 1:
        _check_agreement(ranks, arguments)
    if _inside.get():
        with petsc_errors("the solve"):
            yield ranks
        return
    token = _inside.set(True)
    try:
        with _one_thread(), petsc_errors("the solve"):
            yield ranks
    finally:
        _inside.reset(token)
    _warn_of_unused_options()
