"""Solve a steady wave: w, the mean density and size, and from order 2 their fluctuations."""

from argparse import ArgumentParser, Namespace
from typing import Any

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.fates import Newcomers, add_fates, formulas
from tunedwaves._cli.reporting import report
from tunedwaves._results.saved.exports import check_exportable
from tunedwaves.solvers.mesh_options import AUTOMATIC

NAME = "solve"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_target(parser, together=True)
    options.add_accuracy(parser, default_order="1, or 2 with --fixed-size")
    fates = add_fates(parser)
    fates.add_argument(
        "--neutral-cost", action="store_true", help="find the cost that makes the variant neutral"
    )
    mesh = parser.add_argument_group("mesh (chosen automatically by default)")
    ends: Any = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
    mesh.add_argument("--window", **ends, help="a range of x on which w and the density must be accurate too")
    mesh.add_argument("--domain", **ends, help="the ends of the mesh")
    mesh.add_argument("--mesh", type=float, nargs="+", metavar="X", help="the vertices of a fixed mesh")
    mesh.add_argument("--degree", type=int, help="the degree of the elements")
    mesh.add_argument("--min-unknowns", type=int, metavar="COUNT", help="refine to at least this many")
    mesh.add_argument("--max-unknowns", type=int, metavar="COUNT", help="the limit on unknowns")
    options.add_outputs(
        parser,
        "write its fields: .csv, .xuc or .txt (columns x u c), or for ParaView .bp (a grid), or .vtu or "
        ".pvtu (the mesh, with error indicators)",
    )


def run(args: Namespace) -> None:
    model, args.check_export = options.model(args), check_exportable
    newcomers = Newcomers.of(args, model)

    def fates(wave: tunedwaves.Wave) -> dict[str, Any]:
        found, errors = newcomers.fates(wave)
        if args.fixed_size is not None:
            found = formulas(model, args.fixed_size) | found
        if newcomers.variant is not None and args.neutral_cost:
            found["neutral_cost"] = wave.neutral_cost(newcomers.variant)
        return found | {"errors": wave.errors | errors} if errors else found

    given = options.given(args, *options.TARGETS, "order", "rtol", *vars(AUTOMATIC))
    report(args, lambda: tunedwaves.solve(model, **given), fates)
