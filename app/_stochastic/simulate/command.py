"""Run the stochastic process itself, at a speed or at a fixed size."""

from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.numbers import number_or_none
from tunedwaves._cli.reporting import report
from tunedwaves._stochastic import options as simulation_options

NAME = "simulate"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_target(parser, "speed", "fixed_size")
    parser.add_argument("--order", type=int, metavar="n", help="at which the constraint is tuned (default 1)")
    simulation_options.add_length(parser)
    parser.add_argument("--burn-in", type=float, metavar="TIME", help="the time that is discarded first")
    parser.add_argument("--record-every", type=float, metavar="TIME", help="keep traces at this interval")
    parser.add_argument("--control", metavar="G|FILE", help="gamma, or a table of it; needs --duration")
    parser.add_argument(
        "--fraction",
        dest="fractions",
        action="append",
        type=float,
        metavar="SHARE",
        help="label this share of the population at time 0; repeat the option for more labels",
    )
    options.add_checkpoint(parser)
    options.add_model(parser, "variant-", "the model of the labelled individuals, if it differs")
    simulation_options.add_lattice(parser)
    options.add_outputs(parser)


def run(args: Namespace) -> None:
    from tunedwaves._files.specs import parse_series

    model = options.model(args)
    names = ("speed", "fixed_size", "order", "burn_in", "record_every", "fractions")
    given = simulation_options.given(args, *names)
    given["types"] = options.second_model(args, "variant-", model)
    if args.control is not None:
        number = number_or_none(args.control)
        given["control"] = parse_series(args.control, "control") if number is None else number
    options.note_tables(args, given)
    report(args, lambda: tunedwaves.simulate(model, **given))
