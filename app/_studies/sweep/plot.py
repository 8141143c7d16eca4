"""The picture of a sweep: each number against the parameter that changes fastest."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves._studies.sweep.result import Sweep
from tunedwaves.models.arrays import Floats

_DASHES = ("-", "--", ":", "-.")
# The ratio of the largest value to the smallest from which a linear axis crowds the small ones.
_DECADES = 50


def _scale(values: Floats) -> dict[str, Any]:
    """Logarithmic if the sizes span decades, with a linear part where they pass through 0."""
    known = values[np.isfinite(values)]
    sizes = np.abs(known[known != 0])
    if not sizes.size or sizes.max() < _DECADES * sizes.min():
        return {"value": "linear"}
    if known.min() > 0:
        return {"value": "log"}
    return {"value": "symlog", "linthresh": 10 ** np.floor(np.log10(sizes.min())), "linscale": 0.5}


def _evenly_spaced(values: Floats) -> bool:
    steps = np.diff(np.unique(values))
    return len(steps) > 1 and np.allclose(steps / steps[0], 1)


def draw(figure: Figure, sweep: Sweep) -> None:
    *others, along = [name for name in sweep._axes if np.ptp(sweep[name]) > 0] or [sweep._axes[-1]]
    x = sweep[along]
    names = ["log_mean_size" if sweep._axes[-1] == "speed" else "speed", "size_cv2", "substitution_rate"]
    names[:1] = ["growth_offset"] if "growth_offset" in sweep.columns else names[:1]
    names = [name for name in (*names, "time_1") if name in sweep.columns]
    names += ["tip"] * (len(names) == 1 and "tip" in sweep.columns)
    settings = list(zip(*(sweep[name] for name in others), strict=True)) or [()] * len(x)
    curves = list(dict.fromkeys(settings))
    few = len(curves) <= len(style.COLOURS)
    colours = style.COLOURS if few else colormaps[style.SEQUENTIAL](np.linspace(0, 0.9, len(curves)))
    for axes, name in zip(style.panels(figure, len(names)), names, strict=True):
        family = [each for each in sweep.columns if each.startswith("time_")] if name == "time_1" else [name]
        for place, (curve, colour) in enumerate(zip(curves, colours, strict=False)):
            rows = np.flatnonzero([each == curve for each in settings])
            rows = rows[np.argsort(x[rows])]
            label = ", ".join(f"{key} = {value:.4g}" for key, value in zip(others, curve, strict=True))
            labelled = few or place in (0, len(curves) - 1)
            for column, dashes in zip(family, _DASHES, strict=False):
                own = label if name == names[0] and column == name and labelled else ""
                own = own or (column if len(family) > 1 and place == 0 else "")
                marker = "o" if len(rows) <= 40 else ""
                axes.plot(
                    x[rows], sweep[column][rows], ls=dashes, marker=marker, ms=3, color=colour, label=own
                )
        if name == names[0] and not sweep.solved.all():
            failed = x[~sweep.solved]
            on_axis = axes.get_xaxis_transform()
            axes.plot(
                failed, np.full(len(failed), 0.03), "x", color=style.GREY, transform=on_axis, label="failed"
            )
        values = np.concatenate([sweep[column] for column in family])
        shown = "decay_time" if name == "time_1" else name
        axes.set(xlabel=axis_label(along, sweep.model), ylabel=axis_label(shown, sweep.model))
        # A number that changes sign comes close to 0 by chance, which is no range of decades.
        if name != "log_mean_size" and not (values < 0).any() & (values > 0).any():
            axes.set_yscale(**_scale(values))
        if not _evenly_spaced(x):
            axes.set_xscale(**_scale(x))
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
