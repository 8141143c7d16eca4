"""Predict a real population of fixed size: its speed, its diversity, and the fate of a mutation.

VALUES are numbers, or ranges: LOW:HIGH:COUNT in even steps, and LOW:HIGH:COUNT:log in even ratios.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.fates import Newcomers, add_fates, formulas
from tunedwaves._cli.points import add_vary, values, varied
from tunedwaves._cli.reporting import report
from tunedwaves._populations.dilution import diluted
from tunedwaves.models import checks

NAME = "predict"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    group = parser.add_argument_group("population")
    size = group.add_mutually_exclusive_group(required=True)
    size.add_argument("--fixed-size", nargs="+", action="extend", metavar="VALUES", help="one size or many")
    options.add_dilution(size)
    add_vary(group)
    group.add_argument("--neutral-rate", type=float, metavar="RATE", help="give the diversity at this rate")
    add_fates(parser)
    how = parser.add_argument_group("method")
    how.add_argument("--method", help="theory, simulation, or auto (the default), which simulates if it must")
    how.add_argument("--seed", type=int, help="of a simulation (default 0)")
    how.add_argument("--max-updates", type=float, metavar="COUNT", help="the limit on its classes × steps")
    options.add_outputs(parser)


def run(args: Namespace) -> int:
    model = diluted(options.model(args), args.fixed_size, options.dilution(args))
    newcomers = Newcomers.of(args, model)
    given: dict[str, Any] = options.given(args, "method", "seed", "max_updates", "max_points") | {
        "vary": varied(args),
        "dilution": options.dilution(args),
    }
    if args.fixed_size is not None:
        sizes = values("fixed_size", " ".join(args.fixed_size), args.max_points)
        given["fixed_size"] = sizes[0] if len(sizes) == 1 else sizes
    if args.neutral_rate is not None:
        checks.amount("--neutral-rate", args.neutral_rate)
    if args.out is not None and args.out.lower().endswith(".csv"):
        args.export, args.out = [*args.export, args.out], None

    def more(result: tunedwaves.Prediction) -> dict[str, Any]:
        found, errors = newcomers.fates(result)
        if newcomers.variant is not None:
            found["relative_fixation_method"] = result.relative_fixation_method(
                newcomers.variant, newcomers.cost
            )
        if args.neutral_rate is not None:
            found = {"diversity": result.diversity(args.neutral_rate)} | found
            errors["diversity"] = result.diversity_error(args.neutral_rate)
        if not (result._many or model.recombination) and (model.kernel._jumps or model.kernel._diffusion):
            found |= formulas(result.model, result.fixed_size)
        return found | {"errors": result.errors | errors}

    result = report(args, lambda: tunedwaves.predict(model, **given), more)
    return int(bool(np.isnan(result.speed).all()))
