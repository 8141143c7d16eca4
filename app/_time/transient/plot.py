"""The pictures of a wave, and of its labels, in time."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tunedwaves._results import style
from tunedwaves.models.arrays import Floats

if TYPE_CHECKING:
    from tunedwaves._time.diversity.verb import Diversity
    from tunedwaves._time.fields import InTime
    from tunedwaves._time.transient.result import Transient

_LINES = ("-", "--", "-.", ":")
_MOST_PROFILES = 5


def draw_transient(figure: Figure, result: "Transient") -> None:
    chosen: list[Callable[[Axes, Transient], None]] = [_sizes, _densities, _weights]
    if result.order == 2:
        chosen.insert(1, _fluctuations)
    if result.variants:
        chosen.insert(1, _shares)
    varying = _varying(result)
    axes = style.panels(figure, len(chosen) + len(varying), 2 if len(chosen) + len(varying) == 4 else 3)
    for each, (label, (times, values)) in zip(axes, varying.items(), strict=False):
        each.plot(times, values)
        each.set(xlabel="time", ylabel=label)
    for each, panel in zip(axes[len(varying) :], chosen, strict=True):
        panel(each, result)
    figure.suptitle(f"A wave in time, at order {result.order}")


def draw_diversity(figure: Figure, result: "Diversity") -> None:
    axes = style.panels(figure, 2 + (result.order > 1))
    if (logs := result.log_heterozygosity) is not None:
        _in_time(axes[0], result, logs / math.log(10))
        axes[0].set_ylabel(r"$\log_{10}$ of the heterozygosity $\hat H$")
    for index, (name, logs) in enumerate(
        zip(result.labels, result._trajectory.table("log_stake").T, strict=True)
    ):
        _in_time(axes[-2], result, logs / math.log(10), _LINES[index % 4], label=_text(f"label {name}"))
    axes[-2].set_ylabel(r"$\log_{10}$ of the ancestry $\langle u|f\rangle$")
    if len(result.labels) <= 8:
        axes[-2].legend()
    _profiles(
        axes[-1],
        result,
        lambda x: result._log_density(x, [0]),
        _text(f"the factor of label {result.labels[0]}"),
    )
    figure.suptitle(f"Neutral labels, at order {result.order}")


def _text(name: str) -> str:
    return name.replace("$", r"\$")


def _varying(result: "InTime") -> dict[str, tuple[Floats, Floats]]:
    schedule = result._schedule
    times = np.linspace(result.times[0], result.final_time, 1001)
    fields = {r"control $\gamma$": schedule.control, "speed": schedule.speed}
    single = len(schedule.rate_factors) == 1
    fields |= {
        "rate factor" + ("" if single else f" {term}"): each
        for term, each in enumerate(schedule.rate_factors)
    }
    return {label: (times, field(times)) for label, field in fields.items() if np.ptp(field(times)) > 0}


def _in_time(axes: Axes, result: "InTime", values: Floats, line: str = "-", label: str | None = None) -> None:
    axes.plot(result.times, values, line, marker="o" if len(values) < 16 else "", label=label)
    axes.set_xlabel("time")
    axes.ticklabel_format(useOffset=False)


def _at_least(axes: Axes, span: float) -> None:
    """So that the rounding in a constant does not fill the panel."""
    low, high = axes.get_ylim()
    if high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)


def _sizes(axes: Axes, result: "Transient") -> None:
    _in_time(axes, result, result.log_mean_size, label="all")
    if result.variants:
        for index, (name, logs) in enumerate(result.log_type_sizes.items()):
            _in_time(axes, result, logs, _LINES[1 + index % 3], _text(name))
        axes.legend()
    axes.set_ylabel(r"$\ln \bar N$")
    _at_least(axes, 0.01)


def _shares(axes: Axes, result: "Transient") -> None:
    colours = style.COLOURS[1:]
    for index, (name, shares) in enumerate(result.mean_shares.items()):
        _in_time(axes, result, shares, _LINES[1 + index % 3], _text(name))
        axes.lines[-1].set_color(colours[index % len(colours)])
    if (products := result.share_moments) is not None:
        _in_time(axes, result, 1 - np.trace(products, axis1=1, axis2=2), label="undecided: $1 - \\sum p_i^2$")
        axes.lines[-1].set_color(style.GREY)
    axes.set(ylabel="mean share $p_i$ of the constraint", ylim=(-0.02, 1.02))
    axes.legend()


def _fluctuations(axes: Axes, result: "Transient") -> None:
    _in_time(axes, result, result._trajectory.size_cv2)
    axes.set(ylabel=r"Var $N/\bar N^2$", ylim=(0, 1.1 * result._trajectory.size_cv2.max() + 1e-9))


def _densities(axes: Axes, result: "Transient") -> None:
    _profiles(axes, result, lambda x: result._log_density(x, result._indices(None)), r"the density $\bar c$")


def _weights(axes: Axes, result: "Transient") -> None:
    x = result._grid(600)
    _coloured(axes, result, x, np.exp(result._log_w(x, 0)))
    axes.set_ylabel("the resident's $w$" if result.variants else "$w$")


def _profiles(axes: Axes, result: "InTime", log_field: Callable[[Floats], Floats], name: str) -> None:
    """Each inside its own window."""
    x, windows = result._grid(600), result.windows
    logs = log_field(x) / math.log(10)
    logs[(x < windows[:, :1]) | (x > windows[:, 1:]) | ~np.isfinite(logs)] = np.nan
    _coloured(axes, result, x, logs)
    axes.set_ylabel(rf"$\log_{{10}}$ of {name}")


def _coloured(axes: Axes, result: "InTime", x: Floats, rows: Floats) -> None:
    chosen = np.unique(np.linspace(0, len(rows) - 1, _MOST_PROFILES).round().astype(np.int64))
    for shade, row in zip(np.linspace(0, 0.85, len(chosen)), chosen, strict=True):
        axes.plot(
            x, rows[row], color=colormaps[style.SEQUENTIAL](shade), label=f"$t$ = {result.times[row]:.4g}"
        )
    axes.set_xlabel(f"{'position' if result.model.growth._invades else 'fitness'} $x$")
    axes.legend()
