"""The picture of a population that recombines: speed and diversity between their two limits."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tunedwaves._populations.predict.result import Prediction
from tunedwaves._populations.recombining.estimate import estimate, recombines
from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.models.recombination import Recombination
from tunedwaves.solvers.recombination.theory import limits

_POINTS = 25
# The curve runs from this share of the rate at which linkage begins to fail, to this many times that at
# which it has all gone.
_BELOW, _ABOVE = 0.01, 100.0


def suits(result: Prediction) -> bool:
    """Whether its points differ in nothing but how often they recombine."""
    kinds = {each.recombination and each.recombination._with_frequency(0) for each in result._models}
    asexual = [replace(each, recombination=None) for each in result._models]
    alike = len(kinds) == 1 and np.ptp(result.fixed_size) == 0 and all(each == asexual[0] for each in asexual)
    return bool(alike and any(map(recombines, result._models)))


def draw(figure: Figure, result: Prediction) -> None:
    model, size, columns = result._models[0], float(np.ravel(result.fixed_size)[0]), result._columns()
    recombination = model.recombination
    assert recombination is not None
    x = np.array([each.recombination._frequency for each in result._models if each.recombination])
    linked, free = limits(model, size)
    rates = _rates(recombination, x[x > 0], linked, free)
    curve = [_by_theory(replace(model, recombination=recombination._with_frequency(r)), size) for r in rates]
    shows_profile = recombination._has_ends and not result._many
    panels = style.panels(figure, 2 + shows_profile)
    label = axis_label(recombination._parameter, model)
    for axes, name in zip(panels, ("speed", "relative_diversity"), strict=False):
        values, errors = (np.array([each[part][name] for each in curve]) for part in (0, 1))
        axes.fill_between(rates, values - errors, values + errors, alpha=0.3, linewidth=0)
        axes.plot(rates, values, label="theory")
        for method, face in ("theory", style.BLACK), ("simulation", "white"):
            if (shown := (columns["method"] == method) & (x > 0)).any():
                points = x[shown], columns[name][shown], columns[f"{name}_error"][shown]
                axes.errorbar(
                    *points, fmt="o", color=style.BLACK, mfc=face, ms=4, label=f"as asked, by {method}"
                )
        axes.axhline(linked[name], color=style.VERMILION, linestyle="--", linewidth=1.2, label="asexual")
        axes.axhline(free[name], color=style.GREEN, linestyle=":", linewidth=1.5, label="independent sites")
        if (low := min(linked[name], free[name])) > 0 and max(linked[name], free[name]) > 20 * low:
            axes.set_yscale("log")
        axes.set(xscale="log", xlabel=label if recombination._has_ends else f"recombination {label}")
    panels[0].set_ylabel(axis_label("speed", model))
    panels[1].set_ylabel("$B$ = diversity / neutral diversity")
    panels[0].legend()
    if shows_profile:
        _profile(panels[2], result)
    figure.suptitle(f"N = {size:.4g}, {type(recombination).__name__}")


def _rates(
    recombination: Recombination, asked: Floats, linked: dict[str, float], free: dict[str, float]
) -> Floats:
    separations, shares = recombination._with_frequency(1)._separations()
    usual = float(separations @ shares)
    low = _BELOW / (usual * linked["pair_time"])
    high = _ABOVE * max(math.sqrt(free["fitness_variance"]), 1 / linked["pair_time"]) / usual
    # Only a map length is no chance.
    high = max(high, asked.max()) if recombination._has_ends else max(min(high, 1), asked.max())
    return np.geomspace(min(low, asked.min(), _BELOW * high), high, _POINTS)


def _by_theory(model: Model, size: float) -> list[dict[str, float]]:
    forecast = estimate(model, size, "theory", 0, 0, lambda share: None).forecast
    neutral, parts = size / model.offspring_variance, (forecast.values, forecast.errors)
    return [part | {"relative_diversity": part["pair_time"] / neutral} for part in parts]


def _profile(axes: Axes, result: Prediction) -> None:
    positions = (1 - np.cos(np.linspace(0, math.pi, 201))) / 2
    values = result.pair_time_at(positions) / result.pair_time * result.relative_diversity
    share = result.errors["pair_time"] / result.pair_time
    axes.fill_between(positions, values * (1 - share), values * (1 + share), alpha=0.3, linewidth=0)
    axes.plot(positions, values)
    axes.set(xlabel="position (share of the chromosome)", ylabel="$B$ at that position", xlim=(0, 1))
