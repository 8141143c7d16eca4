"""Figure 5: the speed against the size, when the size is tuned, fixed or imposed."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import tunedwaves as tw
from tunedwaves._paper import drawing
from tunedwaves._paper.claims import Claim, holds_if, positive, size_decay, within
from tunedwaves._paper.decay import true_modes
from tunedwaves._paper.study import ADAPTATION, RTOL, Columns, Study, Tables, columns_of, stacked, where
from tunedwaves._results import style
from tunedwaves.models.arrays import Floats

_SPEEDS = (2.0, 3.0, 4.0, 5.0, 6.0, 7.0)
_SHOWN_SPEED = 6.0
# Much shorter than the time in which N changes.
_RECORD_EVERY = 0.05
_SPEED_TOLERANCE, _DISTRIBUTION_TOLERANCE = 0.05, 0.05

_TUNED = {"color": style.BLUE, "marker": "o", "markersize": 5}
_FIXED = {"color": style.GREEN, "marker": "s", "markersize": 5}
_IMPOSED = {"color": style.VERMILION, "marker": "^", "markersize": 5}


def _cutoff_speed(log_size: float) -> float:
    return tw.speed_formulas(ADAPTATION, fixed_size=math.exp(log_size))["cutoff"].speed


def _point(study: Study, index: int) -> tuple[dict[str, float], dict[str, object]]:
    """A tuned run, a run that follows its sizes, and one whose fixed size has the same mean ln N."""
    speed, seeds = _SPEEDS[index], [study.stream(5, 3 * index + each) for each in range(3)]
    # A faster wave costs more, and needs fewer replicates for the same relative error in its speed.
    replicates = round(study.effort.replicates * _SPEEDS[0] / speed)
    simulate = partial(study.simulate, replicates=replicates, comm=study.alone, progress=False)
    tuned = simulate(seeds[0], speed=speed, order=2, record_every=_RECORD_EVERY)
    imposed = simulate(seeds[1], fixed_size=tuned, duration=None)
    size = math.exp(tuned.mean_log_size)
    fixed = simulate(seeds[2], fixed_size=size)
    row = {"speed": speed}
    for name in ("log_mean_size", "mean_log_size"):
        row |= {name: getattr(tuned, name), f"{name}_error": tuned.errors[name]}
    for name, run in (("imposed_speed", imposed), ("fixed_speed", fixed)):
        row |= {name: run.speed, f"{name}_error": run.errors["speed"]}
    modes = true_modes(study, ADAPTATION, speed=speed, count=2)
    row |= {
        "tau_0": modes.times[0],
        "tau_1": modes.times[1],
        "correlation_time": tuned.correlation_time or np.nan,
    }
    row["correlation_time_error"] = tuned.errors.get("correlation_time", np.nan)
    row["tuned_speed_at_fixed_size"] = tw.solve(
        ADAPTATION, mean_size=size, order=2, rtol=RTOL, comm=study.alone
    ).speed
    row["cutoff_speed_at_fixed_size"] = _cutoff_speed(tuned.mean_log_size)
    edges = tuned.size_edges / tuned.mean_size
    return row, {"speed": speed, "low": edges[:-1], "high": edges[1:], "share": tuned.size_shares}


def measure(study: Study) -> Tables:
    def solved(speed: float) -> dict[str, float]:
        wave = tw.solve(ADAPTATION, speed=speed, order=2, rtol=RTOL, comm=study.alone)
        assert wave.size_cv2 is not None
        numbers = {"speed": speed, "log_mean_size": wave.log_mean_size, "size_cv2": wave.size_cv2}
        return numbers | {"cutoff_speed": _cutoff_speed(wave.log_mean_size)}

    rows, distributions = zip(*study.share(partial(_point, study), range(len(_SPEEDS))), strict=True)
    return {
        "solver": columns_of(study.share(solved, np.arange(1.25, 7.3, 0.25))),
        "simulation": columns_of(rows),
        "distribution": stacked(distributions),
    }


def _gaps(tables: Tables) -> dict[str, tuple[Floats, Floats]]:
    """Relative gaps to the fixed size's speed, with errors. An imposed trace is set against its source."""
    runs, line = tables["simulation"], tables["solver"]
    fixed, noise = runs["fixed_speed"], runs["fixed_speed_error"] / runs["fixed_speed"]
    slope = np.interp(runs["speed"], line["speed"], np.gradient(line["speed"], line["log_mean_size"]))
    inherited = slope * runs["mean_log_size_error"] / fixed
    return {
        "mean": (runs["tuned_speed_at_fixed_size"] / fixed - 1, noise),
        "mean_log": (runs["speed"] / fixed - 1, np.hypot(noise, inherited)),
        "cutoff": (runs["cutoff_speed_at_fixed_size"] / fixed - 1, noise),
        "imposed": (
            runs["imposed_speed"] / runs["speed"] - 1,
            np.hypot(runs["imposed_speed_error"] / runs["speed"], inherited),
        ),
    }


def draw(figure: Figure, tables: Tables) -> None:
    by_mean, distribution, by_log, gaps = drawing.panels(figure, 4)
    line, runs = tables["solver"], tables["simulation"]
    by_mean.plot(line["log_mean_size"], line["speed"], color=style.BLUE, label="tuned, order 2")
    drawing.guide(by_mean, line["log_mean_size"], line["cutoff_speed"], "cutoff theory, leading order")
    by_log.plot(
        runs["mean_log_size"], runs["speed"], "o-", color=style.BLUE, ms=3, lw=1, label="tuned, order 2"
    )
    for axes, name, label in (
        (by_mean, "log_mean_size", drawing.LOG_SIZE),
        (by_log, "mean_log_size", r"$\overline{\ln N}$"),
    ):
        drawing.simulated(
            axes,
            runs["mean_log_size"],
            runs["fixed_speed"],
            runs["fixed_speed_error"],
            label="fixed size",
            **_FIXED,
        )
        drawing.simulated(
            axes,
            runs[name],
            runs["imposed_speed"],
            runs["imposed_speed_error"],
            label="imposed trace",
            **_IMPOSED,
        )
        axes.set(xlabel=label, ylabel=drawing.SPEED, xlim=(0, 23), ylim=(1, 8.4))
        axes.legend(loc="lower right")
    _draw_distribution(distribution, where(tables["distribution"], speed=_SHOWN_SPEED))
    found = _gaps(tables)
    for name, label, look in (
        ("mean_log", r"tuned, at the same $\overline{\ln N}$", _TUNED),
        ("mean", r"tuned, at the same $\bar N$", {"color": style.BLACK, "marker": "D", "markersize": 4}),
    ):
        drawing.simulated(
            gaps, runs["mean_log_size"], 100 * found[name][0], 100 * found[name][1], label=label, **look
        )
    gaps.axhline(0, color=style.GREEN, linewidth=1)
    gaps.set(xlabel=r"fixed size, $\ln N$", ylabel=r"$v\,/\,v_\mathrm{fixed} - 1$ (%)", xlim=(0, 23))
    gaps.set_ylim(top=1)
    gaps.legend(loc="lower right")


def _draw_distribution(axes: Axes, bins: Columns) -> None:
    edges, below = np.arange(0, 8.1, 0.25), np.cumsum(bins["share"])
    shares = np.diff(np.interp(edges, bins["high"], below, left=0))
    axes.stairs(shares / np.diff(edges), edges, fill=True, color=style.SKY, label="tuned, order 2")
    axes.plot(edges, np.exp(-edges), "--", color=style.BLACK, linewidth=1.1, label="exponential")
    axes.set(xlabel=r"$N/\bar N$", ylabel="probability density", yscale="log", xlim=(0, 8), ylim=(2e-4, 2))
    axes.set_title(f"$v = {_SHOWN_SPEED:g}$")
    axes.legend()


def claims(tables: Tables) -> list[Claim]:
    gaps = _gaps(tables)

    def ends(name: str) -> str:
        values, errors = gaps[name]
        return "; ".join(f"{values[at]:+.2%} ± {errors[at]:.2%} at v = {_SPEEDS[at]:g}" for at in (0, -1))

    bins = where(tables["distribution"], speed=_SHOWN_SPEED)
    distance = np.abs(np.cumsum(bins["share"]) + np.expm1(-bins["high"])).max()
    noise = where(tables["simulation"], speed=_SHOWN_SPEED)["log_mean_size_error"].item() / 2
    spread = where(tables["solver"], speed=_SHOWN_SPEED)["size_cv2"].item()
    return [
        Claim(
            "At a given speed, a tuned wave has a larger N̄ than a fixed population",
            f"at equal N̄ its speed differs by {ends('mean')}",
            positive(-gaps["mean"][0], gaps["mean"][1]),
        ),
        Claim(
            "Cutoff theory is much further from the fixed size (over twice as far)",
            f"at leading order its speed differs by {ends('cutoff')}",
            holds_if((np.abs(gaps["cutoff"][0]) > 2 * np.abs(gaps["mean"][0])).all()),
        ),
        Claim(
            f"An imposed trace of N gives the tuned speed (to {_SPEED_TOLERANCE:.0%})",
            f"it differs by {ends('imposed')}",
            within(_SPEED_TOLERANCE, *gaps["imposed"]),
        ),
        Claim(
            f"At equal mean ln N, tuned and fixed sizes give the same speed (to {_SPEED_TOLERANCE:.0%})",
            f"the tuned speed differs by {ends('mean_log')}",
            within(_SPEED_TOLERANCE, *gaps["mean_log"]),
        ),
        Claim(
            f"N is very nearly exponential (to {_DISTRIBUTION_TOLERANCE:g} in cumulative probability)",
            f"at v = {_SHOWN_SPEED:g} the largest gap is {distance:.3f}, and Var N/N̄² = {spread:.3f}",
            within(_DISTRIBUTION_TOLERANCE, distance, noise),
        ),
        *size_decay(tables["simulation"]),
    ]
