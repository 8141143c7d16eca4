"""The picture of a fixation experiment."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves._stochastic.fixation.result import Fixation


def draw(figure: Figure, result: Fixation) -> None:
    start, outcomes = style.panels(figure, 2)
    x, density, labelled = result.x[0], result.density[0], result.labelled[0]
    floor = min(density.max() * 1e-4, labelled.max() * 1e-2)
    start.fill_between(
        x, floor, np.maximum(density, floor), color=style.SKY, linewidth=0, label="first start"
    )
    start.fill_between(
        x, floor, np.maximum(labelled, floor), color=style.ORANGE, linewidth=0, label="labelled"
    )
    start.set(xlabel=axis_label("x", result.model), ylabel=axis_label("snapshot", result.model), yscale="log")
    start.set_ylim(floor, density.max() * (density.max() / floor) ** 0.15)
    start.legend(ncols=2, loc="upper center")

    numbers, measured = np.arange(1, result.starts + 1), result.fixed / result.runs
    for chosen, colour, marker in (
        (result._covered, style.BLACK, "o"),
        (~result._covered, style.VERMILION, "s"),
    ):
        outcomes.vlines(numbers[chosen], *result.intervals[chosen].T, color=colour, linewidth=1)
        outcomes.plot(numbers[chosen], measured[chosen], marker, color=colour, markersize=3)
    outcomes.axhline(result.target, color=style.GREY, linestyle="--")
    outcomes.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"{result._covered.sum()} of {result.starts} intervals (95%) hold the target"
    outcomes.set(xlabel="start", ylabel="fixation probability", ylim=(0, 1), title=title)
