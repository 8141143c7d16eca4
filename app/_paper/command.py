"""Redraw the figures of Hallatschek and Geyrhofer (2016), and test the paper's claims."""

import textwrap
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from tunedwaves._cli.reporting import on_first_rank
from tunedwaves._results import display
from tunedwaves._runtime.paths import as_path, check_writable
from tunedwaves._runtime.ranks import is_first, rank_count
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError

if TYPE_CHECKING:
    from tunedwaves._paper.claims import Claim

NAME = "paper"
_TITLES = {
    1: "w and the density at order 1",
    2: "the second moment",
    3: "fixation of a label on the tip",
    4: "fixation of half of every bin",
    5: "speed against size",
    6: "decay times in adaptation",
    7: "invasion",
    8: "spectra at several orders",
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the folder for the PNG, PDF and CSV files")
    add("--full", action="store_true", help="longer simulations, with the paper's 50 starts of 200 runs")
    listed = "; ".join(f"{number}, {title}" for number, title in _TITLES.items())
    add("--only", action="extend", nargs="+", type=int, choices=_TITLES, metavar="FIGURE", help=listed)
    add("--seed", type=int, default=0, help="of the simulations (default 0)")
    add("--json", action="store_true", help="print the claims as one JSON object")


def _prepare(folder: Path, paths: Iterable[Path]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    for path in paths:
        check_writable(path)


def _print_claims(number: int, claims: list["Claim"]) -> None:
    print(f"Figure {number}: {_TITLES[number]}")
    for claim in claims:
        for label, text in ((claim.verdict, claim.statement), ("", f"measured: {claim.measured}")):
            print(textwrap.fill(text, 110, initial_indent=f"  {label:<15}", subsequent_indent=" " * 19))
    print(flush=True)


def run(args: Namespace) -> None:
    from tunedwaves._paper import figures, study

    folder, numbers = as_path(args.out), sorted(set(args.only or _TITLES))
    plan = study.Study(study.FULL if args.full else study.SHORT, checks.whole("seed", args.seed, 0))
    on_first_rank(
        lambda: _prepare(folder, (path for each in numbers for path in figures.pictures(each, folder)))
    )
    start, rows = time.perf_counter(), []
    for number in numbers:
        claims = figures.redraw(number, plan, folder)
        rows += [{"figure": number, **asdict(claim)} for claim in claims]
        if is_first() and not args.json:
            _print_claims(number, claims)
    seconds, ranks = time.perf_counter() - start, rank_count()
    if not is_first():
        return
    if args.json:
        print(
            display.strict_json(
                {"claims": rows, "full": args.full, "seed": args.seed, "ranks": ranks, "seconds": seconds}
            )
        )
    else:
        print(f"Wrote the figures to {folder}, in {seconds:.0f} s on {ranks} rank{'s' * (ranks > 1)}")
