"""The decay times that figures 6 to 8 share."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import tunedwaves as tw
from tunedwaves._paper import drawing
from tunedwaves._paper.claims import Claim, holds_if
from tunedwaves._paper.study import RTOL, Columns, Study, columns_of
from tunedwaves._results import style
from tunedwaves.models.arrays import Floats


def true_modes(study: Study, model: tw.Model, **options: Any) -> tw.Spectrum:
    """A slow invasion has fewer modes than are asked for, and its figure shows as much."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Of the \d+ modes asked for", tw.AccuracyWarning)
        return tw.spectrum(model, rtol=RTOL, comm=study.alone, **options)


def decay_times(study: Study, model: tw.Model, speeds: Floats) -> Columns:
    """At order 2. A time that does not exist is NaN."""

    def row(speed: float) -> dict[str, Any]:
        wave = tw.solve(model, speed=speed, order=2, rtol=RTOL, comm=study.alone)
        modes = true_modes(study, model, speed=speed, count=2, approximation=True)
        slowest, second = [*modes.times, np.nan, np.nan][:2]
        times = {"tau_0": slowest, "tau_1": second, "tau_approx": modes.approximate_coalescence_time}
        return {"speed": speed, "log_mean_size": wave.log_mean_size, **times}

    return columns_of(study.share(row, speeds))


def draw_times(axes: Axes, x: Floats, times: Columns) -> None:
    for name, label, look, colour in (
        ("tau_0", r"$\tau_0$", "o-", style.BLUE),
        ("tau_approx", r"$\tau_{0,\mathrm{approx}}$", "^-", style.ORANGE),
        ("tau_1", r"$\tau_1$", "s-", style.GREEN),
    ):
        axes.plot(x, times[name], look, color=colour, markersize=3.5, linewidth=1.1, label=label)
    axes.set_ylabel(drawing.DECAY_TIME)


def approximation_claim(times: Columns) -> Claim:
    ratios, log_sizes = times["tau_approx"] / times["tau_0"], times["log_mean_size"]
    shown = "; ".join(f"{ratios[at]:.3f} at ln N̄ = {log_sizes[at]:,.0f}" for at in (-5, -1))
    return Claim(
        "The approximation approaches τ₀",
        f"their ratio is {shown}",
        holds_if(abs(ratios[-1] - 1) < 0.05),
    )
