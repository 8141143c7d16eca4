"""The options that `transient` and `diversity` share."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from tunedwaves._cli import options
from tunedwaves._cli.numbers import number_or_none
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError

_READING = ("time_column", "control_column", "separator", "decimal", "skip_rows")


def add_schedule(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("times")
    when = group.add_mutually_exclusive_group(required=True)
    when.add_argument(
        "--times", type=float, nargs="+", metavar="T", help="the times to report; the first is the start"
    )
    when.add_argument("--duration", type=float, metavar="T", help="report at even times from 0 to this one")
    group.add_argument("--points", type=int, metavar="COUNT", help="how many, with --duration (default 21)")
    group.add_argument(
        "--final-time", type=float, metavar="T", help="where w is steady (default: the last time)"
    )
    group = parser.add_argument_group(
        "parameters: each a number, or a table against time as FILE or table:file=FILE,OPTION=..."
    )
    group.add_argument("--speed", required=True, metavar="V|FILE", help="the speed of the frame")
    group.add_argument(
        "--control", metavar="G|FILE", help="gamma, which is added to every growth rate (default 0)"
    )
    group.add_argument("--control-shape", metavar="FILE", help="a table against x, which multiplies gamma")
    group.add_argument("--rate-factor", metavar="F|FILE", help="multiplies the kernel's rates (default 1)")
    group = parser.add_argument_group("reading the table of the control (found automatically by default)")
    group.add_argument("--time-column", metavar="NAME|NUMBER", help="the column of the times")
    group.add_argument("--control-column", metavar="NAME|NUMBER", help="the column of gamma")
    group.add_argument("--separator", help="what stands between columns")
    group.add_argument("--decimal", help="the decimal mark")
    group.add_argument("--skip-rows", type=int, metavar="COUNT", help="lines to skip at the top")
    parser.add_argument(
        "--start", metavar="FILE", help="a table of x and density, in place of the steady wave"
    )
    parser.add_argument("--max-unknowns", type=int, metavar="COUNT", help="the limit on unknowns")


def schedule(args: Namespace) -> dict[str, Any]:
    """The keyword arguments of the verb."""
    from tunedwaves._files.specs import parse_series
    from tunedwaves._time.schedule import as_field
    from tunedwaves.fem.time.samples import value_at

    found = options.given(args, "times", "final_time", "order", "rtol", "max_unknowns")
    if args.duration is not None:
        count = checks.whole("--points", 21 if args.points is None else args.points, 2, 10_000)
        found["times"] = np.linspace(0, checks.positive("--duration", args.duration), count)
    elif args.points is not None:
        raise InputError("--points goes with --duration")
    reading = options.given(args, *_READING)
    if reading and (args.control is None or number_or_none(args.control) is not None):
        raise InputError(f"--{next(iter(reading)).replace('_', '-')} needs --control FILE")
    for name, text in options.given(
        args, "speed", "control", "rate_factor", "start", "control_shape"
    ).items():
        what = "factor" if name == "control_shape" else name
        number = None if what in ("start", "factor") else number_or_none(text)
        found[name] = (
            parse_series(text, what, **reading if name == "control" else {}) if number is None else number
        )
    options.note_tables(args, found)
    if "control_shape" in found:
        shape, level = (
            as_field(name, found.pop(name, 1.0), np.zeros(1)) for name in ("control_shape", "control")
        )
        found["control"] = lambda x, t: shape(x) * value_at(level, t)
    return found
