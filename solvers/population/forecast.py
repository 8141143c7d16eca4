"""What one method says of a population of fixed size, and how two of them are combined."""

import math
from dataclasses import dataclass

# The relative errors that a prediction aims to stay within. The substitution rate only comes along.
TARGETS = {"speed": 0.05, "fitness_variance": 0.05, "pair_time": 0.10}
# A normal variable stays within this many standard errors nine times in ten.
NINE_IN_TEN = 1.645
# A theory that is far out in one number is doubted in all, by at least this share of that. Noise is not so.
_CONTAGION = 0.3
# Far from its range a theory can err by more than it admits. So its weight falls faster than an inverse
# variance, and ends where its error is this many times the other's.
_STEEPNESS, _OUTCLASSED = 4, 4.0


@dataclass(frozen=True)
class Forecast:
    """Numbers by name, and the half-widths of the ranges that hold nine times in ten."""

    values: dict[str, float]
    errors: dict[str, float]
    is_measured: bool = False

    def scale(self, name: str) -> float:
        """What an error is judged against. Adaptation slower than 1/T₂² gains less than drift can tell."""
        adapts = name == "speed" and "fitness_variance" in self.values
        return max(abs(self.values[name]), self.values["pair_time"] ** -2 if adapts else 1e-300)

    @property
    def shortfalls(self) -> dict[str, float]:
        """The ratio of each error to its target."""
        return {
            name: self.errors[name] / (target * self.scale(name))
            for name, target in TARGETS.items()
            if name in self.values
        }

    @property
    def shortfall(self) -> float:
        return max(self.shortfalls.values())

    def widened(self, further: dict[str, float]) -> "Forecast":
        """With further independent errors."""
        errors = {name: math.hypot(error, further.get(name, 0)) for name, error in self.errors.items()}
        return Forecast(self.values, errors)


def combined(one: Forecast, other: Forecast, trust: float = 1.0) -> tuple[Forecast, float]:
    """The mean that favours the smaller error, and the other's share in the speed. `trust` fades it out.

    Theories may err the same way, so errors are averaged too. A disagreement beyond them widens the bar.
    """
    speed_share = trust * _share(one, other, {"speed", "fitness_variance"})
    time_share = trust * _share(one, other, {"pair_time"})
    values, errors = {}, {}
    for name, value in one.values.items():
        # The variance and the substitutions add up to the speed, and must go on doing so.
        share = time_share if name == "pair_time" else speed_share
        values[name] = (1 - share) * value + share * other.values[name]
        own = (1 - share) * one.errors[name] + share * other.errors[name]
        errors[name] = max(own, 2 * share * (1 - share) * abs(other.values[name] - value))
    return Forecast(values, errors), speed_share


def _share(one: Forecast, other: Forecast, names: set[str]) -> float:
    def doubt(each: Forecast) -> float:
        own = max(short for name, short in each.shortfalls.items() if name in names)
        return max(own, 0 if each.is_measured else _CONTAGION * each.shortfall, 1e-9)

    mine, theirs = doubt(one), doubt(other)

    def weight(own: float, rival: float) -> float:
        ratio = min(rival / own, 1)
        return ratio**_STEEPNESS * min(max(_OUTCLASSED * ratio - 1, 0), 1)

    weights = weight(mine, theirs), weight(theirs, mine)
    return weights[1] / sum(weights)
