"""Follow replicates of an evolution experiment, or of an invasion, from their first day.

VALUES are numbers, or ranges: LOW:HIGH:COUNT in even steps, and LOW:HIGH:COUNT:log in even ratios.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.points import values
from tunedwaves._cli.reporting import report

NAME = "evolve"
_MOST_VALUES = 10**6


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    size = parser.add_argument_group("size").add_mutually_exclusive_group(required=True)
    options.add_dilution(size)
    size.add_argument("--fixed-size", type=float, metavar="N", help="a constant size")
    size.add_argument(
        "--sizes", metavar="FILE", help="a table of time and size, exponential between its rows"
    )
    add = parser.add_argument_group("experiment").add_argument
    add("--times", nargs="+", required=True, metavar="VALUES", help="in generations")
    add("--start", nargs=2, metavar=("FITNESSES", "SHARES"), help="the founders, as in 0,0.05 0.99,0.01")
    add("--replicates", type=int, metavar="COUNT", help="how many populations to run (default 12)")
    add("--seed", type=int, help="of the random numbers (default 0)")
    add("--measured", metavar="FILE", help="as in table:file=FILE,scale=gain, for the picture")
    add("--fineness", type=float, metavar="F", help="2 halves the step and the spacing (default 1)")
    options.add_checkpoint(parser)
    options.add_outputs(parser, "write .csv: the means and each replicate, with a row for each time")


def run(args: Namespace) -> None:
    from tunedwaves._files.specs import parse_series

    model, names = options.model(args), ("fixed_size", "replicates", "seed", "fineness")
    given: dict[str, Any] = options.given(args, *names, *options.CHECKPOINT)
    given |= {
        "times": values("times", " ".join(args.times), _MOST_VALUES),
        "dilution": options.dilution(args),
    }
    if args.sizes is not None:
        given["fixed_size"] = parse_series(args.sizes, "size")
    if args.start is not None:
        given["start"] = [values("start", text, _MOST_VALUES) for text in args.start]
    if args.measured is not None:
        given["measured"] = options.trajectories(args.measured, dilution=given["dilution"])
    options.note_tables(args, *given.values())
    report(args, lambda: tunedwaves.evolve(model, **given))
