"""Replicates and their mean, beside the steady prediction and the user's measurements."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import tunedwaves
from tunedwaves._populations.evolve.result import Evolution
from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves._runtime.ranks import launched, running_world
from tunedwaves._runtime.stack import start_mpi
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError

_MOST_LINES = 24


def draw(figure: Figure, result: Evolution) -> None:
    first, second = style.panels(figure, 2)
    origin = 0.0 if result.start is None else float(np.dot(*result.start))
    if result.fitness is None:
        _draw_replicates(first, result, result.position, 0.0, "position of the front (length)")
        _draw_wandering(second, result)
    else:
        _draw_replicates(first, result, result.fitness, origin, "mean fitness (per generation)")
        _draw_replicates(second, result, result.mutation_counts, 0.0, "mutations per individual")
    if result.measured is not None:
        times, values = result.measured
        dots = np.tile(times, len(values)), values.ravel()
        first.plot(*dots, "o", ms=3, color=style.VERMILION, label="measured")
    if (speed := _steady_speed(result)) is not None:
        label = "steady speed" + " of the ancestor" * (result.model.epistasis is not None)
        ends, limits = np.array([0, result.times[-1]]), first.get_ylim()
        first.plot(ends, origin + speed * ends, "--", color=style.BLACK, lw=1.1, label=label)
        first.set_ylim(limits)
    first.legend()
    for axes in first, second:
        axes.set_xlabel(axis_label("time", result.model))
    if dilution := result.dilution:
        first.set_title(f"{dilution.final_size:.3g} cells, diluted {dilution.factor:g}-fold")
    elif isinstance(result.fixed_size, float):
        first.set_title(f"$N$ = {result.fixed_size:g}")


def _draw_replicates(axes: Axes, result: Evolution, values: Floats, origin: float, label: str) -> None:
    times, values = np.append(0, result.times), np.pad(values, ((0, 0), (1, 0)), constant_values=origin)
    lines = axes.plot(times, values[:_MOST_LINES].T, color=style.GREY, lw=0.6, alpha=0.6)
    lines[0].set_label(
        f"{len(lines)} of {len(values)} replicates" if len(values) > len(lines) else "replicates"
    )
    if len(values) > 1:
        mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        axes.plot(times, mean, color=style.BLUE, label="mean")
        axes.fill_between(
            times, mean - spread, mean + spread, color=style.BLUE, alpha=0.2, lw=0, label="± spread"
        )
    axes.set_ylabel(label)


def _draw_wandering(axes: Axes, result: Evolution) -> None:
    times, spread = result.times, result.position_spread
    axes.errorbar(
        times,
        spread**2,
        np.nan_to_num(2 * spread * result.errors["position_spread"], posinf=0),
        fmt="o",
        ms=3,
    )
    for constant, line, label in (
        (result.diffusion_constant, "-", "measured diffusion"),
        (result.diffusion_law, ":", r"the limit $\propto 1/\ln^3 N$"),
    ):
        if constant is not None:
            axes.plot(
                [0, times[-1]], [0, 2 * constant * times[-1]], line, color=style.BLACK, lw=1.1, label=label
            )
            axes.legend()
    axes.set_ylabel("variance of the position (length²)")


def _steady_speed(result: Evolution) -> float | None:
    """The picture does without it if there is no theory, or no solver."""
    model = replace(result.model, epistasis=None)
    size = result.fixed_size if result.fitness is None else result.effective_size * model.offspring_variance  # type: ignore[operator]
    with warnings.catch_warnings(), suppress(ImportError, InputError, ConvergenceError):
        warnings.simplefilter("ignore")
        alone = start_mpi().COMM_SELF if launched() or running_world() is not None else None
        return float(
            tunedwaves.predict(model, fixed_size=size, method="theory", progress=False, comm=alone).speed
        )
    return None
