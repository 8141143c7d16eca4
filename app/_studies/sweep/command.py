"""Solve at many speeds, sizes or values of a parameter, and print one CSV table.

VALUES are numbers, with spaces or commas between them, or ranges: LOW:HIGH:COUNT in even steps, and
LOW:HIGH:COUNT:log in even ratios. Speeds and mean sizes together give the growth offsets.
A point that fails is marked, and the status is 1 only if all fail.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.points import add_vary, values, varied
from tunedwaves._cli.reporting import report

NAME = "sweep"
_PASSED_ON = ("order", "rtol", "count", "continuation", "checkpoint", "max_unknowns", "max_points")


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    points = parser.add_argument_group("points")
    for name, about in zip(options.TARGETS, ("speeds", "mean sizes", "fixed sizes"), strict=True):
        flag = f"--{name.replace('_', '-')}"
        points.add_argument(flag, nargs="+", action="extend", metavar="VALUES", help=f"the {about}")
    add_vary(points)
    options.add_accuracy(parser, default_order="1, or 2 with --fixed-size")
    parser.add_argument("--count", type=int, help="also find this many of the slowest decay times")
    parser.add_argument(
        "--no-continuation", dest="continuation", action="store_false", help="solve each point afresh"
    )
    parser.add_argument("--checkpoint", metavar="FILE", help="keep finished points here, and resume from it")
    parser.add_argument("--max-unknowns", type=int, metavar="COUNT", help="the limit on unknowns")
    options.add_outputs(parser)


def run(args: Namespace) -> int:
    model = options.model(args)
    given: dict[str, Any] = options.given(args, *_PASSED_ON) | {"vary": varied(args)}
    for name, words in options.given(args, *options.TARGETS).items():
        given[name] = values(name, " ".join(words), args.max_points)
    if args.out is not None and args.out.lower().endswith(".csv"):
        args.export, args.out = [*args.export, args.out], None
    table = report(args, lambda: tunedwaves.sweep(model, **given), csv=True)
    return 0 if table.solved.any() else 1
