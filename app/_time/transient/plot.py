"""The picture of a wave in time."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves._time.fields import InTime
from tunedwaves._time.panels import LINES, against_time, coloured_by_time, profiles
from tunedwaves._time.transient.result import Transient
from tunedwaves.models.arrays import Floats


def draw(figure: Figure, result: Transient) -> None:
    chosen: list[Callable[[Axes, Transient], None]] = [_sizes, _densities, _weights]
    if result.order == 2:
        chosen.insert(1, _fluctuations)
    if result.variants:
        chosen.insert(1, _shares)
    if result._schedule.local_control is not None:
        chosen.insert(0, _habitat)
    varying = _varying(result)
    axes = style.panels(figure, len(chosen) + len(varying), 2 if len(chosen) + len(varying) == 4 else 3)
    for each, (label, (times, values)) in zip(axes, varying.items(), strict=False):
        each.plot(times, values)
        each.set(xlabel=axis_label("time", result.model), ylabel=axis_label(label, result.model))
    for each, panel in zip(axes[len(varying) :], chosen, strict=True):
        panel(each, result)
    figure.suptitle(f"A wave in time, at order {result.order}")


def _varying(result: InTime) -> dict[str, tuple[Floats, Floats]]:
    schedule = result._schedule
    times = np.linspace(result.times[0], result.final_time, 1001)
    fields = {"control": schedule.control} if schedule.local_control is None else {}
    fields["speed"] = schedule.speed
    single = len(schedule.rate_factors) == 1
    fields |= {
        "rate factor" + ("" if single else f" {term}"): each
        for term, each in enumerate(schedule.rate_factors)
    }
    return {label: (times, field(times)) for label, field in fields.items() if np.ptp(field(times)) > 0}


def _habitat(axes: Axes, result: Transient) -> None:
    times, x, values = result._schedule.local_control
    picture = axes.pcolormesh(times, x, values.T, cmap=style.SEQUENTIAL, shading="gouraud", rasterized=True)
    axes.figure.colorbar(picture, ax=axes, label=axis_label("control", result.model))
    axes.set(xlabel=axis_label("time", result.model), ylabel=axis_label("x", result.model))


def _at_least(axes: Axes, span: float) -> None:
    """So that the rounding in a constant does not fill the panel."""
    low, high = axes.get_ylim()
    if high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)


def _sizes(axes: Axes, result: Transient) -> None:
    against_time(axes, result, result.log_mean_size, label="all")
    if result.variants:
        for index, (name, logs) in enumerate(result.log_type_sizes.items()):
            against_time(axes, result, logs, LINES[1 + index % 3], style.literal(name))
        style.legend_of_lines(axes)
    axes.set_ylabel(axis_label("log_mean_size", result.model))
    _at_least(axes, 0.01)


def _shares(axes: Axes, result: Transient) -> None:
    colours = style.COLOURS[1:]
    for index, (name, shares) in enumerate(result.mean_shares.items()):
        against_time(axes, result, shares, LINES[1 + index % 3], style.literal(name))
        axes.lines[-1].set_color(colours[index % len(colours)])
    if (products := result.share_moments) is not None:
        against_time(
            axes, result, 1 - np.trace(products, axis1=1, axis2=2), label="undecided: $1 - \\sum p_i^2$"
        )
        axes.lines[-1].set_color(style.GREY)
    axes.set(ylabel="mean share $p_i$ of the constraint", ylim=(-0.02, 1.02))
    style.legend_of_lines(axes)


def _fluctuations(axes: Axes, result: Transient) -> None:
    against_time(axes, result, result._trajectory.size_cv2)
    axes.set(ylabel=r"Var $N/\bar N^2$", ylim=(0, 1.1 * result._trajectory.size_cv2.max() + 1e-9))


def _densities(axes: Axes, result: Transient) -> None:
    profiles(axes, result, lambda x: result._log_density(x, result._indices(None)), r"the density $\bar c$")


def _weights(axes: Axes, result: Transient) -> None:
    x = result._grid(600)
    coloured_by_time(axes, result, x, np.exp(result._log_w(x, 0)))
    axes.set_ylabel("the resident's " * bool(result.variants) + axis_label("w", result.model))
