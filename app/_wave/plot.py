"""The picture of a steady wave."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves._wave.result import Wave
from tunedwaves.models.errors import AccuracyWarning, ModelWarning

type Panel = Callable[[Axes, Wave], None]


def draw(figure: Figure, wave: Wave) -> None:
    chosen: list[Panel] = [_profiles, _log_profiles]
    if wave.order > 1:
        chosen += [_log_moment, _correlation]
    if wave.substitution_rate is not None:
        chosen += [_relative_fixation, _fixed_effects]
    # A picture shows two or three digits.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        for axes, panel in zip(style.panels(figure, len(chosen), 2), chosen, strict=True):
            panel(axes, wave)
    size = f"{wave.mean_size:.4g}" if wave.log_mean_size < 700 else f"exp({wave.log_mean_size:.6g})"
    start = "Speed" if wave.fixed_size is None else f"Fixed size {wave.fixed_size:.4g}: speed"
    figure.suptitle(f"{start} {wave.speed:.4g}, mean size {size}, order {wave.order}")


def _mark_tip(axes: Axes, wave: Wave) -> None:
    axes.axvline(wave.tip, color=style.GREY, linestyle=":", linewidth=1, label="tip")


def _profiles(axes: Axes, wave: Wave) -> None:
    x = wave._grid(1500)
    log_w, log_density = wave.log_w(x), wave.log_density(x)
    for logs, label, line in (
        (log_density, r"density $\bar c$", "-"),
        (log_w, "$w$", "--"),
        (log_w + log_density, r"ancestors $w\bar c$", "-."),
    ):
        axes.plot(x, np.exp(logs - logs.max()), line, label=label)
    _mark_tip(axes, wave)
    axes.set(xlabel=axis_label("x", wave.model), ylabel="share of the largest value", ylim=(0, 1.3))
    axes.set_yticks([0, 0.5, 1])
    axes.legend(loc="upper left", ncols=2)


def _log_profiles(axes: Axes, wave: Wave) -> None:
    x = wave._grid(1500)
    density, w = wave.log_density(x) / math.log(10), wave.log_w(x) / math.log(10)
    axes.plot(x, density, label=r"density $\bar c$")
    axes.plot(x, w, "--", label="$w$")
    # Behind a slow ratchet w falls by thousands of decades, which would flatten the density.
    low, high = min(density.min(), w.max()), max(density.max(), w.max())
    if w.min() < low - 10 * (high - low):
        axes.set_ylim(low - (high - low), high + 0.1 * (high - low))
    _mark_tip(axes, wave)
    axes.set(xlabel=axis_label("x", wave.model), ylabel="logarithm to base 10")
    axes.legend()


def _map(axes: Axes, wave: Wave, values: Callable[..., np.ndarray], label: str, **look: Any) -> None:
    width = wave._map_bin_width
    x = wave._grid(141) if width is None else np.linspace(*wave.window, 101)
    if width is not None:
        axes.set_title(f"in bins of width {width:.3g}")
    shown = values(x, x[:, None], bin_width=width)
    picture = axes.pcolormesh(
        x, x, shown, shading="gouraud" if width is None else "nearest", rasterized=True, **look
    )
    axes.figure.colorbar(picture, ax=axes, label=label)
    axes.set(xlabel=axis_label("x", wave.model), ylabel=axis_label("y", wave.model))


def _log_moment(axes: Axes, wave: Wave) -> None:
    _map(axes, wave, wave.log_moment, r"$\ln C(x, y)$", cmap=style.SEQUENTIAL)


def _correlation(axes: Axes, wave: Wave) -> None:
    _map(
        axes,
        wave,
        wave.correlation,
        "correlation of $c(x)$ and $c(y)$",
        cmap=style.DIVERGING,
        vmin=-1,
        vmax=1,
    )


def _relative_fixation(axes: Axes, wave: Wave) -> None:
    effects, shares = wave.fixed_effects()
    reach = 1.3 * np.abs(effects[shares > 1e-3 * shares.max()]).max()
    effects = np.linspace(-0.3 * reach if effects.min() >= 0 else -reach, reach, 53)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        odds = wave.relative_fixation(effects)
    axes.semilogy(effects[odds > 1e-9], odds[odds > 1e-9])
    axes.axhline(1, color=style.GREY, linestyle=":", linewidth=1)
    axes.set(xlabel=axis_label("effect", wave.model), ylabel="fixation probability / neutral")


def _fixed_effects(axes: Axes, wave: Wave) -> None:
    effects, shares = wave.fixed_effects()
    if len(effects) > 60:
        seen = effects[shares > 1e-4 * shares.max()]
        shares, edges = np.histogram(effects, 40, (min(seen[0], 0), max(seen[-1], 0)), weights=shares)
        effects = (edges[1:] + edges[:-1]) / 2
    axes.stem(effects, shares, basefmt=" ", markerfmt=".")
    axes.axvline(0, color=style.GREY, linestyle=":", linewidth=1)
    axes.set(xlabel=axis_label("fixed_effect", wave.model), ylabel="share of substitutions", ylim=(0, None))
