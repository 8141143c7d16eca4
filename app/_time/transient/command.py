"""Follow a wave in time, under a changing control, speed or mutation rate, or with a variant."""

from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import report
from tunedwaves._time import options as schedules
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError

NAME = "transient"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_accuracy(parser)
    schedules.add_schedule(parser)
    parser.add_argument(
        "--bins", type=float, nargs="+", metavar="X", help="edges of the bins for the moments of order 2"
    )
    options.add_model(parser, "variant-", "a variant, such as a mutator; what is left out is as in the model")
    group = parser.add_argument_group("the variant's start and cost")
    group.add_argument(
        "--variant-share", type=float, metavar="F", help="its share of the population at the start"
    )
    group.add_argument("--cost", type=float, help="a direct cost to its growth rate")
    options.add_outputs(parser)


def run(args: Namespace) -> None:
    model, given = options.model(args), schedules.schedule(args) | options.given(args, "bins")
    variant = options.second_model(args, "variant-", model)
    if args.variant_share is not None:
        share = checks.finite("--variant-share", args.variant_share)
        if not 0 < share < 1:
            raise InputError(f"--variant-share must be above 0 and below 1, not {share:g}")
        shares = {"resident": 1 - share, "variant": share}
        if "start" in given:
            x, density = given["start"]
            given["start"] = {name: (x, part * density) for name, part in shares.items()}
        given = {
            "start": shares,
            "variants": {"variant": variant or model},
            "costs": {"variant": args.cost or 0.0},
        } | given
    elif variant is not None or args.cost is not None:
        raise InputError("a variant needs its share at the start, such as --variant-share 0.01")
    report(args, lambda: tunedwaves.transient(model, **given))
