"""The picture of a simulation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves._stochastic.simulate.result import Simulation

_TRACES_SHOWN = 3


def draw(figure: Figure, run: Simulation) -> None:
    parts = [draw_density, _correlation]
    parts += [_size_distribution] * (run.size_cv2 > 0) + [_sizes] * (
        run.size_cv2 > 0 and run.times is not None
    )
    parts += [_autocorrelation] * (run.lags is not None)
    parts += [_shares] * (run.heterozygosity is not None)
    for axes, part in zip(style.panels(figure, len(parts)), parts, strict=True):
        part(axes, run)


def draw_density(axes: Axes, run: Simulation) -> None:
    seen = run.density > 2 * run.errors["density"]
    x, density, errors = run.x[seen], run.density[seen], run.errors["density"][seen]
    axes.errorbar(x, density, errors, fmt="o", markersize=2.5, color=style.VERMILION, label="simulation")
    axes.set(xlabel=axis_label("x", run.model), ylabel=axis_label("density", run.model), yscale="log")


def _correlation(axes: Axes, run: Simulation) -> None:
    mesh = axes.pcolormesh(run.pair_x, run.pair_x, run.correlation, cmap=style.DIVERGING, vmin=-1, vmax=1)
    axes.set(xlabel=axis_label("x", run.model), ylabel=axis_label("y", run.model), aspect="equal")
    axes.figure.colorbar(mesh, ax=axes, label="correlation")


def _size_distribution(axes: Axes, run: Simulation) -> None:
    edges = run.size_edges
    axes.stairs(run.size_shares / np.diff(np.log(edges)), edges, fill=True)
    axes.axvline(run.mean_size, color=style.BLACK, linestyle="--", label="mean")
    axes.set(xlabel=axis_label("size", run.model), ylabel=r"probability per unit of $\ln N$", xscale="log")
    axes.set_xlim(left=edges[np.searchsorted(np.cumsum(run.size_shares), 1e-3)] / 1.2)
    axes.legend(loc="upper left")


def _sizes(axes: Axes, run: Simulation) -> None:
    assert run.times is not None and run.sizes is not None
    axes.plot(run.times, run.sizes[:_TRACES_SHOWN].T, linewidth=0.7)
    axes.plot(run.times, run.sizes.mean(axis=0), color=style.BLACK, label="mean of all replicates")
    axes.set(xlabel=axis_label("time", run.model), ylabel=axis_label("size", run.model), yscale="log")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _autocorrelation(axes: Axes, run: Simulation) -> None:
    assert run.lags is not None and run.autocorrelation is not None
    values, errors = run.autocorrelation, run.errors["autocorrelation"]
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.fill_between(run.lags, values - errors, values + errors, color=style.SKY, linewidth=0)
    axes.plot(run.lags, values, color=style.BLUE)
    axes.set(xlabel="lag (generations)", ylabel="autocorrelation of $N$")


def _shares(axes: Axes, run: Simulation) -> None:
    assert run.times is not None and run.shares is not None and run.heterozygosity is not None
    for index, shares in enumerate(run.shares[:6]):
        axes.plot(run.times, shares.mean(axis=0), label=f"subpopulation {index}" if index else "residents")
    axes.plot(run.times, run.heterozygosity, color=style.BLACK, linestyle="--", label=r"$\hat H$")
    axes.set(xlabel=axis_label("time", run.model), ylabel="mean share of the constraint", ylim=(0, 1))
    axes.legend()
