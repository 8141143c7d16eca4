"""Options that subcommands share. Each `add_` function has the options that another here reads back."""

import inspect
from argparse import ArgumentParser, Namespace
from dataclasses import fields, replace
from typing import Any

import tunedwaves
from tunedwaves._results.content import accounts_in
from tunedwaves.models.errors import InputError
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.model import Model

CHECKPOINT = ("checkpoint", "checkpoint_seconds")
TARGETS = ("speed", "mean_size", "fixed_size")
# The option for each field of Model.
_PARTS: dict[str, dict[str, Any]] = {
    "growth": {
        "help": "linear (the default), step:s=S, logistic:s=S,width=W, optimum:height=H,width=W, "
        "table:x=A,B,g=C,D or table:file=FILE"
    },
    "kernel": {
        "action": "append",
        "help": "diffusion:D=1, drift:velocity=V, staircase:rate=U,effect=S, exponential:rate=U,mean=S, "
        "gamma:rate=U,mean=S,shape=K, histogram:edges=A,B,C,rates=U,V, "
        "distribution:rate=U,law=lognorm,s=W,scale=S,sign=-1, table:file=FILE or "
        "modulated:kernel=(KERNEL),factor=FILE; repeat the option to add kernels",
    },
    "offspring_variance": {"type": float, "metavar": "B", "help": "2 (the default), or 1 for Wright-Fisher"},
    "epistasis": {"help": "diminishing-returns:strength=G, or none"},
    "recombination": {
        "help": "crossover:map_length=R, outcrossing:rate=P, gene-conversion:rate=P,tract=L, or none"
    },
}


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that the user gave, so that each default stands once, in the verb."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def add_model(parser: ArgumentParser, prefix: str = "", title: str = "model") -> None:
    """With a prefix such as "variant-", these are the options of a second model."""
    group = parser.add_argument_group(title)
    group.add_argument(
        f"--{prefix}model", metavar="FILE.toml", help="a whole model; the options below replace its parts"
    )
    for field in fields(Model):
        flag = field.name.replace("_", "-")
        about: dict[str, Any] = {"metavar": field.name.upper()} | _PARTS[field.name]
        group.add_argument(f"--{prefix}{flag}", **about | {"help": f"as for --{flag}"} if prefix else about)


def add_dilution(group: Any) -> None:
    """--dilution, to a parser or one of its groups. Read it with `dilution(args)`."""
    group.add_argument("--dilution", metavar="final_size=N,factor=D", help="a serial dilution")


def dilution(args: Namespace) -> SerialDilution | None:
    from tunedwaves._files.specs import parse

    return None if args.dilution is None else parse(SerialDilution, args.dilution)


def note_tables(args: Namespace, *inputs: object) -> None:
    """Keep the accounts of the tables behind these inputs, for `report` to print."""
    args.accounts = tuple(dict.fromkeys(getattr(args, "accounts", ()) + accounts_in(*inputs)))


def _model_parts(args: Namespace, prefix: str) -> tuple[Model | None, dict[str, Any]]:
    from tunedwaves._files.model_files import read_model
    from tunedwaves._files.specs import parse_field

    start = prefix.replace("-", "_")
    texts = {field.name: getattr(args, start + field.name) for field in fields(Model)}
    whole = None if (file := getattr(args, f"{start}model")) is None else read_model(file)
    return whole, {name: parse_field(name, text) for name, text in texts.items() if text is not None}


def model(args: Namespace) -> Model:
    whole, parts = _model_parts(args, "")
    if whole is None and "kernel" not in parts:
        raise InputError("give a model: --kernel (such as --kernel diffusion:D=1) or --model FILE.toml")
    found = Model(**parts) if whole is None else replace(whole, **parts)
    note_tables(args, found)
    return found


def second_model(args: Namespace, prefix: str, first: Model) -> Model | None:
    """The model of the options with this prefix, if any. What they leave out is as in `first`."""
    whole, parts = _model_parts(args, prefix)
    found = replace(whole or first, **parts) if whole or parts else None
    note_tables(args, found)
    return found


def add_target(parser: ArgumentParser, *names: str, required: bool = True, together: bool = False) -> None:
    """--speed, --mean-size and --fixed-size, or those named. Read them with `given(args, *TARGETS)`.

    If two may stand `together`, the verb itself judges which were given.
    """
    helps = {
        "speed": "the speed of the wave",
        "mean_size": "the mean population size of a tuned wave",
        "fixed_size": "the size of a population that is held constant",
    }
    group = parser.add_argument_group("which wave")
    if not together:
        group = group.add_mutually_exclusive_group(required=required)
    else:
        helps["mean_size"] += "; with --speed too, finds the growth offset that it needs"
    for name in names or TARGETS:
        metavar = "V" if name == "speed" else "N"
        group.add_argument(f"--{name.replace('_', '-')}", type=float, metavar=metavar, help=helps[name])


def add_accuracy(parser: ArgumentParser, default_order: str = "1") -> None:
    """--order and --rtol. Read them with `given(args, "order", "rtol")`."""
    parser.add_argument(
        "--order",
        type=int,
        metavar="n",
        help=f"the order at which the moments close (default {default_order})",
    )
    parser.add_argument("--rtol", type=float, help="the relative error allowed (default 1e-6)")


def add_saved_result(parser: ArgumentParser) -> None:
    """Read them with `tunedwaves.load(args.file, **given(args, "max_megabytes"))`."""
    parser.add_argument("file", metavar="FILE.nc", help="a result saved with --out or save()")
    parser.add_argument("--max-megabytes", type=float, metavar="MB", help="the limit on its size (2000)")


def add_outputs(parser: ArgumentParser, exports: str | None = None) -> None:
    """The options that `reporting.report` obeys. `exports` is the help of a verb with other formats."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object instead of a table")
    group.add_argument("--out", metavar="FILE.nc", help="save the whole result")
    group.add_argument(
        "--plot", action="append", default=[], metavar="FILE.png", help="draw it: .png, .pdf or .svg"
    )
    group.add_argument(
        "--export",
        action="append",
        default=[],
        metavar="FILE.csv",
        help=exports or "write its fields: .csv, .xuc or .txt (columns x u c), or .bp (ParaView)",
    )


def add_checkpoint(parser: ArgumentParser) -> None:
    """Read them with `options.given(args, *CHECKPOINT)`."""
    parser.add_argument("--checkpoint", metavar="FILE", help="keep the state here, and resume from it")
    parser.add_argument("--checkpoint-seconds", type=float, metavar="S", help="how often (default 60)")


def trajectories(text: str, **defaults: Any) -> Any:
    """A file, or `table:file=FILE,...`. What it does not state is taken from the `defaults`."""
    from tunedwaves._files.specs import from_texts, known_keys, table_settings
    from tunedwaves._files.tables.reader import OPTIONS

    own = [
        name
        for name in inspect.signature(tunedwaves.read_trajectories).parameters
        if name not in ("options", "dilution")
    ]
    settings = from_texts(known_keys(table_settings(text), [*own, *OPTIONS], "a table of trajectories"))
    if "file" not in settings:
        raise InputError("a table of trajectories needs file")
    defaults |= {"dilution": None} if "fixed_size" in settings else {}
    return tunedwaves.read_trajectories(**defaults | settings)
