"""A rough account of the populations that no small window holds, by the adaptive solver.

These are mostly sizes far beyond any real one, and fronts with very long hops or a very wide growth law.
"""

import math

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.population.fitted import FITTED
from tunedwaves.solvers.population.forecast import TARGETS, Estimate, Forecast

_RTOL = 1e-3


def adaptively(model: Model, size: float) -> Estimate:
    """For a bare model. It is taken for a fast wave, and its bars are such that the prediction warns."""
    from mpi4py import MPI

    from tunedwaves.solvers.mesh_options import MeshOptions
    from tunedwaves.solvers.steady.observables import observables
    from tunedwaves.solvers.steady.speed_search import find_speed

    units, adapts = Units.of(model), model.growth._is_fitness
    log_size = math.log(size) + math.log(units.rate) + FITTED.fast_offset
    if log_size < 2 * FITTED.fast_offset:
        raise ConvergenceError("the population is of less than about one family")
    steady, speed, _ = find_speed(units.reduce(model), log_size, 1, _RTOL, MPI.COMM_SELF, MeshOptions())
    speed, winners = speed * units.speed, steady.first.mean_w * units.rate
    slowest, fastest = model.speed_range
    values = {
        "speed": speed,
        "substitution_rate": observables(steady).get("substitution_rate", (0.0,))[0] * units.rate,
        # The lineage time is 3/⟨w²|c⟩ in a fast wave of adaptation, and half that in an invasion.
        "pair_time": (3 if adapts else 1.5) / winners,
    } | ({"fitness_variance": speed - slowest} if adapts else {})
    # The offset may be wrong by its own size, and the speed nears its limits as a low power of ln N.
    error = min(speed - slowest, fastest - speed) * 2 * FITTED.fast_offset / log_size
    errors = {name: 2 * TARGETS["pair_time"] * value for name, value in values.items()}
    errors |= dict.fromkeys(values.keys() & {"speed", "fitness_variance"}, error)

    def log_odds(effects: Floats) -> Floats:
        raise ConvergenceError("the fates of mutations are not known here; solve(fixed_size=) has rough ones")

    return Estimate(Forecast(values, errors), log_odds, values["pair_time"] / 2, winners, {"wave": 1.0})
