"""The joint posterior, and the data over the fitted model's band."""

import textwrap
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from tunedwaves._inference.data import Measurement, Trajectories
from tunedwaves._inference.result import Inference
from tunedwaves._results.labels import axis_label
from tunedwaves._results.style import BLACK, BLUE, GREY, VERMILION, panels
from tunedwaves.models.arrays import Floats

_LONGEST_LABEL = 36
_LABELS = {"fitness": "gain in fitness (per generation)", "mutations": "mutations carried"}


def _posterior(axes: Axes, fit: Inference, names: tuple[str, ...]) -> None:
    for name, axis in zip(names, (axes.xaxis, axes.yaxis), strict=False):
        values = fit.samples[name]
        axis.set_label_text(textwrap.fill(axis_label(name, fit.model), _LONGEST_LABEL))
        if values.min() > 0 and (span := values.max() / values.min()) > 5:
            (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
            axis.set_minor_formatter(NullFormatter())
            if span < 100:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")
    if len(names) == 1:
        spaced = np.geomspace if axes.get_xscale() == "log" else np.linspace
        axes.hist(values, spaced(values.min(), values.max(), 30).tolist(), color=BLUE, alpha=0.6)
        axes.axvline(fit.estimates[name], color=VERMILION)
        axes.set(ylabel="draws", title="Posterior and estimate")
        return
    axes.plot(
        *(fit.samples[name] for name in names), ".", color=BLUE, alpha=0.2, ms=3, mew=0, rasterized=True
    )
    x, y = (fit.estimates[name] for name in names)
    axes.plot(fit.intervals[names[0]], [y, y], [x, x], fit.intervals[names[1]], color=VERMILION)
    axes.set_title("Posterior, with the 90% intervals")


def _trajectories(axes: Axes, fit: Inference, data: Trajectories, name: str, band: Floats) -> None:
    times = np.append(data.times, fit.forecast.get("times", ()))
    times, (mean, low, high) = np.sort(times), band[:, np.argsort(times)]
    axes.fill_between(times, low, high, color=BLUE, alpha=0.25, lw=0, label="fit: 90% of replicates")
    axes.plot(times, mean, color=BLUE, label="fit: mean")
    values = data._observed[name]
    axes.plot(
        np.tile(data.times, len(values)), values.ravel(), ".", color=GREY, ms=4, mew=0, label="measured"
    )
    seen = ~np.isnan(values).all(axis=0)
    axes.plot(
        data.times[seen], np.nanmean(values[:, seen], axis=0), "o", color=BLACK, ms=3, label="their mean"
    )
    axes.set(xlabel=axis_label("time", fit.model), ylabel=_LABELS[name], title=f"p = {fit.p_value:.2g}")
    axes.legend()


def _measurements(axes: Axes, fit: Inference) -> None:
    labels: list[str] = []
    for data, bands in zip(fit.data, fit._bands, strict=True):
        for name, (value, error) in data._observed.items() if isinstance(data, Measurement) else ():
            size = data.dilution.final_size if data.dilution else data.fixed_size
            row, (mean, low, high) = len(labels), bands[name]
            scale = max(abs(mean), error)
            labels.append(name.replace("_", " ") + (f"\nN = {size:.3g}" if size else ""))
            band = axes.barh(row, (high - low) / scale, 0.5, (low - mean) / scale, color=BLUE, alpha=0.25)
            point = axes.errorbar((value - mean) / scale, row, xerr=error / scale, fmt="o", color=BLACK)
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(labels)), labels)
    axes.set(
        xlabel="relative difference from the fit",
        ylim=(len(labels) - 0.5, -1.2),
        title=f"p = {fit.p_value:.2g}",
    )
    axes.legend([band, point], ["fit, 90%", "measured ± s.e."], loc="upper center", ncols=2)


def draw(figure: Figure, fit: Inference) -> None:
    names = [name for name in fit.samples if name != "noise"]
    pairs: list[tuple[str, ...]] = [*combinations(names, min(len(names), 2))]
    curves = [
        (data, name, band)
        for data, bands in zip(fit.data, fit._bands, strict=True)
        if isinstance(data, Trajectories)
        for name, band in bands.items()
    ]
    steady = any(isinstance(each, Measurement) for each in fit.data)
    axes = iter(panels(figure, len(pairs) + len(curves) + steady))
    for pair in pairs:
        _posterior(next(axes), fit, pair)
    for curve in curves:
        _trajectories(next(axes), fit, *curve)
    if steady:
        _measurements(next(axes), fit)
