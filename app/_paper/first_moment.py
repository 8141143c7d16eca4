"""Figure 1: w and the density of order 1 at a slow and a fast speed."""

import numpy as np
from matplotlib.figure import Figure

import tunedwaves as tw
from tunedwaves._paper import densities, drawing
from tunedwaves._paper.claims import Claim, holds_if
from tunedwaves._paper.study import ADAPTATION, Columns, Study, Tables, stacked, where
from tunedwaves._results import style

_SLOW, _FAST = 2.0, 8.0
_RANGES = {_SLOW: (-10.0, 12.0), _FAST: (-16.0, 28.0)}


def measure(study: Study) -> Tables:
    profiles, sites = [], []
    for index, (speed, ends) in enumerate(_RANGES.items()):
        wave = tw.solve(ADAPTATION, speed=speed, window=ends, comm=study.alone)
        x = np.linspace(*ends, 441)
        profiles.append({"speed": speed, "x": x, "w": wave.w(x), "density": wave.density(x)})
        run = study.simulate(study.stream(1, index), speed=speed)
        sites.append({"speed": speed, **densities.side_by_side(wave, run, *ends)})
    return {"profiles": stacked(profiles), "simulation": stacked(sites)}


def draw(figure: Figure, tables: Tables) -> None:
    panels = drawing.panels(figure, 4)
    for speed, linear, logarithmic in zip(_RANGES, panels[::2], panels[1::2], strict=True):
        wave, sites = where(tables["profiles"], speed=speed), where(tables["simulation"], speed=speed)
        x, peak = wave["x"], wave["density"].max()
        sites = {name: values[:: 1 + len(values) // 60] for name, values in sites.items()}
        power = int(np.log10(peak))
        for axes, unit in ((linear, 10.0**power), (logarithmic, 1.0)):
            axes.plot(x, wave["density"] / unit, color=style.BLUE, label=r"$\bar c$")
            drawing.simulated(axes, sites["x"], sites["simulated"] / unit, sites["error"] / unit)
            axes.set(xlabel=drawing.FITNESS, xlim=_RANGES[speed], title=f"$v = {speed:g}$")
        linear.set_ylabel(drawing.DENSITY + (f" / $10^{{{power}}}$" if power else ""))
        linear.set_ylim(0, 1.3 * peak / 10.0**power)
        right = linear.twinx()
        right.plot(x, wave["w"], "-.", color=style.GREEN, label="$w$")
        drawing.guide(right, x[x > 0], x[x > 0], "$w = x$", ":")
        right.set(ylabel="weight $w$", ylim=(0, 1.3 * x[-1]))
        right.spines["right"].set_visible(True)
        linear.legend(loc="upper left")
        right.legend(loc="upper right")
        logarithmic.plot(x, wave["w"], "-.", color=style.GREEN, label="$w$")
        logarithmic.set(ylabel=r"$\bar c$ and $w$", yscale="log")
        logarithmic.set_ylim(1e-6, 30 * max(peak, x[-1]))
        logarithmic.legend(loc="upper left" if speed == _SLOW else "lower left")


def _skewness(wave: Columns) -> float:
    weights = wave["density"]
    deviations = wave["x"] - np.average(wave["x"], weights=weights)
    return float(
        np.average(deviations**3, weights=weights) / np.average(deviations**2, weights=weights) ** 1.5
    )


def claims(tables: Tables) -> list[Claim]:
    slow, fast = (where(tables["profiles"], speed=speed) for speed in _RANGES)
    slopes = [wave["w"][-1] / wave["x"][-1] for wave in (slow, fast)]
    return [
        *(
            densities.agreement(
                f"Simulations match the order-1 density at v = {speed:g}",
                where(tables["simulation"], speed=speed),
            )
            for speed in _RANGES
        ),
        Claim(
            "w ≈ x ahead of the tip (to 5%)",
            f"w/x = {slopes[0]:.3f} at v = {_SLOW:g}, x = {slow['x'][-1]:g}; "
            f"{slopes[1]:.3f} at v = {_FAST:g}, x = {fast['x'][-1]:g}",
            holds_if(np.allclose(slopes, 1, atol=0.05)),
        ),
        Claim(
            "A slow wave is skewed, and a fast one nearly Gaussian (to a skewness of 0.1)",
            f"skewness {_skewness(slow):.2f} at v = {_SLOW:g}; {_skewness(fast):.2f} at v = {_FAST:g}",
            holds_if(abs(_skewness(fast)) < 0.1 < abs(_skewness(slow))),
        ),
    ]
