"""Print a saved result, and how it was computed."""

import textwrap
from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import on_first_rank
from tunedwaves._results.display import printable

NAME = "show"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_saved_result(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of a table")
    parser.add_argument(
        "--export",
        action="append",
        default=[],
        metavar="FILE.csv",
        help="write its fields: .csv, .xuc, or for ParaView .bp, .vtu or .pvtu",
    )


def _show(args: Namespace) -> None:
    result = tunedwaves.load(args.file, **options.given(args, "max_megabytes"))
    for path in args.export:
        result.export(path)
    made = result._provenance
    if args.json:
        print(
            result._json(
                ranks=made.ranks, options=made.options, versions=made.versions, accounts=result.accounts
            )
        )
        return
    print(result)
    for line in "\n".join(result.accounts).splitlines():
        print(printable(line))
    chosen = ", ".join(f"{name}={value!r}" for name, value in made.options.items())
    versions = ", ".join(f"{name} {version}" for name, version in made.versions.items())
    for line in (f"Options: {chosen}", f"Ranks: {made.ranks}", f"Versions: {versions}"):
        print(textwrap.fill(line, 100, subsequent_indent="    ", max_lines=4))


def run(args: Namespace) -> None:
    on_first_rank(lambda: _show(args))
