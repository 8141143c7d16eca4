"""What one method says of a population of fixed size, and how two of them are blended."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from tunedwaves.models.arrays import Floats

# The relative errors that a prediction aims to stay within.
TARGETS = {"speed": 0.05, "fitness_variance": 0.05, "pair_time": 0.10}


def ramp(value: Floats | float, middle: float, factor: float) -> Floats:
    """0 up to middle/factor and 1 from middle·factor. It has two continuous derivatives."""
    place = np.clip(np.log(np.maximum(value, 1e-300) / middle) / (2 * math.log(factor)) + 0.5, 0, 1)
    return np.asarray(place**3 * (10 - 15 * place + 6 * place**2))


@dataclass(frozen=True)
class Forecast:
    """Numbers by name, and the half-widths of the ranges that hold nine times in ten."""

    values: dict[str, float]
    errors: dict[str, float]
    targets: ClassVar[dict[str, float]] = TARGETS

    def scale(self, name: str) -> float:
        """What an error is judged against. Adaptation slower than 1/T₂² gains less than drift can tell."""
        adapts = name == "speed" and "fitness_variance" in self.values
        return max(abs(self.values[name]), self.values["pair_time"] ** -2 if adapts else 1e-300)

    @property
    def shortfalls(self) -> dict[str, float]:
        """The ratio of each error to its target."""
        return {
            name: self.errors[name] / (target * self.scale(name))
            for name, target in self.targets.items()
            if name in self.values
        }

    @property
    def shortfall(self) -> float:
        return max(self.shortfalls.values())

    def widened(self, further: Mapping[str, float]) -> "Forecast":
        """With further independent errors."""
        errors = {name: math.hypot(error, further.get(name, 0)) for name, error in self.errors.items()}
        return replace(self, errors=errors)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One theory's account of a population, for an offspring variance of 1 and without drift.

    `log_odds` gives ln of how many times as often as a neutral mutation one of each effect fixes, and its
    error, as two rows. `selection_time` is its slope at 0. `winners` is the growth rate of the lineages that
    fix, and `shares` is the weight of each kind of theory: "balance", "sweeps" and "wave".
    """

    forecast: Forecast
    log_odds: Callable[[Floats], Floats]
    selection_time: float
    winners: float
    shares: dict[str, float]

    def blended(self, other: "Estimate", share: float) -> "Estimate":
        """With this share of the other. The errors count as independent, and any gap adds to them."""

        def mean[T: (float, Floats)](mine: T, theirs: T) -> T:
            return mine + share * (theirs - mine)

        def log_odds(effects: Floats) -> Floats:
            (mine, my_error), (theirs, their_error) = self.log_odds(effects), other.log_odds(effects)
            logs = np.logaddexp(mine + math.log1p(-share), theirs + math.log(share))
            return np.array([logs, np.hypot(mean(my_error, their_error), 2 * mixed * (theirs - mine))])

        one, two, mixed = self.forecast, other.forecast, share * (1 - share)
        forecast = Forecast(
            {name: mean(value, two.values[name]) for name, value in one.values.items()},
            {
                name: math.hypot((1 - share) * error, share * two.errors[name])
                for name, error in one.errors.items()
            },
        ).widened({name: mixed * (two.values[name] - value) for name, value in one.values.items()})
        kinds = self.shares.keys() | other.shares.keys()
        return Estimate(
            forecast,
            log_odds,
            mean(self.selection_time, other.selection_time),
            mean(self.winners, other.winners),
            {kind: mean(self.shares.get(kind, 0.0), other.shares.get(kind, 0.0)) for kind in kinds},
        )


def either(first: Callable[[], Estimate], second: Callable[[], Estimate], share: float) -> Estimate:
    """The blend with this share of the second. A theory without weight is not paid for."""
    return first() if share <= 0 else second() if share >= 1 else first().blended(second(), share)
