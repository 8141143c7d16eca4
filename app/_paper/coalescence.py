"""Figure 6: the two longest decay times of genetic diversity in adaptation."""

import numpy as np
from matplotlib.figure import Figure

from tunedwaves._paper import decay, drawing
from tunedwaves._paper.claims import Claim, exponent, holds_if, power_law
from tunedwaves._paper.study import ADAPTATION, Study, Tables

_SPEEDS = np.array([1, 1.5, 2, 3, 4, 5, 6, 7.5, 11, 16, 24, 40, 64, 128], dtype=float)


def measure(study: Study) -> Tables:
    return {"times": decay.decay_times(study, ADAPTATION, _SPEEDS)}


def draw(figure: Figure, tables: Tables) -> None:
    times = tables["times"]
    by_speed, by_size, ratio = drawing.panels(figure, 3)
    for axes, x, name, power, law in (
        (by_speed, times["speed"], drawing.SPEED, 1, r"$\propto v$"),
        (by_size, times["log_mean_size"], drawing.LOG_SIZE, 1 / 3, r"$\propto (\ln \bar N)^{1/3}$"),
    ):
        decay.draw_times(axes, x, times)
        drawing.guide(axes, x[3:], 1.5 * times["tau_0"][-1] * (x[3:] / x[-1]) ** power, law)
        axes.set(xlabel=name, xscale="log", yscale="log")
        axes.legend(loc="upper left")
    ratio.plot(times["log_mean_size"], times["tau_approx"] / times["tau_0"], "o-", markersize=3.5, lw=1.1)
    drawing.guide(ratio, times["log_mean_size"], np.ones(len(times["speed"])), "equality")
    ratio.set(
        xlabel=drawing.LOG_SIZE, ylabel=r"$\tau_{0,\mathrm{approx}}\,/\,\tau_0$", xscale="log", ylim=(0, 1.1)
    )
    ratio.legend(loc="lower right")


def claims(tables: Tables) -> list[Claim]:
    times = tables["times"]
    speeds, log_sizes, slowest = times["speed"], times["log_mean_size"], times["tau_0"]
    power = exponent(speeds[-3:], slowest[-3:])
    return [
        Claim(
            "τ₀ ∝ v",
            f"exponent {power:.3f} for v from {speeds[-3]:g} to {speeds[-1]:g}, "
            f"with τ₀ = {slowest[-1] / speeds[-1]:.3f} v",
            holds_if(abs(power - 1) < 0.05),
        ),
        power_law("τ₀ ~ (ln N)^(1/3)", log_sizes, slowest, 1 / 3),
        power_law("τ₁ → constant", log_sizes, times["tau_1"], 0),
        decay.approximation_claim(times),
    ]
