"""Follow labelled neutral subpopulations, and the decay of their heterozygosity."""

from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import report
from tunedwaves._time import options as schedules

NAME = "diversity"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_accuracy(parser, default_order="2")
    schedules.add_schedule(parser)
    group = parser.add_argument_group("labels (equal shares by default)").add_mutually_exclusive_group()
    group.add_argument("--labels", type=float, nargs="+", metavar="SHARE", help="shares that add up to 1")
    group.add_argument(
        "--split", type=float, nargs="+", metavar="X", help="positions that cut the population into labels"
    )
    options.add_outputs(parser)


def run(args: Namespace) -> None:
    model, given = options.model(args), schedules.schedule(args) | options.given(args, "labels", "split")
    report(args, lambda: tunedwaves.diversity(model, **given))
