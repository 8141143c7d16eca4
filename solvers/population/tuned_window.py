"""The tuned wave of order 1, on a window around its tip. The offspring variance is 1.

Only a few dozen cells decide the wave. They depend smoothly on the model, and no loop adapts them, so every
number is smooth too. The constants here are numerical settings: `tests` compares with the adaptive solver.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.fem.window import NODES, Window
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError

# A cell spans this many e-folds of w. Where w is no longer steep, cells grow by the next factor.
CELL, _GROWTH = 3.0, 1.35
_MOST_CELLS, _SLIVER = 300, 1e-3
# Newton's method converges quadratically, so the error is the square of its last step.
_LAST_STEP, _MOST_STEPS = 1e-4, 30
# The share of the ancestors whose w may come out negative, where cells are too long to matter.
_MOST_NEGATIVE = 0.01
# The highest mode's share of the ancestors' w. Its square is about the error of ln N̄.
_ROUGHEST = 0.2
# Where N w is less than this, no ancestor lives, and w needs no digits of its own.
_LEAST_W = 1e-3
# In ln N.
_SIZE_TOLERANCE = 1e-7


def even_cells(first: float, size: float, length: float) -> Floats:
    """The far ends of cells that grow from about `first` to `size`, and end at `length`.

    The last one grows from nothing, so that no number jumps when it appears.
    """
    if not length < _MOST_CELLS * size:
        raise ConvergenceError("the tuned wave that stands for this population has too many scales")
    steps = np.arange(length / size + math.log1p(size / first) / math.log(_GROWTH) + 3)
    ends = np.cumsum(size / np.hypot(1, size / first / _GROWTH**steps))
    return np.append(ends[ends < length - _SLIVER * size], length)


def growing_cells(first: float, length: float) -> Floats:
    """The far ends of cells that reach beyond `length`. The most distant ones grow ever faster."""
    ends, size = [first], first
    while ends[-1] < length:
        size *= _GROWTH + (len(ends) / 20) ** 2
        ends.append(ends[-1] + size)
    return np.array(ends)


class _Factors:
    """Of an operator plus a diagonal, scaled by w in each cell, so that tiny values keep their digits.

    One step of refinement restores those that pivoting loses.
    """

    def __init__(self, operator: Floats, diagonal: Floats, w: Floats, size: float) -> None:
        from scipy.linalg import lapack

        self.scale = np.repeat(np.abs(w).reshape(-1, NODES).max(axis=1), NODES) + _LEAST_W / size
        matrix = operator * self.scale / self.scale[:, None]
        matrix.flat[:: len(w) + 1] += diagonal
        self._matrix, factors = matrix, lapack.dgetrf(matrix.T)[:2]
        self._solve = lambda load, transposed: lapack.dgetrs(*factors, load, trans=transposed)[0]

    def backward(self, load: Floats) -> Floats:
        found = self._solve(load / self.scale, 1)
        return self.scale * (found + self._solve(load / self.scale - self._matrix @ found, 1))

    def forward(self, load: Floats) -> Floats:
        """With the transpose."""
        found = self._solve(load * self.scale, 0)
        return (found + self._solve(load * self.scale - found @ self._matrix, 0)) / self.scale


@dataclass(frozen=True, eq=False)
class Fields:
    """w at the points inside a window, and the numbers of individuals c and h there.

    ⟨w|c⟩ = 1, and h is c times the mean time for their lineages to join the immortal line.
    `shift` is the change of the free parameter that holds the tip in its place.
    """

    w: Floats
    c: Floats
    h: Floats
    shift: float

    @classmethod
    def pinned(cls, linear: Floats, change: Floats, guess: Floats, pin: Floats, size: float) -> "Fields":
        """Solve 0 = (linear + shift·change) w − w² for w and the shift, with pin·w as in the guess."""
        # From a poor guess Newton's method can find a higher mode. Steps in time find only the wave.
        for damping in (0.0, 4 * float(pin @ guess)):
            with np.errstate(all="ignore"):
                found = cls._newton(linear, change, guess, pin, size, damping)
            if found is not None and found._is_the_wave:
                return found
        raise ConvergenceError("the tuned wave that stands for this population was not found")

    @property
    def _is_the_wave(self) -> bool:
        """Not a higher mode, nor the root w = 0 far ahead, where the points hardly feel each other."""
        negative, last = np.abs(self.w * self.c)[self.w < 0].sum(), self.w[-NODES:]
        return bool(negative < _MOST_NEGATIVE and last.min() > _MOST_NEGATIVE * last.max())

    @classmethod
    def _newton(
        cls, linear: Floats, change: Floats, w: Floats, pin: Floats, size: float, damping: float
    ) -> "Fields | None":
        level, shift = float(pin @ w), 0.0
        for _ in range(_MOST_STEPS * (3 if damping else 1)):
            jacobian = _Factors(linear + shift * change, -2 * w - damping, w, size)
            before, w, along = w, jacobian.backward(-(w + damping) * w), jacobian.backward(-change @ w)
            step = float((level - pin @ w) / (pin @ along))
            w, shift = w + step * along, shift + step
            error = float(np.abs((w - before) / jacobian.scale).max())
            if error < _LAST_STEP and not damping:
                operator = linear + shift * change
                # A sink and a source at one point leave the null vector as it is, and make it the only one.
                point = np.arange(len(w)) == pin.argmax()
                c = _Factors(operator, -w - level * point, w, size).forward(1.0 * point)
                c /= c @ w
                return cls(w, c, _Factors(operator, -2 * w, w, size).forward(-c), float(shift))
            damping *= 0.8 * (error > 0.01)
        return None


@dataclass(frozen=True, eq=False)
class TunedWave:
    """`lineage_time` is the mean time for the lineage of a random individual to join the immortal line."""

    window: Window
    fields: Fields
    speed: float
    log_size: float
    lineage_time: float
    # The growth rate where the window has x = 0.
    tip: float = 0.0

    @classmethod
    def counted(
        cls, window: Window, fields: Fields, speed: float, counts: Floats, later: float = 0.0
    ) -> "TunedWave":
        """An individual at each point `counts` for so many. Lineages spend the time `later` outside."""
        size, time = float(fields.c @ counts), float(fields.h @ counts) + later
        if not (min(size, time) > 0 and window.roughness(fields.w) @ np.abs(fields.c) < _ROUGHEST):
            raise ConvergenceError("the tuned wave that stands for this population is not resolved")
        return cls(window, fields, speed, math.log(size), time / size)

    @cached_property
    def mean_w(self) -> float:
        """Over the ancestors. It is the rate at which the immortal line takes up its rivals."""
        return float(self.fields.w**2 @ self.fields.c)

    @cached_property
    def selection_time(self) -> float:
        """⟨w′|c⟩. A small effect y fixes 1 + y times this as often as a neutral mutation."""
        slope = self.window.slope[:, self.window.inside] @ self.fields.w
        return float(slope @ self.fields.c)

    def odds(self, effects: Floats, *, rising: bool = True) -> Floats:
        """∫w(x + y) c(x) dx over the window: how many times as often as a neutral one each effect fixes.

        Ahead of the window w is `rising` with x, as in adaptation, or else level.
        """
        x = self.window.points[self.window.inside]
        landings = x + np.append(effects, 0)[:, None]
        beyond = np.maximum(landings - self.window.breaks[-1], 0) * rising
        odds = (self.window.evaluate(self.fields.w, landings) + beyond) @ self.fields.c
        return np.asarray(odds[:-1] / odds[-1])


def search[T](miss_at: Callable[[float], tuple[float, T]], slope: float, longest: float) -> T:
    """What goes with the root of a rising miss in ln N. The secant method starts at 0, with this slope."""
    place, low, high = 0.0, -math.inf, math.inf
    miss, found = miss_at(place)
    for _ in range(_MOST_STEPS):
        if abs(miss) < _SIZE_TOLERANCE:
            return found
        low, high = (place, high) if miss < 0 else (low, place)
        step, before = min(max(-miss / slope, -longest), longest), miss
        if not low < place + step < high:
            step = (low + high) / 2 - place
        place += step
        miss, found = miss_at(place)
        slope = max((miss - before) / step, slope / 100)
    raise ConvergenceError("no tuned wave has the size of this population")
