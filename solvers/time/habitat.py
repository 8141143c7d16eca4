"""A control γ(x, t) that differs from place to place: what the mesh and the steps must know of it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.time.samples import constant, corners, sample, sample_with_pulses, smooth_stretches
from tunedwaves.models.arrays import Floats
from tunedwaves.models.curves import Curve
from tunedwaves.models.errors import InputError
from tunedwaves.models.growth import Growth, GrowthWithCost
from tunedwaves.models.landscapes import GrowthFunction
from tunedwaves.models.panels import TooRoughError

# The whole profile is taken at so many times, and compared at these places.
_PROFILES, _EVERYWHERE = 9, 0.1 * np.sinh(np.linspace(-8.5, 8.5, 4000))
# It is watched for pulses at so many places and times. A kink that moves makes a corner at each place.
_PLACES, _PLACES_FOR_KINKS, _PROBES = 400, 12, 2**12
# Its shape is taken at so many even times, and in as many of its stretches.
_TIMES, _FIRST_PANELS = 32, 128
# So many corners that come and go are taken to move.
_MOST_CORNERS = 12
_EDGE_MOVES = (
    "control has a jump in x that moves, which no mesh can follow. Smooth it, as with np.tanh, or let the "
    "frame move with it by the speed"
)


@dataclass(frozen=True, eq=False)
class Habitat:
    """In reduced units, from time 0 to the `span`.

    `pulse` and `shape` are sums of it over many places and over many times, with uneven weights. So the one
    has each of its changes in time, and the other each of its features in x, with the fixed `kinks`.
    """

    function: Callable[[Floats, float], Floats]
    span: float
    # The unit of x, for messages.
    length: float
    pulse: Piecewise = field(default_factory=partial(constant, 0.0))
    shape: Piecewise = field(default_factory=partial(constant, 0.0))
    kinks: tuple[float, ...] = ()

    def __call__(self, x: Floats, time: float) -> Floats:
        if not np.isfinite(values := self.function(x, time)).all():
            share = time / (self.span or 1)
            raise InputError(f"control must be finite at every x, but is not after {share:.1%} of the time")
        return values

    @cached_property
    def times(self) -> Floats:
        """At which the steady waves show where the population may go."""
        return np.linspace(0, self.span, _PROFILES)

    @cached_property
    def profiles(self) -> Floats:
        """Its values at those times, near and far."""
        with np.errstate(all="ignore"):
            return np.array([self.function(_EVERYWHERE, time) for time in self.times.tolist()])

    def added_to(self, growth: Growth, time: float) -> Growth:
        return _sum(growth, self.function, time, self.length)

    def surveyed(self, low: float, high: float) -> "Habitat":
        """For a wave that stays between these places."""
        try:
            return self._surveyed(low, high)
        except TooRoughError:
            raise InputError("control changes too often to follow; smooth it, or shorten the span") from None

    def _surveyed(self, low: float, high: float) -> "Habitat":
        span = self.span
        times = span * _uneven(_TIMES)
        places = low + (high - low) * _uneven(
            _PLACES_FOR_KINKS if self._shaped(low, high, times)[2] else _PLACES
        )
        weights, pulse = 1 + _uneven(len(places))[::-1] ** 2, self.pulse

        def summed(at: Floats) -> Floats:
            return np.reshape([self(places, time) @ weights for time in at.ravel().tolist()], at.shape)

        if span:
            pulse = sample_with_pulses("control", summed, np.linspace(0, span, _FIRST_PANELS + 1), _PROBES)
            stops = smooth_stretches(pulse, 0, span)
            times = np.union1d(times, (stops[1:] + stops[:-1])[:: 1 + len(stops) // _TIMES] / 2)
        shape, kinks, _ = self._shaped(low, high, times)
        return replace(self, pulse=pulse, shape=shape, kinks=tuple(kinks.tolist()))

    def _shaped(self, low: float, high: float, times: Floats) -> tuple[Piecewise, Floats, bool]:
        """Its sum over the times, the corners that stay in place, and whether others move."""
        breaks, near = np.linspace(low, high, _FIRST_PANELS + 1), 1e-5 * (high - low)

        def summed(chosen: Floats, x: Floats) -> Floats:
            rows = [self(x.ravel(), time) for time in chosen.tolist()]
            return ((1 + _uneven(len(rows))) @ rows).reshape(x.shape)

        whole, half = (
            sample("control", partial(summed, each), breaks, relative=False) for each in (times, times[::2])
        )
        found, again = corners(whole), corners(half)
        passing = np.abs(found[:, None] - again).min(axis=1, initial=np.inf) > near
        if 2 * passing.sum() <= _MOST_CORNERS:
            return whole, found, False
        steps, slopes = (
            whole(found[passing] + gap) - whole(found[passing] - gap) for gap in (near / 100, near)
        )
        if (np.abs(steps) > np.abs(slopes) / 2).any():
            raise InputError(_EDGE_MOVES)
        return whole, np.empty(0), True


@lru_cache(maxsize=64)
def _sum(growth: Growth, function: Callable[[Floats, float], Floats], time: float, length: float) -> Growth:
    """The sum is sampled as one, since a control such as g(x − t) − g(x) is all rounding far away."""
    with np.errstate(all="ignore"):
        levels = function(_EVERYWHERE, time)
    if (levels == levels[0]).all():
        return GrowthWithCost(growth, -float(levels[0])) if levels[0] else growth
    curve = Curve.of("control", lambda x: growth(x / length) + function(np.asarray(x / length), time))
    return GrowthFunction(curve.in_units(length, 1.0))


def _uneven(count: int) -> Floats:
    """Rising points between 0 and 1, one in each of equal parts. Even ones could keep step with a pattern."""
    return (np.arange(count) + np.random.default_rng(0).random(count)) / count
