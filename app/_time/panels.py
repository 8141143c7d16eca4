"""What the pictures of `transient` and `diversity` share."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves._time.fields import InTime
from tunedwaves.models.arrays import Floats

LINES = ("-", "--", "-.", ":")
_MOST_PROFILES = 5


def against_time(
    axes: Axes, result: InTime, values: Floats, line: str = "-", label: str | None = None
) -> None:
    axes.plot(result.times, values, line, marker="o" if len(values) < 16 else "", label=label)
    axes.set_xlabel(axis_label("time", result.model))
    axes.ticklabel_format(useOffset=False)


def profiles(axes: Axes, result: InTime, log_field: Callable[[Floats], Floats], name: str) -> None:
    """Each inside its own window."""
    x, windows = result._grid(600), result.windows
    logs = log_field(x) / math.log(10)
    logs[(x < windows[:, :1]) | (x > windows[:, 1:]) | ~np.isfinite(logs)] = np.nan
    coloured_by_time(axes, result, x, logs)
    axes.set_ylabel(rf"$\log_{{10}}$ of {name}")


def coloured_by_time(axes: Axes, result: InTime, x: Floats, rows: Floats) -> None:
    chosen = np.unique(np.linspace(0, len(rows) - 1, _MOST_PROFILES).round().astype(np.int64))
    for shade, row in zip(np.linspace(0, 0.85, len(chosen)), chosen, strict=True):
        axes.plot(
            x, rows[row], color=colormaps[style.SEQUENTIAL](shade), label=f"$t$ = {result.times[row]:.4g}"
        )
    axes.set_xlabel(axis_label("x", result.model))
    axes.legend()
