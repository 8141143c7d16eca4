"""Study the mesh: the true error against the unknowns, for uniform and adaptive meshes of two degrees."""

from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import report

NAME = "refine"
_PASSED_ON = ("order", "count", "rtol", "degrees", "max_unknowns")


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_target(parser, together=True)
    parser.add_argument("--order", type=int, metavar="n", help="1 (the default) or 2; with --count, any")
    parser.add_argument("--count", type=int, help="study so many of the slowest eigenvalues, not the size")
    parser.add_argument(
        "--rtol",
        type=float,
        help="the least tolerance (default 1e-8; 1e-7 with --count; with jumps 1e-6, or 1e-4 at order 2)",
    )
    parser.add_argument("--degrees", type=int, nargs="+", metavar="DEGREE", help="of the elements")
    parser.add_argument("--max-unknowns", type=int, metavar="COUNT", help="where the series of meshes end")
    options.add_outputs(parser)


def run(args: Namespace) -> None:
    model = options.model(args)
    report(args, lambda: tunedwaves.refine(model, **options.given(args, *options.TARGETS, *_PASSED_ON)))
