"""Figure 7: the speed and the decay times of an invasion."""

import numpy as np
from matplotlib.figure import Figure

from tunedwaves._paper import decay, drawing
from tunedwaves._paper.claims import Claim, holds_if, power_law
from tunedwaves._paper.study import INVASION, INVASION_LIMIT, Study, Tables

_LAGS = np.array(
    [1.2, 0.8, 0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6]
)
_LARGEST_ON_LINEAR_AXES = 28


def measure(study: Study) -> Tables:
    return {"times": decay.decay_times(study, INVASION, INVASION_LIMIT - _LAGS)}


def draw(figure: Figure, tables: Tables) -> None:
    speed, lag, linear, logarithmic = drawing.panels(figure, 4)
    times = tables["times"]
    near = {name: values[times["log_mean_size"] < _LARGEST_ON_LINEAR_AXES] for name, values in times.items()}
    log_sizes = times["log_mean_size"]

    x = np.linspace(2, _LARGEST_ON_LINEAR_AXES, 200)
    speed.plot(near["log_mean_size"], near["speed"], "o-", label="order 2", markersize=3.5, linewidth=1.1)
    drawing.guide(speed, x, INVASION_LIMIT - (np.pi / x) ** 2, r"$2 - \pi^2/\ln^2 \bar N$")
    drawing.guide(speed, x, np.full(len(x), INVASION_LIMIT), "deterministic front", ":")
    speed.set(ylabel=drawing.SPEED, ylim=(0.7, 2.05))
    speed.legend(loc="lower right")

    lag.loglog(
        log_sizes, INVASION_LIMIT - times["speed"], "o-", label="order 2", markersize=3.5, linewidth=1.1
    )
    drawing.guide(lag, log_sizes, (np.pi / log_sizes) ** 2, r"$\pi^2/\ln^2 \bar N$")
    lag.set_ylabel("$2 - v$")
    lag.legend()

    decay.draw_times(linear, near["log_mean_size"], near)
    linear.set_yscale("log")
    linear.legend(loc="upper left")

    decay.draw_times(logarithmic, log_sizes, times)
    far = log_sizes[log_sizes > 10]
    for name, power, offset, line in (("tau_0", 3, 4, "--"), ("tau_1", 2, 1 / 4, ":")):
        law = offset * times[name][-1] * (far / far[-1]) ** power
        drawing.guide(logarithmic, far, law, rf"$\propto \ln^{power} \bar N$", line)
    logarithmic.set(xscale="log", yscale="log")
    logarithmic.legend(loc="upper left")
    for axes in (speed, lag, linear, logarithmic):
        axes.set_xlabel(drawing.LOG_SIZE)


def claims(tables: Tables) -> list[Claim]:
    times = tables["times"]
    log_sizes, lags = times["log_mean_size"], INVASION_LIMIT - times["speed"]
    factors = lags * (log_sizes / np.pi) ** 2
    real = np.abs(log_sizes - np.log(1e8)).argmin()
    return [
        power_law("2 − v ~ 1/ln²N", log_sizes, lags, -2),
        Claim(
            "The factor in that law is π² (to 5%)",
            "; ".join(f"{factors[at]:.3f} π² at ln N̄ = {log_sizes[at]:,.0f}" for at in (-1, real)),
            holds_if(abs(factors[-1] - 1) < 0.05),
        ),
        power_law("τ₀ ~ ln³N", log_sizes, times["tau_0"], 3),
        power_law("τ₁ ~ ln²N", log_sizes, times["tau_1"], 2),
        decay.approximation_claim(times),
    ]
