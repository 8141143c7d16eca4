"""Trace the trees and site frequencies of samples from a population of fixed size."""

from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import report

NAME = "genealogies"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_target(parser, "fixed_size", required=False)
    options.add_dilution(parser)
    add = parser.add_argument
    add("--samples", type=int, metavar="COUNT", help="the individuals in each tree (default 20)")
    add(
        "--rtol",
        type=float,
        help="the relative standard error at which to stop (default 0.02; with recombination 0.03)",
    )
    add("--trees", type=int, metavar="COUNT", help="how many trees to draw, in place of --rtol")
    add(
        "--keep",
        type=int,
        metavar="COUNT",
        help="how many to keep whole (default 100, or up to 1000 of --trees)",
    )
    add("--neutral-rate", type=float, metavar="U", help="neutral mutations per genome and generation")
    add("--sequence-length", type=float, metavar="L", help="of the exported tree sequences (default 1)")
    add("--seed", type=int, help="of the random numbers (default 0)")
    add(
        "--max-updates",
        type=float,
        metavar="COUNT",
        help="the limit on the work (default 2e10, four minutes; without --rtol or --trees, half a minute)",
    )
    options.add_checkpoint(parser)
    options.add_outputs(
        parser,
        "write .csv, .fs (the spectrum, for dadi and moments), .trees (the first tree, for tskit) or .vcf "
        "(neutral mutations on it); with {} in the name, every kept tree",
    )


def run(args: Namespace) -> None:
    from tunedwaves._populations.genealogies.formats import check_exportable

    model, args.check_export = options.model(args), check_exportable
    names = ("fixed_size", "samples", "rtol", "trees", "keep", "neutral_rate", "sequence_length", "seed")
    given = options.given(args, *names, "max_updates", *options.CHECKPOINT)
    report(args, lambda: tunedwaves.genealogies(model, dilution=options.dilution(args), **given))
