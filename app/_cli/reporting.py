"""What every subcommand does around its verb: check the outputs, time the work, print and write."""

import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Mapping
from typing import Any

from tunedwaves._results import display
from tunedwaves._results.base import Result
from tunedwaves._results.saved.exports import (
    check_exportable_fields,
    check_not_export,
    export_together,
    is_shared,
    print_csv,
)
from tunedwaves._runtime.paths import PIECES_SUFFIX, as_path, check_writable
from tunedwaves._runtime.ranks import is_first, rank_count, running_world
from tunedwaves.models.errors import InputError


def on_first_rank(action: Callable[[], object]) -> None:
    """Collective: do something on rank 0 only, and raise its InputError on every rank."""
    failure = None
    if is_first():
        try:
            action()
        except InputError as error:
            failure = error
    if rank_count() > 1:
        failure = running_world().bcast(failure)
    if failure is not None:
        raise failure


def _check_outputs(args: Namespace) -> None:
    paths = [*args.plot, *args.export]
    if args.out is not None:
        check_not_export(args.out)
        paths.append(args.out)
    for path in args.export:
        getattr(args, "check_export", check_exportable_fields)(path)
    if args.plot:
        from tunedwaves._results.style import picture_format

        for path in args.plot:
            picture_format(path)
    if getattr(args, "checkpoint", None) is not None:
        paths.append(args.checkpoint)
    if len({os.path.realpath(as_path(path)) for path in paths}) < len(paths):
        raise InputError("two outputs have the same file name")
    pieces = [as_path(path).with_suffix(PIECES_SUFFIX) for path in filter(is_shared, args.export)]
    for path in (*paths, *pieces):
        check_writable(path)


def _print(args: Namespace, result: Result, more: Mapping[str, Any], ranks: int, seconds: float) -> None:
    if args.json:
        print(result._json(**more, ranks=ranks, seconds=seconds), flush=True)
        return
    numbers = {name: value for name, value in more.items() if name != "errors"}
    print(
        display.as_text(result._heading(), result._table_with(numbers, more.get("errors", {})), result.notes)
    )
    print(f"{seconds:.2f} s on {ranks} rank{'s' * (ranks > 1)}", flush=True)


def _write(args: Namespace, result: Result) -> None:
    if args.out is not None:
        result.save(args.out)
    for path in args.export:
        if not is_shared(path):
            result.export(path)
    for path in args.plot:
        result.plot(path)


def report[R: Result](
    args: Namespace,
    compute: Callable[[], R],
    more: Callable[[R], Mapping[str, Any]] | None = None,
    *,
    csv: bool = False,
) -> R:
    """Collective: run `compute` and deliver its result as the options of `add_outputs` ask.

    `more` gives further numbers to print, derived from the result, with any `errors`. Every rank calls it.
    With `csv`, the table is printed in that form.
    """
    on_first_rank(lambda: _check_outputs(args))
    # Before the work, so that a misread table costs no waiting.
    for account in getattr(args, "accounts", ()) if is_first() else ():
        print(account, file=sys.stderr if args.json or csv else sys.stdout, flush=True)
    start = time.perf_counter()
    result = compute()
    seconds = time.perf_counter() - start
    extra = more(result) if more else {}

    def deliver() -> None:
        # Each goes ahead if the other fails, so that the work is not lost.
        try:
            if csv and not args.json:
                print_csv(result._columns(), sys.stdout)
            else:
                _print(args, result, extra, rank_count(), seconds)
        finally:
            _write(args, result)

    on_first_rank(deliver)
    for path in filter(is_shared, args.export):
        export_together(result, path, running_world())
    return result
