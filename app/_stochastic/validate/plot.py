"""The picture of a validation: both densities, and each gap in standard errors."""

import numpy as np
from matplotlib.figure import Figure

from tunedwaves._results import style
from tunedwaves._stochastic.simulate.plot import draw_density
from tunedwaves._stochastic.validate.result import Validation


def draw(figure: Figure, result: Validation) -> None:
    profiles, gaps = style.panels(figure, 2)
    low, high = np.clip(result.simulation.x[[0, -1]], *result.wave.window)
    x = np.linspace(low, high, 400)
    draw_density(profiles, result.simulation)
    profiles.set_ylim(profiles.get_ylim())
    profiles.plot(x, result.wave.density(x), color=style.BLUE, label="solver")
    profiles.legend()

    names, deviations = list(result.deviations), np.array(list(result.deviations.values()))
    gaps.axvspan(-result.tolerance, result.tolerance, color=style.GREY, alpha=0.15, linewidth=0)
    gaps.axvline(0, color=style.GREY, linewidth=0.8)
    colours = np.where(np.abs(deviations) <= result.tolerance, style.BLUE, style.VERMILION)
    gaps.scatter(deviations, names, c=colours.tolist(), zorder=2)
    reach = 1.2 * np.nanmax(np.abs([*deviations, result.tolerance]))
    gaps.set(xlabel="gap in standard errors", xlim=(-reach, reach), ylim=(len(names) - 0.5, -0.5))
