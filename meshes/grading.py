"""The breaks of graded meshes of an interval, and their refinement."""

from collections.abc import Iterable

import numpy as np

from tunedwaves.models.arrays import Floats, Integers, expand_ranges, integral


def graded(x: Floats, sizes: Floats, anchors: Iterable[float] = ()) -> Floats:
    """Breaks from x[0] to x[-1] that include the anchors, with cells no larger than `sizes` at x."""
    counted = integral(x, 1 / sizes)
    fixed = np.unique(np.clip([x[0], *anchors, x[-1]], x[0], x[-1]))
    marks = np.interp(fixed, x, counted)
    pieces = np.maximum(np.ceil(np.diff(marks) - 1e-6), 1).astype(np.int64)
    breaks = np.interp(split(marks, pieces), counted, x)
    breaks[np.append(0, np.cumsum(pieces))] = fixed
    return breaks


def split(breaks: Floats, pieces: Integers) -> Floats:
    """Each cell cut into its number of equal pieces."""
    cells, place = expand_ranges(np.zeros_like(pieces), pieces)
    return np.append(breaks[cells] + place * (np.diff(breaks) / pieces)[cells], breaks[-1])


def split_into(breaks: Floats, count: int) -> Floats:
    """The same breaks, and more, shared out evenly until there are `count` cells."""
    return split(breaks, np.diff(np.arange(len(breaks)) * count // (len(breaks) - 1)))


def extended(breaks: Floats, low: float, high: float, growth: float = 1.3) -> Floats:
    """The same cells, with ever larger ones added until they cover [low, high]."""
    before, after = [breaks[1], breaks[0]], [breaks[-2], breaks[-1]]
    while before[-1] > low:
        before.append(before[-1] + growth * (before[-1] - before[-2]))
    while after[-1] < high:
        after.append(after[-1] + growth * (after[-1] - after[-2]))
    return np.concatenate([before[:1:-1], breaks, after[2:]])


def fitted(breaks: Floats, low: float, high: float) -> Floats:
    """The same cells, with some added or cut away so that they end at `low` and `high`, leaving no sliver."""
    wide = extended(breaks, low, high)
    margin = 0.3 * np.gradient(wide)
    return np.concatenate([[low], wide[(wide - margin > low) & (wide + margin < high)], [high]])
