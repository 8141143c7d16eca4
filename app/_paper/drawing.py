"""The marks that the figures have in common."""

from string import ascii_uppercase
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tunedwaves._results import style
from tunedwaves.models.arrays import Floats

FITNESS, SPEED, LOG_SIZE = "fitness $x$", "speed $v$", r"$\ln \bar N$"
DENSITY, DECAY_TIME = r"mean density $\bar c$", "decay time"


def panels(figure: Figure, count: int) -> list[Axes]:
    """In reading order, each with its letter."""
    made = style.panels(figure, count)
    for axes, letter in zip(made, ascii_uppercase, strict=False):
        axes.set_title(letter, loc="left", fontweight="bold")
    return made


def simulated(axes: Axes, x: Floats, y: Floats, errors: Floats, **look: Any) -> None:
    """Open markers with bars of one standard error."""
    usual: dict[str, Any] = {
        "color": style.VERMILION,
        "marker": "o",
        "markersize": 3.5,
        "label": "simulation",
    }
    axes.errorbar(x, y, errors, linestyle="", fillstyle="none", elinewidth=0.8, **(usual | look))


def guide(axes: Axes, x: Floats, y: Floats, label: str, linestyle: str = "--") -> None:
    """An asymptote, or another formula."""
    axes.plot(x, y, color=style.GREY, linestyle=linestyle, linewidth=1.1, label=label, zorder=1)
