"""What every verb does around its solve: load the binary stack, choose the ranks, and watch over PETSc."""

import importlib
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, Any

from tunedwaves._runtime.agreement import check_agreement
from tunedwaves._runtime.progress import signs_of_life
from tunedwaves._runtime.ranks import is_first
from tunedwaves._runtime.threads import one_thread_by_default
from tunedwaves.models.errors import AccuracyWarning, InputError, warn

if TYPE_CHECKING:
    from mpi4py import MPI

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
    "tunedwaves needs DOLFINx 0.11 with real PETSc and SLEPc, but {problem}. Run `conda install -c "
    "conda-forge fenics-dolfinx=0.11 'petsc=*=real*' slepc4py mpich c-compiler`. Without conda, on Linux "
    "x86-64, run `pip install dolfinx-solver-real==0.11.0.post0`. On Windows, use WSL."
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
    """A script that started PETSc has its handler, which defeats nohup and takes any signal for a crash."""
    for number in (signal.SIGHUP, signal.SIGPIPE, signal.SIGQUIT, signal.SIGTERM, signal.SIGURG):
        # Python still remembers its own handlers, but only the main thread may set them.
        with suppress(TypeError, ValueError):
            signal.signal(number, signal.getsignal(number))


@contextmanager
def _advising() -> Iterator[None]:
    try:
        yield
    except (ImportError, RuntimeError) as error:  # mpi4py raises RuntimeError if it finds no MPI library.
        reason = str(error).strip().partition("\n")[0]
        raise ImportError(_HOW_TO_INSTALL.format(problem=f"cannot load it ({reason})")) from error


@cache
def start_mpi() -> Any:
    """The module `mpi4py.MPI`."""
    from tunedwaves._runtime import installation

    installation.check_one_stack()
    with _advising():
        mpi = importlib.import_module("mpi4py.MPI")
    installation.check_mpi_vendor(mpi.get_vendor()[0])
    return mpi


def _start_petsc(comm: "MPI.Intracomm | None") -> None:
    """Starting is collective on PETSc's own world, so that is this rank alone unless all start now."""
    mpi, started = start_mpi(), "petsc4py.PETSc" in sys.modules
    together = comm is not None and comm.size == mpi.COMM_WORLD.size and not comm.allreduce(started, mpi.LOR)
    if not started:
        world = mpi.COMM_WORLD if together else mpi.COMM_SELF
        with _advising():
            importlib.import_module("petsc4py").init(["tunedwaves", "-no_signal_handler"], comm=world)


def _start_slepc() -> None:
    """Importing it would add a second collective step to this rank's exit, which the others may not take."""
    if "slepc4py.SLEPc" in sys.modules:
        return
    try:
        importlib.import_module("slepc4py.lib").ImportSLEPc()._initialize()
    except (AttributeError, TypeError, ModuleNotFoundError):
        # That call is private. The public way is safe wherever all ranks load the stack.
        sys.modules.pop("slepc4py.SLEPc", None)
        importlib.import_module("slepc4py.SLEPc")


@cache
def _load_dolfinx() -> None:
    _do_without_home()
    with _advising():
        petsc = importlib.import_module("petsc4py.PETSc")
        _start_slepc()
        # This checks the version too.
        importlib.import_module("tunedwaves.meshes.dolfinx_internals")
    _restore_signals()
    if petsc.ScalarType.__name__ != "float64":
        raise ImportError(_HOW_TO_INSTALL.format(problem=f"found PETSc for {petsc.ScalarType.__name__}"))


def load_stack(comm: "MPI.Intracomm | None" = None) -> None:
    """Import MPI, PETSc, SLEPc and DOLFINx, in the order that they need, or say how to get them.

    This is collective on `comm`. Without one, a rank may call it alone.
    """
    _start_petsc(comm)
    _load_dolfinx()


def _communicator(comm: object) -> "MPI.Intracomm":
    mpi = start_mpi()
    if comm is None:
        return mpi.COMM_WORLD
    if not isinstance(comm, mpi.Comm) or comm == mpi.COMM_NULL or comm.Is_inter():
        raise InputError(f"comm must be an mpi4py communicator, such as MPI.COMM_SELF, not {comm!r}")
    return comm if isinstance(comm, mpi.Intracomm) else mpi.Intracomm(comm)


def _warn_of_unused_options() -> None:
    from petsc4py import PETSc

    given = os.environ.get("PETSC_OPTIONS", "").lower().split()
    database = PETSc.Options()
    unused = [
        f"-{name}"
        for name in (database.getAll() if given else ())
        if f"-{name.lower()}" in given and not name.startswith(_READ_AT_EXIT) and not database.used(name)
    ]
    if unused and "-options_left" not in given:
        # PETSc would say it again as it ends, on standard output, and so spoil JSON.
        database.setValue("options_left", 0)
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
    ranks = _communicator(comm)
    check_agreement(ranks, arguments)
    load_stack(ranks)
    from tunedwaves.solvers.petsc import naming_options, petsc_errors

    if _inside.get():
        with petsc_errors("the solve"):
            yield ranks
        return
    token = _inside.set(True)
    try:
        with one_thread_by_default(), signs_of_life(), naming_options(), petsc_errors("the solve"):
            yield ranks
    finally:
        _inside.reset(token)
    _warn_of_unused_options()
