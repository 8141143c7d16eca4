"""The one estimate for a population of fixed size, which `predict` and `solve` share.

It is by theory where its error bars meet the targets, and by the simulator where they do not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from tunedwaves._runtime.assumptions import too_likely
from tunedwaves.models import checks
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.model import Model
from tunedwaves.solvers.population.forecast import NINE_IN_TEN, TARGETS, Forecast, combined
from tunedwaves.solvers.population.theory import Theory, bare

NUMBERS = ("speed", "fitness_variance", "substitution_rate", "pair_time")
METHODS = ("auto", "theory", "simulation")
# About twenty seconds on one core.
MAX_UPDATES = 1.2e9
# The simulator's standard errors are to be this small, and its lattice and step add about the next.
_SIMULATED_RTOL, _LATTICE_ERROR = 0.015, 0.01
# A run that was cut short may have only four histories. This is their Student quantile for nine in ten.
_FEW_HISTORIES = 2.35
# The simulator fades in while the theory's errors exceed the targets by this share, and is alone from the
# next multiple of them.
_HANDOVER, _FAR_OUT = 0.2, 2.0
# Beyond this growth rate in a generation, the warning of strong selection takes over from the error bar.
_STRONGEST = 0.2
# Far below one individual, which only scaled units ask for.
_SMALLEST_SIZE = 1e-30


def check_size(model: Model, size: object) -> float:
    number = checks.positive("fixed_size", size)
    if number < _SMALLEST_SIZE * model.offspring_variance:
        raise InputError(f"fixed_size must be at least {_SMALLEST_SIZE:g} times b, not {number:g}")
    return number


@dataclass(frozen=True)
class PopulationForecast:
    """In the user's units, with the drift. `selection` is the growth rate of the lineages that win."""

    forecast: Forecast
    regime: str
    method: str
    wave_share: float
    selection: float
    stands_still: bool
    # Whether the method's own errors meet the targets, and if not, why the simulator could not help.
    is_accurate: bool
    obstacle: str = ""


def estimate(
    model: Model, size: float, method: str, seed: int, max_updates: float, advance: Callable[[float], object]
) -> PopulationForecast:
    """On this rank alone. `advance` gets shares of the work that add up to 1."""
    from mpi4py import MPI

    theory = Theory.of(model, size, MPI.COMM_SELF)
    if method == "theory" and not theory.exists:
        raise InputError('there is no theory of an invasion this small or slow; method="auto" simulates it')
    if method == "simulation" or not theory.exists:
        forecast = _simulated(model, size, seed, max_updates, advance)
    else:
        found = _estimate(model, theory, theory.forecast, "theory")
        if method == "theory" or found.is_accurate:
            advance(1)
            return found
        try:
            forecast = _taken_over(theory.forecast, _simulated(model, size, seed, max_updates, advance))
        except (InputError, ConvergenceError) as error:
            return replace(found, obstacle=f"the simulator cannot take it: {error}")
    found = _estimate(model, theory, forecast, "simulation")
    return found if found.is_accurate else replace(found, obstacle="max_updates or the lattice limits it")


def _taken_over(theory: Forecast, simulated: Forecast) -> Forecast:
    """A theory that has only just missed its targets still counts, so that the answer does not jump."""
    # The simulator is noisy but has little bias, so a gap beyond both bars is the theory's error.
    gaps = {name: abs(value - simulated.values[name]) for name, value in theory.values.items()}
    theory = theory.widened(
        {name: max(gap - theory.errors[name] - simulated.errors[name], 0) for name, gap in gaps.items()}
    )
    if theory.shortfall > max(_FAR_OUT, simulated.shortfall):
        return simulated
    return combined(theory, simulated, min((theory.shortfall - 1) / _HANDOVER, 1))[0]


def _simulated(
    model: Model,
    size: float,
    seed: int,
    max_updates: float,
    advance: Callable[[float], object],
) -> Forecast:
    from tunedwaves.simulation.populations.survey import measure

    run = measure(bare(model), size / model.offspring_variance, _SIMULATED_RTOL, seed, advance, max_updates)
    values = {name: run.values[name] for name in NUMBERS if name in run.values}
    scales = {name: abs(value) for name, value in values.items()}
    if "fitness_variance" in values:
        # Most of the variance can be a load that is known exactly.
        scales["fitness_variance"] = min(
            scales["fitness_variance"], scales["speed"] + values["pair_time"] ** -2
        )
    bias = math.hypot(run.bias, _LATTICE_ERROR)
    reach = NINE_IN_TEN if run.converged else _FEW_HISTORIES
    errors = {name: math.hypot(reach * run.errors[name], bias * scales[name]) for name in values}
    return Forecast(values, errors, is_measured=True)


def _estimate(model: Model, theory: Theory, forecast: Forecast, method: str) -> PopulationForecast:
    values, errors = dict(forecast.values), dict(forecast.errors)
    # The model's time is continuous. Separate generations change things by about the selection in one.
    if too_likely(model, 1.0):
        strong = min(theory.selection, _STRONGEST) * (model.growth._is_fitness or 0.5)
        for name in values.keys() & {"speed", "substitution_rate", "pair_time"}:
            errors[name] = math.hypot(errors[name], strong * values[name])
        # The load is then μ/(1 − exp(−s)), which is larger than μ/s by a little over μ/2.
        errors["pair_time"] = math.hypot(errors["pair_time"], 0.6 * theory.purging_rate * values["pair_time"])
        if "fitness_variance" in values:
            errors["fitness_variance"] = math.hypot(
                errors["fitness_variance"], strong * values["speed"], _purging_error(model)
            )
    values["speed"] += model.kernel._drift
    if not model.kernel._jumps:
        del values["substitution_rate"], errors["substitution_rate"]
    return PopulationForecast(
        Forecast(values, errors),
        theory.regime(forecast),
        method,
        theory.wave_share,
        theory.selection,
        theory.stands_still,
        is_accurate=forecast.shortfall <= 1,
    )


def _purging_error(model: Model) -> float:
    """A cost s adds μs to the variance here, and μs²/(1 − exp(−s)) if generations are separate."""
    return 0.6 * sum(float(part._cumulant(0.0, 2)) for part in model.kernel._jumps if part._support[0] < 0)


def missed_targets(found: PopulationForecast) -> str:
    worst = max(TARGETS.keys() & found.forecast.values.keys(), key=found.forecast.shortfalls.__getitem__)
    share = found.forecast.errors[worst] / found.forecast.scale(worst)
    why = found.obstacle or 'method="auto" would simulate'
    return f"the error bar of {worst} is {share:.0%}, where the aim is {TARGETS[worst]:.0%}; {why}"
