"""How large an experiment's population is at each time, in the terms that genetic drift depends on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.series import as_table, is_number

# A function is sampled twice in a generation, within these counts, and more often until the drift settles.
_FEWEST_SAMPLES, _MOST_SAMPLES, _SETTLED = 2**10, 2**20, 5e-3
# A row of a table is cut into pieces over which ln N changes by at most this.
_LARGEST_CHANGE = 0.1


@dataclass(frozen=True, eq=False)
class Protocol:
    """`drift` is the integral of b/N up to each of the `knots`. A `dilution` has its sizes divided by b."""

    knots: Floats
    drift: Floats
    smallest: float
    largest: float
    dilution: SerialDilution | None = None

    @classmethod
    def of(cls, size: Any, variance: float, duration: float) -> "Protocol":
        """`size` is a SerialDilution, a number, a table or a function of time."""
        if isinstance(size, SerialDilution):
            if size.bottleneck < variance:
                raise InputError(f"with an offspring_variance of {variance:g}, transfer at least that many")
            scaled = SerialDilution(check_size(size.final_size) / variance, size.factor)
            effective, knots = scaled.effective_size, np.array([0, duration])
            return cls(knots, knots / effective, effective, effective, scaled)
        if is_number(size):
            knots, rates = np.array([0, duration]), np.array([1 / check_size(size)])
        else:
            knots, rates = _sampled(size, duration) if callable(size) else _tabulated(size, duration)
        rates = variance * rates
        return cls(knots, np.append(0, np.cumsum(rates * np.diff(knots))), 1 / rates.max(), 1 / rates.min())

    def drift_rate(self, times: Floats) -> Floats:
        """b/N, just before each time."""
        cells = np.searchsorted(self.knots[1:-1], times)
        return np.maximum(np.diff(self.drift) / np.diff(self.knots), 1 / self.largest)[cells]

    @property
    def effective_size(self) -> float:
        """The harmonic mean of N/b."""
        return float(self.knots[-1] / self.drift[-1])


def check_size(size: object) -> float:
    return checks.within("the size", checks.positive("the size", size), 1, 1e30)


def _tabulated(table: Any, duration: float) -> tuple[Floats, Floats]:
    """Knots, and the mean of 1/N between them. From row to row, the size changes exponentially."""
    times, sizes = as_table("fixed_size", table)
    check_size(sizes.min()), check_size(sizes.max())
    if times[0] > 0 or times[-1] < duration * (1 - 1e-9):
        raise InputError(
            f"the table for fixed_size covers the times from {times[0]:g} to {times[-1]:g}, "
            f"but the experiment lasts from 0 to {duration:g}"
        )
    logs = np.log(sizes)
    pieces = np.append(0, np.cumsum(np.ceil(np.abs(np.diff(logs)) / _LARGEST_CHANGE + 1e-9)))
    places = np.arange(pieces[-1] + 1)
    knots, logs = np.clip(np.interp(places, pieces, times), 0, duration), np.interp(places, pieces, logs)
    lasting = np.diff(knots) > 0
    return np.append(0, knots[1:][lasting]), np.exp(-(logs[1:] + logs[:-1]) / 2)[lasting]


def _sampled(function: Callable[[float], Any], duration: float) -> tuple[Floats, Floats]:
    count, before = min(max(math.ceil(2 * duration), _FEWEST_SAMPLES), _MOST_SAMPLES // 4), None
    while count <= _MOST_SAMPLES:
        knots = np.linspace(0, duration, count + 1)
        # The golden ratio keeps the samples from beating with a periodic size.
        times = knots[:-1] + (0.5 + np.arange(count) * (math.sqrt(5) - 1) / 2) % 1 * knots[1]
        sizes = checks.finite_array("the values of fixed_size", [function(time) for time in times.tolist()])
        if sizes.shape != times.shape:
            raise InputError("a function for fixed_size must give one number for each time")
        check_size(sizes.min()), check_size(sizes.max())
        if before and abs((1 / sizes).mean() / before - 1) < _SETTLED:
            return knots, 1 / sizes
        count, before = 2 * count, (1 / sizes).mean()
    raise InputError("fixed_size is too rough to follow as a function; give it as a table instead")
