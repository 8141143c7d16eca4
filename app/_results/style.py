"""One look for every picture. Nothing here touches pyplot, or changes matplotlib's settings for good."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import AutoLocator

from tunedwaves._results.display import printable
from tunedwaves._runtime.paths import PathLike, as_path, atomic_write
from tunedwaves.models.errors import InputError

# The palette of Okabe and Ito, which stays distinct in each kind of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#777777"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

_PANEL_INCHES = 4.4, 3.4
_SETTINGS: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "axes.titlesize": "medium",
    "font.size": 10,
    "image.cmap": SEQUENTIAL,
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "savefig.dpi": 200,
}


class _Picture(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    # The user's axes, which stand in for the first panels.
    lent: Sequence[Axes | None] = ()

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def panels(figure: Figure, count: int, columns: int | None = None) -> list[Axes]:
    """Size the figure for `count` panels, and give them in reading order."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = -(-count // columns)
    figure.set_size_inches(_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
    lent = dict(enumerate(figure.lent)) if isinstance(figure, _Picture) else {}
    return [lent.get(index) or figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def literal(text: str) -> str:
    """The user's text for a picture: not read as mathematics, and without what an SVG file cannot hold."""
    return printable(text).replace("$", r"\$")


def legend_of_lines(axes: Axes) -> None:
    """Of all lines. Left to find them itself, matplotlib drops those whose labels start with `_`."""
    axes.legend(handles=list(axes.lines))


def picture_format(path: PathLike) -> str:
    suffix = as_path(path).suffix.lower().removeprefix(".")
    # The format pgf would need LaTeX.
    if suffix == "pgf" or suffix not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot tell the picture format of {path}: end its name in .png, .pdf or .svg")
    return suffix


def _space_ticks(panels: Sequence[Axes]) -> None:
    """matplotlib leaves room for about four digits, so that labels such as −0.075 run together."""
    for axes in panels:
        if isinstance(axes.xaxis.get_major_locator(), AutoLocator) and max(map(abs, axes.get_xlim())) < 1:
            axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])


def _users_axes(ax: object) -> list[Axes | None]:
    given = [] if ax is None else np.array(ax, dtype=object).ravel().tolist()
    if ax is not None and not (all(isinstance(each, Axes | None) for each in given) and any(given)):
        raise InputError(
            f"ax must be matplotlib's Axes, or a list of them with one for each panel, not {ax!r}"
        )
    return given


def render(draw: Callable[[Figure], None], *paths: PathLike | None, ax: object = None) -> Figure:
    """Call `draw` on a new figure in this style, and write the picture to each of the `paths`.

    With `ax`, the user's figure is written and returned instead. It gets the panels that it has axes for, and
    none of what `draw` does to a whole figure.
    """
    lent = _users_axes(ax)
    formats = {path: picture_format(path) for path in paths if path is not None}
    with matplotlib.rc_context(_SETTINGS):
        picture = _Picture(layout="constrained")
        picture.lent = lent
        draw(picture)
        drawn = [axes for axes in lent if axes and axes.has_data()] or picture.axes
        _space_ticks(drawn)
        figure = next((axes.get_figure(root=True) for axes in lent if axes), None) or picture
        for path, suffix in formats.items():
            with atomic_write(path) as draft:
                figure.savefig(draft, format=suffix)
    return figure
