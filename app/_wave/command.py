"""Solve a steady wave: w, the mean density and size, and from order 2 their fluctuations."""

from argparse import ArgumentParser, Namespace
from typing import Any

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import report
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError
from tunedwaves.solvers.mesh_options import AUTOMATIC

NAME = "solve"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_target(parser)
    options.add_accuracy(parser, default_order="1, or 2 with --fixed-size")
    fates = parser.add_argument_group("fates, relative to a neutral mutant")
    fates.add_argument(
        "--effect", type=float, action="append", help="how often a mutation of this effect fixes"
    )
    fates.add_argument("--cost", type=float, help="a direct cost to the growth rate of the variant")
    fates.add_argument(
        "--neutral-cost", action="store_true", help="find the cost that makes the variant neutral"
    )
    options.add_model(parser, "variant-", "a variant, such as a mutator; what is left out is as in the model")
    mesh = parser.add_argument_group("mesh (chosen automatically by default)")
    ends: Any = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
    mesh.add_argument("--window", **ends, help="a range of x on which w and the density must be accurate too")
    mesh.add_argument("--domain", **ends, help="the ends of the mesh")
    mesh.add_argument("--mesh", type=float, nargs="+", metavar="X", help="the vertices of a fixed mesh")
    mesh.add_argument("--degree", type=int, help="the degree of the elements")
    mesh.add_argument("--min-unknowns", type=int, metavar="COUNT", help="refine to at least this many")
    mesh.add_argument("--max-unknowns", type=int, metavar="COUNT", help="the limit on unknowns")
    options.add_outputs(parser)


def run(args: Namespace) -> None:
    model = options.model(args)
    variant = options.second_model(args, "variant-", model)
    if variant is None and (args.cost is not None or args.neutral_cost):
        raise InputError("--cost and --neutral-cost need a variant, such as --variant-kernel")
    effects = checks.finite_array("--effect", args.effect or []).tolist()
    cost = checks.finite("--cost", args.cost or 0.0)

    def fates(wave: tunedwaves.Wave) -> dict[str, Any]:
        errors: dict[str, Any] = {}
        found: dict[str, Any] = {}
        if args.fixed_size is not None:
            for name, formula in tunedwaves.speed_formulas(model, fixed_size=args.fixed_size).items():
                found.setdefault("formula" if formula.in_range else "formula_out_of_range", {})[name] = (
                    formula.speed
                )
        if effects:
            found["relative_fixation_by_effect"] = {
                repr(each): wave.relative_fixation(each) for each in effects
            }
            errors["relative_fixation_by_effect"] = {
                repr(each): wave.relative_fixation_error(each) for each in effects
            }
        if variant is not None:
            errors["relative_fixation"] = wave.relative_fixation_error(variant, cost)
            found["relative_fixation"] = wave.relative_fixation(variant, cost)
            if args.neutral_cost:
                found["neutral_cost"] = wave.neutral_cost(variant)
        return found | {"errors": wave.errors | errors} if errors else found

    given = options.given(args, *options.TARGETS, "order", "rtol", *vars(AUTOMATIC))
    report(args, lambda: tunedwaves.solve(model, **given), fates)
