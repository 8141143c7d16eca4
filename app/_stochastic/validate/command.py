"""Set the solver and the simulator side by side, and exit with 1 if they disagree."""

from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import report
from tunedwaves._stochastic import options as simulation_options

NAME = "validate"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_target(parser, "speed", "mean_size")
    add = parser.add_argument
    add("--order", type=int, metavar="n", help="the order at which the moments close (default 2)")
    add("--tolerance", type=float, metavar="ERRORS", help="the gap allowed, in standard errors (default 4)")
    simulation_options.add_length(parser)
    add("--fixation-runs", type=int, metavar="COUNT", help="in each fixation experiment; 0 for none")
    options.add_model(parser, "variant-", "a variant whose fixation is compared too")
    simulation_options.add_lattice(parser)
    options.add_outputs(parser)


def run(args: Namespace) -> int:
    model = options.model(args)
    given = simulation_options.given(args, "speed", "mean_size", "order", "tolerance", "fixation_runs")
    given["variant"] = options.second_model(args, "variant-", model)
    return 0 if report(args, lambda: tunedwaves.validate(model, **given)).agrees else 1
