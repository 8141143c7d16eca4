"""Show how a table is read, with a picture of what it holds. Nothing is solved.

FILE is a table of effects, a table against time (see --as), or a model file, whose tables are then shown.
"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from tunedwaves._cli import options
from tunedwaves._cli.reporting import on_first_rank
from tunedwaves._results import display
from tunedwaves.models.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tunedwaves._files.tables.series import Series
    from tunedwaves.models.kernels import Kernel

NAME = "inspect"
_EFFECTS = "effects"
_SETTINGS = {
    "effect_column": "its name, or its number from 1",
    "rate_column": "likewise, or none if all rows weigh the same",
    "edge_columns": "the two edges of each bin, as FROM,TO",
    "total_rate": "the rate of all rows together",
    "time_scale": "how many of the file's time units make one of the model's",
    "relative_fitness": "true (ln W), linear (W - 1) or false",
    "lethal": "true counts a relative fitness of 0 or less as lethal",
    "sign": "-1 for costs",
    "effect_unit": "what each effect is multiplied by, or log10",
    "rate_unit": "likewise for the rates",
    "time_column": "of a table against time",
    "control_column": "of a table of the control",
    "where": "the rows to keep, as COLUMN=VALUE,VALUE or COLUMN=FROM..TO; it may be repeated",
    "exclude": "the rows to drop, likewise",
    "sheet": "of a workbook: its name, or its number from 1",
    "missing": "skip leaves out the rows that lack a value",
    "header": "true, false, or the number of its line",
    "lines": "those that hold data, such as 2-40,45-",
    "comments": "data or skip, for rows that start like a comment",
    "separator": "comma, semicolon, tab, space or bar",
    "decimal": "point or comma",
    "skip_rows": "lines to pass over at the top",
    "max_rows": "the limit on rows",
    "max_megabytes": "the limit on the size",
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a file, - for standard input, or table:file=FILE,... as for --kernel")
    kinds = (_EFFECTS, "control", "speed", "rate-factor", "start", "growth", "factor")
    add("--as", dest="what", choices=kinds, help="what it holds (default: effects, or else a control)")
    add("--plot", metavar="FILE.png", help="draw it too: .png, .pdf or .svg")
    add("--json", action="store_true", help="print one JSON object instead")
    add_settings(parser, _SETTINGS)


def add_settings(parser: ArgumentParser, settings: dict[str, str]) -> None:
    group = parser.add_argument_group("how to read the table (found automatically by default)")
    for name, about in settings.items():
        action = "append" if name in ("where", "exclude") else "store"
        flag, word = name.replace("_", "-"), name.rpartition("_")[2].upper()
        group.add_argument(f"--{flag}", action=action, metavar=word, help=about)


def _read(args: Namespace) -> tuple[list["Kernel | Series"], tuple[str, str], str]:
    """What the file holds, the names of the picture's axes, and any note."""
    from tunedwaves._files.model_files import read_model
    from tunedwaves._files.specs import parse_kernels, parse_series, table_settings
    from tunedwaves._files.tables.effects import NoEffects
    from tunedwaves._files.tables.series import QUANTITIES
    from tunedwaves._files.tables.weights import NoTotalRate

    given = options.given(args, *_SETTINGS)
    if args.file.lower().endswith(".toml"):
        tables: list[Any] = [part for part in read_model(args.file).kernel._parts if part.account]
        if given or args.what or not tables:
            raise InputError(f"{args.file} " + ("holds its own options" if tables else "names no table"))
        return tables, ("effect", "rate"), ""

    def series(what: str) -> tuple[list["Kernel | Series"], tuple[str, str], str]:
        across, along = (quantity.role for quantity in QUANTITIES[what])
        return [parse_series(args.file, what, **given)], (across, along), ""

    what = args.what or ("control" if args.time_column or args.control_column else _EFFECTS)
    if what != _EFFECTS:
        return series(what.replace("-", "_"))
    spec = dict(table_settings(args.file)) | given | {"type": "table"}
    try:
        return [parse_kernels(spec)], ("effect", "rate"), ""
    except NoTotalRate:
        note = "The table does not say how often mutations occur. Shares are shown; a solve needs total_rate."
        return [parse_kernels(spec | {"total_rate": 1})], ("effect", "share"), note
    except NoEffects as error:
        if args.what is None and error.has_time:
            return series("control")
        raise


def run(args: Namespace) -> None:
    from tunedwaves._files.tables import picture

    found, names, note = _read(args)

    def draw(figure: "Figure") -> None:
        from tunedwaves._results.style import panels

        for axes, each in zip(panels(figure, len(found)), found, strict=True):
            picture.draw(axes, each, names)

    def deliver() -> None:
        if args.plot is not None:
            from tunedwaves._results.style import render

            render(draw, args.plot)
        if args.json:
            tables = [{"account": each.account} | picture.as_columns(each, names) for each in found]
            print(display.strict_json({"tables": tables, "notes": [note] * bool(note)}))
            return
        print("\n\n".join(f"{each.account}\n\n{picture.as_text(each, names)}" for each in found))
        print(f"Note: {note}\n" * bool(note), end="")

    on_first_rank(deliver)
