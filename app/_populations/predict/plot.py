"""The picture of a prediction: speed and pair time, with their bands, the regimes and the usual formulas."""

import itertools
import warnings

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tunedwaves._populations.formulas import speed_formulas
from tunedwaves._populations.predict.result import Prediction
from tunedwaves._populations.recombining import plot as linkage
from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError, ModelWarning
from tunedwaves.solvers.population.theory import REGIMES

_FORMULAS = {
    "isolated_sweeps": ("isolated fixations (Kimura)", style.VERMILION),
    "desai_fisher": ("Desai–Fisher", style.GREEN),
    "cutoff": ("cutoff theory", style.PURPLE),
    "brunet_derrida": ("Brunet–Derrida", style.ORANGE),
}
_SHADES = dict(zip(REGIMES, colormaps["Pastel2"](np.arange(len(REGIMES)))[::-1], strict=True))
# A single size is drawn among the formulas for sizes up to this many times smaller and larger.
_AROUND = 100.0
# Whole regimes can lie between points that are further apart than this factor, so no line joins them.
_WIDEST_STEP = 1000.0


def draw(figure: Figure, result: Prediction) -> None:
    if linkage.suits(result):
        linkage.draw(figure, result)
        return
    columns = result._columns()
    axes_of_points = [*result.parameters, "fixed_size"]
    *others, along = [name for name in axes_of_points if np.ptp(columns[name]) > 0] or ["fixed_size"]
    x = columns[along]
    settings = list(zip(*(columns[name] for name in others), strict=True)) or [()] * len(x)
    curves = {
        setting: sorted((row for row, each in enumerate(settings) if each == setting), key=x.__getitem__)
        for setting in dict.fromkeys(settings)
    }
    speed_axes, time_axes, *fate_axes = style.panels(figure, 2 + (len(x) == 1))
    few = len(curves) <= len(style.COLOURS)
    colours = style.COLOURS if few else colormaps[style.SEQUENTIAL](np.linspace(0, 0.9, len(curves)))
    for axes, name in ((speed_axes, "speed"), (time_axes, "pair_time")):
        values, errors = columns[name], columns[f"{name}_error"]
        for place, ((setting, rows), colour) in enumerate(zip(curves.items(), colours, strict=False)):
            label = ", ".join(f"{key} = {value:.4g}" for key, value in zip(others, setting, strict=True))
            label = (label or "predicted") * (few or place in (0, len(curves) - 1))
            _curve(axes, x[rows], values[rows], errors[rows], label, colour)
        if (simulated := columns["method"] == "simulation").any():
            axes.plot(x[simulated], values[simulated], "o", mfc="white", mec="black", label="simulated")
        _frame(axes, x, values, errors, logarithmic=along == "fixed_size")
        axes.set(xlabel=axis_label(along, result.model), ylabel=axis_label(name, result.model))
    if len(curves) == 1:
        (rows,) = curves.values()
        _formulas(speed_axes, time_axes, result, x, rows)
        if len(x) > 1:
            _regimes(figure, (speed_axes, time_axes), x[rows], columns["regime"][rows])
    _legend(speed_axes)
    _legend(time_axes)
    if len(x) == 1:
        _fates(fate_axes[0], result)
        figure.suptitle(f"N = {x[0]:.4g}: {columns['regime'][0]}, by {columns['method'][0]}")


def _legend(axes: Axes) -> None:
    low, high = axes.get_ylim()
    for line in axes.lines:
        heights = np.asarray(line.get_ydata(), dtype=float)
        if not str(line.get_label()).startswith("_") and not ((low <= heights) & (heights <= high)).any():
            line.set_label(f"{line.get_label()} (off the scale)")
    axes.legend()


def _curve(axes: Axes, x: Floats, values: Floats, errors: Floats, label: str, colour: object) -> None:
    if len(x) == 1:
        axes.errorbar(x, values, errors, fmt="o", capsize=4, color=colour, label=label, zorder=3)
        return
    marker, gaps = "o" if len(x) <= 40 else "", np.flatnonzero((x[1:] > _WIDEST_STEP * x[:-1]) & (x[:-1] > 0))
    x, values, errors = (np.insert(each.astype(float), gaps + 1, np.nan) for each in (x, values, errors))
    axes.fill_between(x, values - errors, values + errors, color=colour, alpha=0.3, linewidth=0)
    axes.plot(x, values, marker=marker, ms=3, color=colour, label=label)


def _frame(axes: Axes, x: Floats, values: Floats, errors: Floats, *, logarithmic: bool) -> None:
    """The limits follow the prediction, since a formula out of its range can be off by decades."""
    if x.min() > 0 and (logarithmic or x.max() > 50 * x.min()):
        axes.set_xscale("log")
    if not (known := np.isfinite(values)).any():
        return
    low, high = float((values - errors)[known].min()), float((values + errors)[known].max())
    if len(x) == 1:
        axes.set_xlim(x[0] / _AROUND, x[0] * _AROUND)
        low, high = min(0, 3 * low), max(0, 3 * high)
    if low > 0 and high > 5 * low:
        axes.set(yscale="log", ylim=(low / 2, high * 3))
    elif high > low:
        axes.set_ylim(low - 0.1 * (high - low) * (low != 0), high + 0.3 * (high - low))


def _formulas(speed_axes: Axes, time_axes: Axes, result: Prediction, x: Floats, rows: list[int]) -> None:
    sizes, models = np.atleast_1d(result.fixed_size)[rows], [result._models[row] for row in rows]
    x = x[rows]
    if not result.parameters or len(x) == 1:
        reach = _AROUND if len(x) == 1 else 1
        x = sizes = np.geomspace(x[0] / reach, x[-1] * reach, 25)
        models = models[:1] * len(x)
    found = []
    for model, size in zip(models, sizes, strict=True):
        try:
            found.append(speed_formulas(model, fixed_size=size))
        except InputError:
            found.append({})
    for name, (label, colour) in _FORMULAS.items():
        if any(name in each for each in found):
            speeds = np.array([each[name].speed if name in each else np.nan for each in found])
            in_range = [name in each and each[name].in_range for each in found]
            speed_axes.plot(x, speeds, ":", color=colour, linewidth=1.2, label=label)
            speed_axes.plot(x, np.where(in_range, speeds, np.nan), "--", color=colour, linewidth=1.2)
    speed_axes.set_title("formulas are dashed in their range, dotted outside", fontsize="small")
    neutral = sizes / [model.offspring_variance for model in models]
    time_axes.plot(x, neutral, "--", color=style.GREY, linewidth=1.2, label="without selection")


def _regimes(figure: Figure, panels: tuple[Axes, ...], x: Floats, regimes: np.ndarray) -> None:
    middles = np.sqrt(x[1:] * x[:-1]) if panels[0].get_xscale() == "log" else (x[1:] + x[:-1]) / 2
    starts, ends = np.append(x[0], middles), np.append(middles, x[-1])
    if x[0] > 0:
        starts, ends = np.maximum(starts, x / _WIDEST_STEP**0.5), np.minimum(ends, x * _WIDEST_STEP**0.5)
    for regime, group in itertools.groupby(range(len(x)), regimes.__getitem__):
        rows = list(group)
        for axes in panels if regime else ():
            axes.axvspan(starts[rows[0]], ends[rows[-1]], color=_SHADES[regime], alpha=0.45, lw=0, zorder=0)
            axes.set_xlim(x[0], x[-1])
    patches = [Patch(color=_SHADES[name], alpha=0.45, label=name) for name in dict.fromkeys(regimes) if name]
    if patches:
        figure.legend(handles=patches, loc="outside upper center", ncols=min(len(patches), 5))


def _fates(axes: Axes, result: Prediction) -> None:
    (fates,) = result._fates
    adapts = result.model.growth._is_fitness
    # A lineage's prospects change over 1/T₂ in fitness, and over a few lengths of an invading front.
    unit = (
        max(1 / fates.pair_time, fates._units.length / 12 * (fates.speed > 0))
        if adapts
        else fates._units.length
    )
    effects = unit * np.linspace(-4, 12, 33)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        logs, errors = fates.of_effects(effects)
    seen = logs > -10
    effects, logs, errors = effects[seen], logs[seen], np.minimum(errors[seen], 5)
    axes.fill_between(effects, np.exp(logs - errors), np.exp(logs + errors), alpha=0.3, linewidth=0)
    axes.semilogy(effects, np.exp(logs))
    axes.axhline(1, color=style.GREY, linestyle=":", linewidth=1)
    axes.set(xlabel=axis_label("effect", result.model), ylabel="fixation probability / neutral")
