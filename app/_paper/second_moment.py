"""Figure 2: the model that closes at order 2."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import tunedwaves as tw
from tunedwaves._paper import densities, drawing
from tunedwaves._paper.claims import Claim, holds_if
from tunedwaves._paper.study import ADAPTATION, RTOL, Columns, Study, Tables, columns_of, stacked
from tunedwaves._results import style

_SPEED = 6.0
_FASTER = (10.0, 20.0, 40.0)
_RANGE = (-14.0, 14.0)


def measure(study: Study) -> Tables:
    def sizes(speed: float) -> dict[str, float]:
        waves = [tw.solve(ADAPTATION, speed=speed, order=n, rtol=RTOL, comm=study.alone) for n in (1, 2)]
        return {"speed": speed} | {f"log_mean_size_{wave.order}": wave.log_mean_size for wave in waves}

    first, second = (tw.solve(ADAPTATION, speed=_SPEED, order=n, comm=study.alone) for n in (1, 2))
    x = np.linspace(*_RANGE, 225)
    here, there = np.meshgrid(x, x)
    maps = {"log_moment": second.log_moment(here, there), "correlation": second.correlation(here, there)}
    run = study.simulate(study.stream(2, 0), speed=_SPEED, order=2)
    return {
        "profiles": {"x": x, "density_1": first.density(x), "density_2": second.density(x)},
        "simulation": densities.side_by_side(second, run, *_RANGE),
        "maps": stacked([{"x": here, "y": there, **maps}]),
        "nose": columns_of([{"tip": second.tip, "correlation_with_bulk": second.correlation(0, second.tip)}]),
        "sizes": columns_of(study.share(sizes, (_SPEED, *_FASTER))),
    }


def draw(figure: Figure, tables: Tables) -> None:
    linear, logarithmic, moment, correlation = drawing.panels(figure, 4)
    profiles = tables["profiles"]
    sites = {name: values[::2] for name, values in tables["simulation"].items()}
    for axes, unit in ((linear, 1e5), (logarithmic, 1.0)):
        axes.plot(profiles["x"], profiles["density_1"] / unit, color=style.SKY, linewidth=3, label="order 1")
        axes.plot(
            profiles["x"], profiles["density_2"] / unit, color=style.BLACK, linewidth=1, label="order 2"
        )
        drawing.simulated(
            axes, sites["x"], sites["simulated"] / unit, sites["error"] / unit, label="simulation,\norder 2"
        )
        axes.set(xlabel=drawing.FITNESS, xlim=_RANGE, title=f"$v = {_SPEED:g}$")
    linear.set(ylabel=f"{drawing.DENSITY} / $10^5$", ylim=(0, None))
    linear.legend(loc="upper left")
    logarithmic.set(ylabel=drawing.DENSITY, yscale="log")
    _map(moment, tables["maps"], "log_moment", r"$\ln C(x, y)$", style.SEQUENTIAL, 12)
    _map(correlation, tables["maps"], "correlation", "correlation", style.DIVERGING, np.linspace(-1, 1, 21))


def _map(axes: Axes, maps: Columns, name: str, label: str, colours: str, levels: int | np.ndarray) -> None:
    x = np.unique(maps["x"])
    values = maps[name].reshape(len(x), len(x))
    filled = axes.contourf(x, x, values, levels, cmap=colours)
    if name == "correlation":
        axes.contour(x, x, values, [0], colors=style.GREY, linewidths=0.6)
    axes.figure.colorbar(filled, ax=axes, label=label, ticks=MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set(xlabel=drawing.FITNESS, ylabel="fitness $y$", aspect="equal")


def claims(tables: Tables) -> list[Claim]:
    sizes, profiles, nose = tables["sizes"], tables["profiles"], tables["nose"]
    excess = np.expm1(sizes["log_mean_size_1"] - sizes["log_mean_size_2"])
    means = [np.average(profiles["x"], weights=profiles[f"density_{order}"]) for order in (1, 2)]
    opposed = nose["correlation_with_bulk"].item()
    return [
        densities.agreement(f"Simulations match the order-2 density at v = {_SPEED:g}", tables["simulation"]),
        Claim(
            f"N̄(order 1)/N̄(order 2) − 1 ≲ 0.02 at v = {_SPEED:g}",
            f"{excess[0]:.4f}",
            holds_if(round(excess[0], 2) <= 0.02),
        ),
        Claim(
            "That gap is smaller at higher speeds",
            "; ".join(f"{gap:.4f} at v = {speed:g}" for speed, gap in zip(_FASTER, excess[1:], strict=True)),
            holds_if((np.diff(excess) < 0).all()),
        ),
        Claim(
            "The order-2 profile lies at slightly higher fitness",
            f"its mean is higher by {means[1] - means[0]:.3f}",
            holds_if(means[1] > means[0]),
        ),
        Claim(
            "The nose is anticorrelated with the bulk",
            f"correlation {opposed:.2f} between x = 0 and the tip, x = {nose['tip'].item():.1f}",
            holds_if(opposed < 0),
        ),
    ]
