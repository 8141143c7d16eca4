"""Solve at many speeds, sizes or values of a parameter, and print one CSV table.

VALUES are numbers, with spaces or commas between them, or ranges: LOW:HIGH:COUNT in even steps, and
LOW:HIGH:COUNT:log in even ratios. A point that fails is marked, and the status is 1 only if all fail.
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

import numpy as np

import tunedwaves
from tunedwaves._cli import numbers, options
from tunedwaves._cli.reporting import report
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError
from tunedwaves.models.parameters import MAX_POINTS, check_points

NAME = "sweep"
_PASSED_ON = ("order", "rtol", "count", "continuation", "checkpoint", "max_unknowns", "max_points")


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    points = parser.add_argument_group("points")
    target = points.add_mutually_exclusive_group(required=True)
    for name, about in zip(options.TARGETS, ("speeds", "mean sizes", "fixed sizes"), strict=True):
        flag = f"--{name.replace('_', '-')}"
        target.add_argument(flag, nargs="+", action="extend", metavar="VALUES", help=f"the {about}")
    points.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="a parameter of the model, as in rate=1e-7:1e-4:4:log; repeat the option for a grid",
    )
    points.add_argument(
        "--max-points", type=int, default=MAX_POINTS, metavar="COUNT", help="the limit on them (%(default)s)"
    )
    options.add_accuracy(parser, default_order="1, or 2 with --fixed-size")
    parser.add_argument("--count", type=int, help="also find this many of the slowest decay times")
    parser.add_argument(
        "--no-continuation", dest="continuation", action="store_false", help="solve each point afresh"
    )
    parser.add_argument("--checkpoint", metavar="FILE", help="keep finished points here, and resume from it")
    parser.add_argument("--max-unknowns", type=int, metavar="COUNT", help="the limit on unknowns")
    options.add_outputs(parser)


def _range(name: str, word: str, max_points: int) -> list[float]:
    parts = word.split(":")
    try:
        if len(parts) == 1:
            return [numbers.number(word)]
        low, high, count = numbers.number(parts[0]), numbers.number(parts[1]), numbers.whole_number(parts[2])
        if parts[3:] not in ([], ["log"]) or count < 2:
            raise ValueError
    except (ArgumentTypeError, ValueError, IndexError):
        raise InputError(
            f"cannot read {word!r} for {name}: give a number, LOW:HIGH:COUNT or LOW:HIGH:COUNT:log, "
            "with a COUNT of 2 or more"
        ) from None
    checks.finite(f"the range of {name}", high - low)
    check_points(count, max_points)
    if parts[3:] and np.sign(low) * np.sign(high) <= 0:
        raise InputError(f"the ends of the logarithmic range {word} must have one sign, and not be 0")
    values = (np.geomspace if parts[3:] else np.linspace)(low, high, count)
    # So that the table says 0.3, not 0.30000000000000004.
    return [float(f"{value:.14g}") for value in values]


def _values(name: str, text: str, max_points: int) -> list[float]:
    return [value for word in numbers.list_items(name, text) for value in _range(name, word, max_points)]


def run(args: Namespace) -> int:
    model = options.model(args)
    given: dict[str, Any] = options.given(args, *_PASSED_ON) | {"vary": {}}
    for name, words in options.given(args, *options.TARGETS).items():
        given[name] = _values(name, " ".join(words), args.max_points)
    for text in args.vary:
        name, equals, values = map(str.strip, text.partition("="))
        name = name.replace("-", "_")
        if not equals or name in given["vary"]:
            raise InputError(f"--vary takes NAME=VALUES, and each name once, not {text!r}")
        given["vary"][name] = _values(name, values, args.max_points)
    if args.out is not None and args.out.lower().endswith(".csv"):
        args.export, args.out = [*args.export, args.out], None
    table = report(args, lambda: tunedwaves.sweep(model, **given), csv=True)
    return 0 if table.solved.any() else 1
