"""Draw a saved result."""

from argparse import ArgumentParser, Namespace

import tunedwaves
from tunedwaves._cli import options
from tunedwaves._cli.reporting import on_first_rank
from tunedwaves._runtime.paths import as_path

NAME = "plot"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_saved_result(parser)
    parser.add_argument(
        "--out", "--plot", metavar="FILE.png", help="the picture: .png, .pdf or .svg (default: FILE.png)"
    )


def _plot(args: Namespace) -> None:
    result = tunedwaves.load(args.file, **options.given(args, "max_megabytes"))
    picture = args.out or as_path(args.file).with_suffix(".png")
    result.plot(picture)
    print(f"Wrote {picture}")


def run(args: Namespace) -> None:
    on_first_rank(lambda: _plot(args))
