"""The picture of a spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves._spectrum.result import Spectrum
from tunedwaves.solvers.line.result import log_w_with_tails

_LINES = ("-", "--", "-.", ":")


def draw(figure: Figure, spectrum: Spectrum) -> None:
    axes = style.panels(figure, 2 if spectrum.modes else 1)
    _eigenvalues(axes[0], spectrum)
    if spectrum.modes:
        _modes(axes[1], spectrum)
    figure.suptitle(f"Spectrum at speed {spectrum.speed:.4g}, order {spectrum.order}")


def _eigenvalues(axes: Axes, spectrum: Spectrum) -> None:
    values, edge = spectrum.eigenvalues, spectrum.continuum_edge
    oscillating = bool(values.imag.any())
    axes.plot(values.imag if oscillating else np.arange(len(values)), values.real, "o")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    # A distant edge would squeeze the modes together.
    if np.isfinite(edge) and (len(values) < 2 or edge > 6 * values.real.min()):
        axes.axhspan(1.2 * edge, edge, color=style.GREY, alpha=0.25, linewidth=0)
        axes.set_ylim(bottom=1.2 * edge)
        axes.text(
            0.5, 1.1 * edge, "continuum", ha="center", va="center", transform=axes.get_yaxis_transform()
        )
    if not oscillating:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(
        xlabel=r"Im $\lambda$ (per generation)" if oscillating else "mode",
        ylabel=r"Re $\lambda$ (per generation)",
    )


def _modes(axes: Axes, spectrum: Spectrum) -> None:
    first, length = spectrum._first, spectrum._units.length
    shown = [
        (index, mode._mode) for index, mode in enumerate(spectrum.modes) if mode._mode.eigenvalue.imag >= 0
    ]
    extent = []
    for (index, mode), line in zip(shown, _LINES, strict=False):
        x = np.linspace(*mode.window, 6000)
        envelope, ratio = mode.factors(x)
        logs = envelope + log_w_with_tails(first.frame, first.log_w, x)
        weighted = np.exp(logs - logs.max()) * ratio
        weighted = weighted / weighted[np.abs(weighted).argmax()]
        axes.plot(x * length, weighted.real, line, label=f"mode {index}")
        extent += list(x[np.abs(weighted) > 2e-3][[0, -1]] * length)
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set(
        xlabel=axis_label("x", spectrum.model),
        ylabel=r"Re $w f$, scaled to its peak",
        xlim=(min(extent), max(extent)),
    )
    axes.legend()
