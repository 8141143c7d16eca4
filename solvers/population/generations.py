"""What separate generations add to the error bars of a model whose time is continuous."""

import math

from tunedwaves.models.model import Model
from tunedwaves.solvers.population.forecast import Estimate, Forecast

# Beyond this growth rate in a generation, the warning of strong selection takes over from the error bar.
_STRONGEST = 0.2


def with_separate_generations(model: Model, forecast: Forecast, estimate: Estimate) -> Forecast:
    """A gain s escapes drift with the chance 2s(1 − s), and a cost s is purged at the rate s(1 − s/2).

    So the load is larger by half the rate of the costs, and their variance by half of ∫μs².
    """
    values, strong = forecast.values, min(estimate.winners, _STRONGEST)
    further = {name: strong * abs(value) for name, value in values.items()}
    if "fitness_variance" in values:
        costs = [part for part in model.kernel._jumps if part._support[0] < 0]
        purged = max(sum(part._total_rate for part in costs) - values["substitution_rate"], 0)
        load = estimate.shares.get("balance", 0.0) * purged / 2
        further["pair_time"] = math.hypot(strong, load) * values["pair_time"]
        squares = sum(float(part._cumulant(0.0, 2)) for part in costs)
        further["fitness_variance"] = math.hypot(further["speed"], squares / 2)
    else:
        # A front's speed goes as the square root of its growth rate.
        further["speed"] /= 2
    return forecast.widened(further)
