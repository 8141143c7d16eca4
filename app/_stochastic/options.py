"""Options that the simulator's subcommands share."""

from argparse import ArgumentParser, Namespace
from typing import Any

from tunedwaves._cli import options

_SHARED = (
    "replicates",
    "duration",
    "seed",
    "time_step",
    "spacing",
    "extent",
    "max_updates",
    *options.CHECKPOINT,
)


def given(args: Namespace, *own: str) -> dict[str, Any]:
    """The command's `own` options, and those that it added from here."""
    return options.given(args, *own, *(name for name in _SHARED if name in args))


def add_lattice(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("simulator")
    group.add_argument("--seed", type=int, help="of the random numbers (default 0)")
    group.add_argument("--time-step", type=float, metavar="DT", help="the longest step")
    group.add_argument("--spacing", type=float, metavar="DX", help="of the lattice")
    group.add_argument(
        "--extent", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the ends of the lattice"
    )
    group.add_argument(
        "--max-updates",
        type=float,
        metavar="COUNT",
        help="the limit on sites x steps x replicates (default 2e10)",
    )


def add_length(parser: ArgumentParser) -> None:
    parser.add_argument("--replicates", type=int, metavar="COUNT", help="how many populations to run")
    parser.add_argument("--duration", type=float, metavar="TIME", help="of each, after the burn-in")
