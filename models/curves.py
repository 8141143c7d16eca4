"""A function of x on the whole line, as plain data: it compares, saves, and is the same on every rank."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from tunedwaves.models import checks, panels
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.errors import InputError

# A function's scale is unknown, so it is sampled between these distances from 0, and probed at this ratio.
_NEAREST, _FARTHEST, _PROBE_RATIO = 1e-7, 1e9, 1.004
# The first edges. No round number is among them, where a kink could hide.
_START = 1.0123e-4 * 8.0 ** np.arange(15)
# The misfit allowed, as a share of the values; and what rounding leaves in a formula such as exp(x) − 1.
_MISFIT, _ROUNDING = 1e-11, 4e-15
# Beyond this a function is about to overflow, and no wave can be.
_HUGE = 1e30
# A rugged function is followed in so many panels at a time, nearest to 0 first.
_MOST_PANELS = 600
# A panel this narrow against its distance from 0 has closed in on a kink.
_NARROW = 1e-5
# These place a peak to a millionth of its panel.
_BISECTIONS = 18


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """On each panel between `edges`, a row of `powers` of a coordinate that runs from −1 to 1 there.

    Beyond the edges it is straight, and tends to its `limits`. It is faithful within its `reach`.
    """

    edges: Floats
    powers: Floats
    limits: tuple[float, float]
    reach: tuple[float, float] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        powers = checks.finite_array("a curve's coefficients", self.powers)
        if powers.ndim != 2 or len(powers) != len(checks.rising("a curve's edges", self.edges)) - 1:
            raise InputError("the samples of a function do not match its panels")

    @staticmethod
    def of(name: str, function: Any) -> "Curve":
        """From a user's function, which need not take arrays."""
        if isinstance(function, Curve):
            return function
        if not callable(function):
            raise InputError(f"{name} must be a function of x, not {function!r}")
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return _Sampler(name, function).curve()

    @staticmethod
    def through(x: Floats, values: Floats, *, level_ends: bool) -> "Curve":
        """The broken line. It goes on along its end segments, unless its ends are level."""
        rises = np.diff(values)
        limits = (
            float(values[end] if level_ends or not rises[end] else math.copysign(math.inf, side * rises[end]))
            for end, side in ((0, -1), (-1, 1))
        )
        return Curve(x, np.stack([values[:-1] + rises / 2, rises / 2], axis=1), (next(limits), next(limits)))

    def __call__(self, x: ArrayLike) -> Floats:
        x, (middles, halves, rows, slopes) = np.asarray(x, dtype=float), self._tables
        inside = np.minimum(np.maximum(x, self.edges[0]), self.edges[-1])
        panel = self.edges[1:-1].searchsorted(inside, side="right")
        local, values = (inside - middles[panel]) / halves[panel], rows[0][panel]
        for row in rows[1:]:
            values *= local
            values += row[panel]
        return np.asarray(values + (x - inside) * np.where(x < inside, *slopes))

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, list[Floats], list[float]]:
        slopes = [
            0.0 if math.isfinite(limit) else side * math.copysign(self._at_ends(1)[end, end], limit)
            for end, side, limit in zip((0, -1), (-1, 1), self.limits, strict=True)
        ]
        halves = np.diff(self.edges) / 2
        return self.edges[:-1] + halves, halves, list(self.powers.T[::-1].copy()), slopes

    def _at_ends(self, derivative: int) -> Floats:
        """The value or the slope at each panel's low end, in the first row, and at its high end."""
        n = np.arange(self.powers.shape[1])
        terms = self.powers * (2 * n / np.diff(self.edges)[:, None]) ** derivative
        return np.array([terms @ (-1.0) ** (n + derivative), terms.sum(axis=1)])

    def _breaks(self, derivative: int) -> tuple[float, ...]:
        (low, high), sizes, inner = self._at_ends(derivative), np.diff(self.edges), self.edges[1:-1]
        levels = np.abs(self.powers).sum(axis=1)
        noise = 1e2 * _MISFIT * np.maximum(levels[1:], levels[:-1]) + 1e5 * _ROUNDING * min(levels.max(), 1)
        gaps = np.abs(high[:-1] - low[1:]) * (np.minimum(sizes[1:], sizes[:-1]) / 30) ** derivative
        return tuple(inner[(gaps > noise) & (inner > self.reach[0]) & (inner < self.reach[1])].tolist())

    @cached_property
    def steps(self) -> tuple[float, ...]:
        """Where the value jumps."""
        return self._breaks(0)

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        """Where the value or the slope jumps."""
        slopes = self._at_ends(1)
        ends = [self.edges[end] for end in (0, -1) if abs(slopes[end, end]) > 2 * abs(self._tables[3][end])]
        return tuple(sorted({*self.steps, *self._breaks(1), *(ends if self.powers.shape[1] == 2 else ())}))

    @cached_property
    def landmarks(self) -> Floats:
        """Rising points that show every feature. A wide panel may hold a peak far above its even points."""
        shares = np.linspace(1e-9, 1 - 1e-9, 2 + self.powers.shape[1] // 2)
        x = (self.edges[:-1, None] + np.diff(self.edges)[:, None] * shares).ravel()
        slopes = self.powers[:, 1:] * np.arange(1, self.powers.shape[1])
        panel, place = np.nonzero(np.diff(polyval(2 * shares - 1, slopes.T) > 0))
        low, high = (2 * shares[place + end] - 1 for end in (0, 1))
        rising = polyval(low, slopes[panel].T, tensor=False) > 0
        for _ in range(_BISECTIONS * bool(len(panel))):
            middle = (low + high) / 2
            before = (np.vecdot(np.vander(middle, slopes.shape[1], True), slopes[panel]) > 0) == rising
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        return np.union1d(x, self.edges[panel] + np.diff(self.edges)[panel] * (low + 1) / 2)

    @cached_property
    def typical(self) -> float:
        """Of a factor: its highest value, or if it has none, that at 0."""
        bounded = math.isfinite(sum(self.limits))
        return float(self(self.landmarks).max() if bounded else max(float(self(0.0)), 0)) or 1.0

    def in_units(self, length: float, unit: float) -> "Curve":
        return _in_units(self, length, unit)

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        return self.edges.tobytes(), self.powers.tobytes(), self.limits

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        behind, ahead = self.limits
        return f"<function: {behind:.4g} behind, {float(self(0.0)):.4g} at 0, {ahead:.4g} ahead>"


@lru_cache(maxsize=16)
def _in_units(curve: Curve, length: float, unit: float) -> Curve:
    """A verb reduces its model several times, and the copy's landmarks are worth keeping."""
    (behind, ahead), (low, high) = curve.limits, curve.reach
    return Curve(
        curve.edges / length,
        curve.powers / unit,
        (behind / unit, ahead / unit),
        (low / length, high / length),
    )


def _kink_in(curve: Curve, run: Integers) -> float:
    """Where the tangents on both sides of some narrow panels meet, or else in the narrowest of those."""
    edges, values, slopes = curve.edges, curve._at_ends(0), curve._at_ends(1)
    before, after = max(run[0] - 1, 0), min(run[-1] + 1, len(edges) - 2)
    gap = values[0, after] - values[1, before] - slopes[0, after] * (edges[after] - edges[run[0]])
    meeting = edges[run[0]] + gap / (slopes[1, before] - slopes[0, after])
    narrowest = run[np.diff(edges)[run].argmin()]
    low, high = edges[narrowest : narrowest + 2]
    return float(f"{meeting if abs(meeting - low) < 3 * (high - low) else (low + high) / 2:.11g}")


class _Sampler:
    def __init__(self, name: str, function: Callable[[Any], Any]) -> None:
        self._name, self._function, self._failure = name, function, ""
        distances = np.exp(np.arange(math.log(_NEAREST), math.log(_FARTHEST), math.log(_PROBE_RATIO)))
        (behind, low, floor), (ahead, high, ceiling) = (self._side(side * distances) for side in (-1, 1))
        self._x, self._probed = np.append(behind[::-1], ahead), np.append(low[::-1], high)
        self._limits, self._rounding = (floor, ceiling), _ROUNDING * min(np.abs(self._probed).max(), 1)

    def _values(self, x: Floats) -> Floats:
        """NaN where the function fails."""
        flat = x.ravel()
        try:
            values = np.asarray(self._function(flat.copy()))
        except Exception:
            values = np.empty(0)
        # A single number may be a constant, or a reduction such as max() that was meant for one x.
        if values.shape != flat.shape or values.dtype.kind not in "biuf" or np.ma.is_masked(values):
            values = np.array([self._value(each) for each in flat.tolist()])
        return values.astype(float).reshape(x.shape)

    def _value(self, x: float) -> float:
        try:
            value = np.asarray(self._function(x))
            if value.size == 1 and value.dtype.kind in "biuf":
                return float(value.item())
            self._failure = self._failure or f"gives {value!r}, which is not one real number,"
        except Exception as error:
            self._failure = self._failure or f"raises {type(error).__name__} ({error})"
        return math.nan

    def _refuse(self, x: float) -> InputError:
        self._failure = ""
        value = self._value(x)
        return InputError(
            f"{self._name} {self._failure or f'gives {value:g}'} at x = {x:.6g}, but must be a finite number "
            "at every x. Continue it there, as with np.clip or np.where"
        )

    def _side(self, x: Floats) -> tuple[Floats, Floats, float]:
        """The probes up to where the function overflows, its values there, and its limit."""
        values = self._values(x)
        count = int(np.argmin(np.append(np.abs(values) < _HUGE, False)))
        last, before = (values[max(count - end - 100, 0) : max(count - end, 0)] for end in (0, 500))
        settled = len(before) and np.ptp([*before, *last]) <= 1e-12 * np.abs(values[:count]).max()
        overflows = len(before) and abs(last[-1]) > 1e-6 * _HUGE
        # A formula such as exp(x)/(1 + exp(x)) fails only long after it has settled.
        if count < len(x) and not (overflows or (settled and np.ptp(values[:count]))):
            raise self._refuse(x[count])
        size, earlier = np.abs(last).max(), np.abs(before).max()
        if not settled and size > 1.05 * earlier:
            return x[:count], values[:count], math.copysign(math.inf, last[-1])
        vanishes = size < max(0.7 * earlier * (not settled), 1e-12 * min(np.abs(values[:count]).max(), 1))
        return x[:count], values[:count], 0.0 if vanishes else float(last[-1] if settled else last.mean())

    def _finite_values(self, x: Floats) -> Floats:
        if not np.isfinite(values := self._values(x)).all():
            raise self._refuse(x[~np.isfinite(values)][0])
        return values

    def curve(self) -> Curve:
        start = np.unique(np.clip([*-_START, 0, *_START, -np.inf, np.inf], *self._x[[0, -1]]))
        curve = self._fitted(start)
        # Halving closes in on a kink with dozens of panels. With an edge there, two do.
        sizes, middles = np.diff(curve.edges), curve._tables[0]
        narrow = np.flatnonzero(sizes < _NARROW * np.abs(middles))
        if len(narrow):
            runs = np.split(narrow, np.flatnonzero(np.diff(narrow) > 1) + 1)
            curve = self._fitted(np.union1d(start, [_kink_in(curve, run) for run in runs]))
        if max(curve.reach[0], -curve.reach[1]) > -_START[1]:
            raise InputError(
                f"{self._name} is too rough to follow, as if it were random or in single precision; "
                "give it as a table instead"
            )
        # In a tail that has died out, what is left is rounding, whose sign would pass for the function's.
        return replace(
            curve, powers=curve.powers * (np.abs(curve.powers).sum(axis=1) > self._rounding)[:, None]
        )

    def _fitted(self, start: Floats) -> Curve:
        reach = [-math.inf, math.inf]

        def judge(low: Floats, high: Floats) -> tuple[Floats, np.ndarray]:
            values, misfit = panels.probe(self._finite_values, low, high)
            fits, distance = panels.coefficients_of(values), np.maximum(-low, high)
            fineness = distance / (high - low)
            allowed = _MISFIT * np.abs(values).max(axis=1) + 1e-14 * fineness * np.ptp(values, axis=1)
            allowed += self._rounding * np.minimum(fineness**3, 1e4)
            done = (misfit <= allowed) | (fineness > 1e13) | (high - low < 1e-6 * _NEAREST)
            # A narrow peak could hide between the Gauss points of a wide panel.
            wide = done & (fineness < 5 / (_PROBE_RATIO - 1))
            margins = 1e-9 * (high - low)[wide]
            missed = panels.misfit_at(self._x, self._probed, low[wide], high[wide], fits[wide], margins)
            done[wide] = missed <= 10 * allowed[wide]
            rough = np.flatnonzero(~done)[np.argsort(distance[~done])[_MOST_PANELS // 2 :]]
            reach[0] = high[rough].max(where=high[rough] <= 0, initial=reach[0])
            reach[1] = low[rough].min(where=low[rough] >= 0, initial=reach[1])
            fits[rough, 2:], done[rough] = 0, True
            return fits, done

        edges, fits = panels.halved(self._name, judge, start, 100 * _MOST_PANELS)
        return Curve(edges, panels.powers_of(fits), self._limits, (float(reach[0]), float(reach[1])))
