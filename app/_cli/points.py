"""Options that take many values: numbers, and ranges LOW:HIGH:COUNT or LOW:HIGH:COUNT:log."""

from argparse import ArgumentTypeError, Namespace, _ActionsContainer

import numpy as np

from tunedwaves._cli import numbers
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError
from tunedwaves.models.parameters import MAX_POINTS, check_points


def add_vary(group: _ActionsContainer) -> None:
    """--vary and --max-points. Read the first with `varied`."""
    group.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="a parameter of the model, as in rate=1e-7:1e-4:4:log; repeat the option for a grid",
    )
    group.add_argument(
        "--max-points", type=int, default=MAX_POINTS, metavar="COUNT", help="the limit on them (%(default)s)"
    )


def _range(name: str, word: str, max_points: int) -> list[float]:
    parts = word.split(":")
    try:
        if len(parts) == 1:
            return [numbers.number(word)]
        low, high, count = numbers.number(parts[0]), numbers.number(parts[1]), numbers.whole_number(parts[2])
        if parts[3:] not in ([], ["log"]) or count < 2:
            raise ValueError
    except (ArgumentTypeError, ValueError, IndexError):
        raise InputError(
            f"cannot read {word!r} for {name}: give a number, LOW:HIGH:COUNT or LOW:HIGH:COUNT:log, "
            "with a COUNT of 2 or more"
        ) from None
    checks.finite(f"the range of {name}", high - low)
    check_points(count, max_points)
    if parts[3:] and np.sign(low) * np.sign(high) <= 0:
        raise InputError(f"the ends of the logarithmic range {word} must have one sign, and not be 0")
    values = (np.geomspace if parts[3:] else np.linspace)(low, high, count)
    # So that the table says 0.3, not 0.30000000000000004.
    return [float(f"{value:.14g}") for value in values]


def values(name: str, text: str, max_points: int) -> list[float]:
    return [value for word in numbers.list_items(name, text) for value in _range(name, word, max_points)]


def varied(args: Namespace) -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    for text in args.vary:
        name, equals, words = map(str.strip, text.partition("="))
        name = name.replace("-", "_")
        if not equals or name in found:
            raise InputError(f"--vary takes NAME=VALUES, and each name once, not {text!r}")
        found[name] = values(name, words, args.max_points)
    return found
