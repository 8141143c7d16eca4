"""Parses the command line, runs the subcommand, and turns its failures into one message and a status."""

import argparse
import importlib
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

import tunedwaves
from tunedwaves._cli import numbers
from tunedwaves._runtime import faults, ranks
from tunedwaves._runtime.inputs import guarding_inputs
from tunedwaves._runtime.stack import start_mpi
from tunedwaves.models.errors import ConvergenceError, InputError

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could be ambiguous in the next release.
        super().__init__(allow_abbrev=False, **settings)
        # Before Python 3.14, argparse takes -1e-5 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        # So every option of these two types takes 10^8, and a count takes 1e4.
        self.register("type", float, numbers.number)
        self.register("type", int, numbers.whole_number)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def _print_message(self, message: str, file: Any = None) -> None:
        if ranks.is_first():
            super()._print_message(message, file)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from tunedwaves._runtime.installation import describe_stack

        if ranks.is_first():
            print(f"tunedwaves {tunedwaves.__version__}\n{describe_stack()}")
        parser.exit()


def subcommands() -> dict[str, ModuleType]:
    package = Path(tunedwaves.__file__).parent
    paths = (path.relative_to(package.parent).with_suffix("") for path in package.rglob("*command.py"))
    modules = [importlib.import_module(".".join(["tunedwaves", *path.parts[1:]])) for path in paths]
    return {module.NAME: module for module in sorted(modules, key=lambda module: module.NAME)}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tunedwaves",
        description="Noisy travelling waves in evolution and ecology, solved by finite elements.",
        epilog="Exit status: 0, or 2 for bad input, or 1 for a failed solve.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and the stack in use")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in subcommands().items():
        about = module.__doc__ or ""
        command = commands.add_parser(name, help=about.partition("\n")[0], description=about)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if ranks.is_first():
        print(f"tunedwaves: warning: {message}", file=sys.stderr)


def _join_ranks() -> None:
    if ranks.launched() and start_mpi().COMM_WORLD.size == 1 < ranks.launched_count():
        _show_warning(
            f"each of the {ranks.launched_count()} processes does the whole job alone, as their launcher "
            f"does not belong to the MPI in use. Use the mpiexec of that MPI, usually in {sys.prefix}/bin, "
            "or name its interface to srun, as in --mpi=pmi2 or --mpi=pmix."
        )


def _run(arguments: Sequence[str] | None) -> int:
    try:
        args = build_parser().parse_args(arguments)
    except InputError:
        # Only MPI can tell whether the other ranks have failed too, or whether there are any.
        with suppress(ImportError):
            _join_ranks()
        raise
    _join_ranks()
    with warnings.catch_warnings(), guarding_inputs():
        warnings.showwarning = _show_warning
        status = args.run(args)
    sys.stdout.flush()
    return status or 0


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        return _run(arguments)
    except InputError as error:
        status, message = _BAD_INPUT, f"error: {error}"
    except (ConvergenceError, ImportError) as error:
        status, message = _FAILED, f"error: {error}"
    except MemoryError:
        status, message = _FAILED, "error: out of memory; loosen --rtol, or use more nodes"
    except KeyboardInterrupt:
        status, message = _INTERRUPTED, "interrupted"
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except Exception:
        status, message = _FAILED, f"internal error; please report it:\n{traceback.format_exc()}"
    faults.end_all_ranks(lambda: print(f"tunedwaves: {message}", file=sys.stderr), status)
    return status
