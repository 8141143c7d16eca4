"""Figures 3 and 4: how often a label fixes that is predicted to do so half of the time."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

import tunedwaves as tw
from tunedwaves._paper import drawing
from tunedwaves._paper.claims import Claim, vanishes
from tunedwaves._paper.study import ADAPTATION, Columns, Study, Tables, columns_of, stacked, where
from tunedwaves._results import style

_SPEED = 4.0
_ORDERS = (1, 2)
_TARGET = 0.5
# A bias in the probability that a test must be able to find before it counts as passed.
_RESOLUTION = 0.02


@dataclass(frozen=True)
class Experiment:
    number: int
    label: str
    description: str

    def measure(self, study: Study) -> Tables:
        results = [
            tw.fixation(
                ADAPTATION,
                speed=_SPEED,
                order=order,
                label=self.label,
                target=_TARGET,
                starts=study.effort.starts,
                runs=study.effort.runs,
                seed=study.stream(self.number, order),
            )
            for order in _ORDERS
        ]
        first, wave = results[0], tw.solve(ADAPTATION, speed=_SPEED, comm=study.alone)
        shown = (wave.window[0] <= first.x[0]) & (first.x[0] <= wave.window[1])
        x, density, labelled = (values[0, shown] for values in (first.x, first.density, first.labelled))
        return {
            "start": {"x": x, "density": density, "labelled": labelled, "mean_density": wave.density(x)},
            "intervals": stacked([_intervals(result) for result in results]),
            "pooled": columns_of(
                [
                    {
                        "order": each.order,
                        "probability": each.probability,
                        "error": each.errors["probability"],
                    }
                    for each in results
                ]
            ),
        }

    def draw(self, figure: Figure, tables: Tables) -> None:
        start, *outcomes = drawing.panels(figure, 3)
        _draw_start(start, tables["start"])
        for axes, order in zip(outcomes, _ORDERS, strict=True):
            _draw_intervals(
                axes, where(tables["intervals"], order=order), where(tables["pooled"], order=order)
            )

    def claims(self, tables: Tables) -> list[Claim]:
        found = []
        for order in _ORDERS:
            covered, pooled = (
                _covered(where(tables["intervals"], order=order)),
                where(tables["pooled"], order=order),
            )
            probability, error = pooled["probability"].item(), pooled["error"].item()
            found.append(
                Claim(
                    f"At order {order}, {self.description} fixes with probability 1/2",
                    f"{probability:.3f} ± {error:.3f}; {covered.sum()} of {len(covered)} intervals hold 1/2",
                    vanishes(probability - _TARGET, error, _RESOLUTION),
                )
            )
        return found


TIP = Experiment(3, "tip", "a label on the tip with ⟨u|c⟩ = 1/2")
HALF = Experiment(4, "uniform", "a label on half of every bin")


def _intervals(result: tw.Fixation) -> dict[str, object]:
    low, high = result.intervals.T
    starts = np.arange(1, result.starts + 1)
    return {
        "order": result.order,
        "start": starts,
        "runs": result.runs,
        "fixed": result.fixed,
        "low": low,
        "high": high,
    }


def _covered(intervals: Columns) -> NDArray[np.bool_]:
    return (intervals["low"] <= _TARGET) & (intervals["high"] >= _TARGET)


def _draw_start(axes: Axes, start: Columns) -> None:
    x, floor = start["x"], 1e-3
    for name, colour, label in (("density", style.SKY, "one start"), ("labelled", style.ORANGE, "labelled")):
        axes.fill_between(
            x, floor, np.maximum(start[name], floor), step="mid", color=colour, lw=0, label=label
        )
    axes.plot(x, start["mean_density"], color=style.BLACK, linewidth=1, label="mean")
    axes.set(xlabel=drawing.FITNESS, ylabel="density $c$", yscale="log", title=f"order 1, $v = {_SPEED:g}$")
    axes.set(xlim=(-11, 10), ylim=(floor, 20 * max(start["density"].max(), start["mean_density"].max())))
    axes.legend(loc="upper center", ncols=3, columnspacing=1)


def _draw_intervals(axes: Axes, intervals: Columns, pooled: Columns) -> None:
    covered, starts, shares = _covered(intervals), intervals["start"], intervals["fixed"] / intervals["runs"]
    for chosen, colour, marker, label in (
        (covered, style.BLACK, "o", f"{covered.sum()} hold 1/2"),
        (~covered, style.VERMILION, "s", f"{(~covered).sum()} miss it"),
    ):
        axes.vlines(starts[chosen], intervals["low"][chosen], intervals["high"][chosen], color=colour, lw=0.9)
        axes.plot(starts[chosen], shares[chosen], marker, color=colour, markersize=3, label=label)
    probability, error = pooled["probability"].item(), pooled["error"].item()
    axes.axhline(_TARGET, color=style.GREY, linestyle="--", linewidth=1)
    axes.axhspan(probability - error, probability + error, color=style.SKY, lw=0, zorder=0, label="all runs")
    reach = max(0.27, 1.35 * np.abs(np.append(intervals["low"], intervals["high"]) - _TARGET).max())
    axes.set(xlabel="start", ylabel="fixation probability", ylim=(_TARGET - reach, _TARGET + reach))
    axes.set_title(rf"order {pooled['order'].item()}: ${probability:.3f} \pm {error:.3f}$")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.legend(loc="lower center", ncols=3, columnspacing=1, handletextpad=0.4)
