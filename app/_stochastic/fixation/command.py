"""Measure by simulation how often a labelled part of the wave fixes."""

from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import report
from tunedwaves._stochastic import options as simulation_options

NAME = "fixation"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_target(parser, "speed", "fixed_size")
    add = parser.add_argument
    add("--order", type=int, metavar="n", help="at which the constraint is tuned (default 1)")
    add("--label", choices=("tip", "uniform"), help="a logistic label (the default), or a share of every bin")
    add("--target", type=float, metavar="P", help="the label's share of the constraint (default 0.5)")
    add("--width", type=float, help="of the logistic label")
    add("--starts", type=int, metavar="COUNT", help="independent populations (default 10)")
    add("--runs", type=int, metavar="COUNT", help="from each start (default 50)")
    add("--threshold", type=float, help="a run ends when the share is this close to 0 or 1 (default 1e-4)")
    options.add_checkpoint(parser)
    options.add_model(parser, "variant-", "the model of the labelled individuals, if it differs")
    simulation_options.add_lattice(parser)
    options.add_outputs(parser)


def run(args: Namespace) -> None:
    model = options.model(args)
    names = ("speed", "fixed_size", "order", "label", "target", "width", "starts", "runs", "threshold")
    given = simulation_options.given(args, *names)
    given["variant"] = options.second_model(args, "variant-", model)
    report(args, lambda: tunedwaves.fixation(model, **given))
