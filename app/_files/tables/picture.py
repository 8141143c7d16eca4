"""Shows what was read from a table: as bars of text, and as a figure."""

import sys
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tunedwaves._files.tables.series import Series
from tunedwaves.models.arrays import Floats
from tunedwaves.models.kernels import Kernel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# So many bars fit on a terminal, and so many letters in one.
_MOST_BARS, _LONGEST_BAR = 20, 40
# Even bins hide the effects once half of them are below this share of the largest.
_WIDE = 0.02


class Bars(NamedTuple):
    """The rate of the effects between each low and high. A bar of no width is a single effect."""

    lows: Floats
    highs: Floats
    rates: Floats


def _spread(sizes: Floats) -> bool:
    return bool(np.median(sizes) < _WIDE * sizes.max())


def _edges(effects: Floats, count: int) -> Floats:
    """Round edges, one of which is 0 if the effects have both signs."""
    low, high, sizes = effects.min(), effects.max(), np.abs(effects[effects != 0])
    if _spread(sizes):
        top = np.ceil(np.log10(sizes.max()))
        bottom = max(np.floor(np.log10(np.quantile(sizes, 0.02))), top - count // 2)
        side = 10 ** np.arange(bottom, top + 0.1, 1.0 if top - bottom > count / 4 else 0.5)
        edges = np.concatenate([-side[::-1], [0], side])
        return edges[max(np.searchsorted(edges, low, "right") - 1, 0) : np.searchsorted(edges, high) + 1]
    least = (high - low) / count
    step = next(step for step in np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least)) if step >= least)
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


def bars_of(kernel: Kernel, most: int = _MOST_BARS) -> Bars:
    """The table's own rows if they are few, or else a histogram of them."""
    own = []
    for part in kernel._jumps:
        edges = np.array(getattr(part, "edges", ()))
        effects, rates = part._quadrature(edges)
        binned = (
            (edges[:-1], edges[1:], np.histogram(effects, edges, weights=rates)[0]) if edges.size else None
        )
        own.append(binned or (effects, effects, rates))
    rows = np.concatenate(own, axis=1) if own else np.empty((3, 0))
    if rows.shape[1] <= most:
        return Bars(*rows[:, np.argsort(rows[0] + rows[1])])
    edges = _edges(rows[:2].ravel(), most)
    effects, rates = np.concatenate([part._quadrature(edges) for part in kernel._jumps], axis=1)
    return Bars(edges[:-1], edges[1:], np.histogram(effects.clip(*edges[[0, -1]]), edges, weights=rates)[0])


def _as_text(titles: tuple[str, str], labels: list[str], values: Floats) -> str:
    width, largest = max(map(len, [titles[0], *labels])), np.abs(values).max(initial=0) or 1
    lines = [f"  {titles[0]:>{width}}  {titles[1]:>10}"]
    for label, value in zip(labels, values, strict=True):
        bar = "#-"[int(value < 0)] * round(_LONGEST_BAR * abs(value) / largest) or "." * bool(value)
        lines.append(f"  {label:>{width}}  {value:>10.3g}  {bar}".rstrip())
    return "\n".join(lines)


def as_text(found: Kernel | Series, names: tuple[str, str]) -> str:
    if isinstance(found, Series):
        rows = np.unique(np.linspace(0, len(found[0]) - 1, _MOST_BARS).round().astype(int))
        return _as_text(names, [f"{point:.4g}" for point in found[0][rows]], found[1][rows])
    lows, highs, rates = bars_of(found)
    labels = [
        f"{low:.3g}" + f" to {high:.3g}" * int(low != high) for low, high in zip(lows, highs, strict=True)
    ]
    return _as_text(names, labels, rates)


def as_columns(found: Kernel | Series, names: tuple[str, str]) -> dict[str, Floats]:
    """Every row, where the pictures would merge or thin them."""
    if isinstance(found, Series):
        return dict(zip(names, found, strict=True))
    return dict(zip(("lowest_effect", "highest_effect", names[1]), bars_of(found, sys.maxsize), strict=True))


def draw(axes: "Axes", found: Kernel | Series, names: tuple[str, str]) -> None:
    from tunedwaves._results import style

    axes.set(xlabel=names[0], ylabel=names[1])
    if isinstance(found, Series):
        axes.plot(*found, marker="o" if len(found[0]) <= 2 * _MOST_BARS else None)
        return
    lows, highs, rates = bars = Bars(*np.array(each := bars_of(found, 2 * _MOST_BARS))[:, each.rates > 0])
    if not rates.size:
        return
    harmful, wide = lows + highs < 0, lows < highs
    for side, colour, label in (
        (harmful, style.VERMILION, "deleterious"),
        (~harmful, style.BLUE, "beneficial"),
    ):
        low, high, rate = np.array(bars)[:, side & wide]
        axes.bar(low, rate, high - low, align="edge", color=colour, edgecolor="white", linewidth=0.5)
        axes.vlines(lows[side & ~wide], 0, rates[side & ~wide], colour)
        axes.plot(
            lows[side & ~wide], rates[side & ~wide], "o", color=colour, label=label if side.any() else None
        )
    sizes = np.abs([*lows[lows != 0], *highs[highs != 0]])
    if _spread(sizes):
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(max(sizes.min(), 1e-12 * sizes.max()))))
        axes.xaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    if _spread(np.array([rates.min(), rates.min(), rates.max()])):
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    axes.set_ylabel(names[1] + " in each bin" * bool(wide.any()))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
