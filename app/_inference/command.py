"""Infer rates and effects from fitness trajectories, mutation counts or steady measurements.

The model's values of the free parameters are ignored.
"""

import inspect
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import report
from tunedwaves.models.errors import InputError
from tunedwaves.models.experiments import SerialDilution

if TYPE_CHECKING:
    from tunedwaves._inference.data import Measurement

NAME = "infer"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    add = (group := parser.add_argument_group("data")).add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--data", **many, metavar="TABLE", help="trajectories: FILE, or table:file=FILE,scale=...; repeatable"
    )
    add("--scale", help="what fitness means in the tables: gain, relative, per_cycle or malthusian")
    add("--noise", type=float, metavar="SE", help="of one assay (default: from the repeats, or fitted)")
    add(
        "--measurement",
        **many,
        metavar="NAME=VALUE:SE,...",
        help="of a steady population, as in fixed_size=1e7,speed=2e-5:1e-6,pair_time=1400:50; repeatable",
    )
    size = group.add_mutually_exclusive_group()
    size.add_argument("--fixed-size", type=float, metavar="N", help="for all data that state none")
    options.add_dilution(size)
    add = parser.add_argument_group("fit").add_argument
    add(
        "--free",
        **many,
        required=True,
        metavar="NAME=LOW:HIGH",
        help="or NAME=lognorm(s=1,scale=0.01); repeatable",
    )
    add("--forecast", type=float, nargs="+", metavar="TIME", help="predict the trajectories at these times")
    add("--effort", type=float, help="multiplies the replicates that are simulated (default 1)")
    add("--seed", type=int, help="(default 0)")
    add("--checkpoint", metavar="FILE", help="resume from this file after a kill")
    options.add_outputs(parser, "write the samples: .csv, or .nc for ArviZ")


def _numbers(text: str) -> Any:
    from tunedwaves._files.specs import from_text

    parts = [from_text(part) for part in text.replace("+-", ":").replace("±", ":").split(":")]
    return parts[0] if len(parts) == 1 else parts


def _measurement(text: str, fixed_size: float | None, dilution: SerialDilution | None) -> "Measurement":
    from tunedwaves._files.specs import known_keys, settings_in
    from tunedwaves._inference.data import Measurement

    known = [name for name in inspect.signature(Measurement).parameters if name != "dilution"]
    given = {
        name: _numbers(value) for name, value in known_keys(settings_in(text), known, "a measurement").items()
    }
    size: dict[str, Any] = {} if "fixed_size" in given else {"fixed_size": fixed_size, "dilution": dilution}
    return Measurement(**size | given)


def _free(texts: list[str]) -> dict[str, Any]:
    from tunedwaves._files.specs import parse_law, settings_in

    pairs = [(name.strip().replace("-", "_"), value) for text in texts for name, value in settings_in(text)]
    if len(dict(pairs)) < len(pairs):
        raise InputError("--free names a parameter twice")
    return {name: parse_law(value) if "(" in value else _numbers(value) for name, value in pairs}


def run(args: Namespace) -> None:
    from tunedwaves._inference.result import check_export

    model, dilution = options.model(args), options.dilution(args)
    shared = options.given(args, "scale", "noise", "fixed_size") | {"dilution": dilution}
    data: list[Any] = [options.trajectories(text, **shared) for text in args.data]
    data += [_measurement(text, args.fixed_size, dilution) for text in args.measurement]
    if not data:
        raise InputError("give --data or --measurement")
    options.note_tables(args, *data)
    given, free = options.given(args, "forecast", "effort", "seed", "checkpoint"), _free(args.free)
    args.check_export = check_export
    report(args, lambda: tunedwaves.infer(model, data, free=free, **given))
