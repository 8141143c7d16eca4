"""The spectrum beside those of two standard coalescents, and a few trees."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tunedwaves._populations.genealogies import spectra
from tunedwaves._populations.genealogies.result import Genealogies
from tunedwaves._results import style
from tunedwaves.models.arrays import Floats

_TREES, _MOST_POINTS = 3, 40


def draw(figure: Figure, result: Genealogies) -> None:
    shown = np.unique(np.linspace(0, result.kept - 1, min(_TREES, result.kept)).astype(int))
    spectrum, *trees = style.panels(figure, 1 + len(shown))
    _draw_spectrum(spectrum, result)
    for axes, index in zip(trees, shown, strict=True):
        _draw_tree(axes, result._parents[index], result._times[index])
        axes.set(title=f"tree {index}", ylim=(0, 1.04 * result._times[shown].max()))


def _draw_spectrum(axes: Axes, result: Genealogies) -> None:
    n, time = result.samples, result.pair_time
    starts = np.arange(n - 1)
    if n > _MOST_POINTS:
        # Even on the axis, which stretches both ends.
        odds = np.geomspace(1 / (n - 1), n - 1, _MOST_POINTS)
        starts = np.unique(np.round(n * odds / (1 + odds)).astype(int) - 1)

    def binned(values: Floats) -> Floats:
        return np.add.reduceat(values, starts) / np.diff(starts, append=n - 1)

    x, marker = binned(np.arange(1.0, n) / n), "_" if n == 2 else ""
    axes.plot(x, binned(spectra.kingman(n)), "--", marker=marker, color=style.GREY, label="Kingman")
    limit = binned(spectra.bolthausen_sznitman(n))
    axes.plot(x, limit, marker=marker, color=style.ORANGE, label="Bolthausen–Sznitman")
    # Neighbouring counts are taken as independent, which understates the errors of wide bins a little.
    errors = np.sqrt(binned(result.errors["branch_lengths"] ** 2) / np.diff(starts, append=n - 1))
    values = binned(result.branch_lengths)
    seen, bars = values > 0, np.where(np.isfinite(errors), errors, 0)
    axes.errorbar(x[seen], values[seen] / time, bars[seen] / time, fmt="o", ms=3.5, label="this population")
    axes.set(
        xscale="logit", yscale="log", xlabel="frequency in the sample", ylabel="branch length / pair time"
    )
    ticks = [0.5, *(tick for k in range(1, 6) for tick in (10.0**-k, 1 - 10.0**-k) if 10**k <= n)]
    ticks = (
        ticks
        if n < 1000
        else [0.5, *(tick for k in (2, 4) for tick in (10.0**-k, 1 - 10.0**-k) if 10**k <= n)]
    )
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_title(f"$N$ = {result.fixed_size:g}, {n} samples, pair time {time:.4g}")
    axes.legend()


def _draw_tree(axes: Axes, parents: np.ndarray, times: Floats) -> None:
    """Every parent comes after its children."""
    nodes, samples = len(parents), (len(parents) + 1) // 2
    children = np.argsort(parents[:-1], kind="stable").reshape(-1, 2).tolist()
    leaves, left, x = [1] * nodes, [0] * nodes, [0.0] * nodes
    for parent, pair in enumerate(children, samples):
        pair.sort(key=leaves.__getitem__)
        leaves[parent] = leaves[pair[0]] + leaves[pair[1]]
    for parent, (small, large) in reversed(list(enumerate(children, samples))):
        left[small], left[large] = left[parent], left[parent] + leaves[small]
    x[:samples] = left[:samples]
    for parent, (small, large) in enumerate(children, samples):
        x[parent] = (x[small] + x[large]) / 2
    lines = [
        [(x[child], times[child]), (x[child], times[parent]), (x[parent], times[parent])]
        for child, parent in enumerate(parents[:-1].tolist())
    ]
    axes.add_collection(LineCollection(lines, colors=style.BLUE, linewidths=min(1.2, 8 / samples**0.5)))
    axes.set(xlim=(-1, samples), xticks=[], ylabel="time ago (generations)")
    axes.spines["bottom"].set_visible(False)
