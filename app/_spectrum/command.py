"""Find a wave's slowest modes, their decay times and the coalescence time."""

from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import report
from tunedwaves._results.saved.exports import check_exportable

NAME = "spectrum"
_PASSED_ON = ("order", "rtol", "count", "approximation", "window", "min_unknowns", "max_unknowns")


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_target(parser, together=True)
    options.add_accuracy(parser, default_order="2")
    parser.add_argument("--count", type=int, help="how many modes (default 3)")
    parser.add_argument(
        "--approximation",
        action="store_true",
        help="also give the paper's approximation to the coalescence time",
    )
    parser.add_argument(
        "--window", type=float, nargs=2, metavar=("LOW", "HIGH"), help="where the modes must be accurate too"
    )
    parser.add_argument("--min-unknowns", type=int, metavar="COUNT", help="refine to at least this many")
    parser.add_argument("--max-unknowns", type=int, metavar="COUNT", help="the limit on unknowns")
    options.add_outputs(
        parser, "write the modes and left modes: .csv, or for ParaView .bp (a grid), .vtu or .pvtu (the mesh)"
    )


def run(args: Namespace) -> None:
    model, args.check_export = options.model(args), check_exportable
    report(args, lambda: tunedwaves.spectrum(model, **options.given(args, *options.TARGETS, *_PASSED_ON)))
