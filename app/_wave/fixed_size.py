"""The one answer for a population of fixed size, which `predict` and `solve` share.

It is by theory where its error bars meet the targets, and by the simulator where they do not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from tunedwaves._runtime.assumptions import too_likely
from tunedwaves._runtime.stack import solving, start_mpi
from tunedwaves.models import checks
from tunedwaves.models.bars import NINE_IN_TEN, within_bounds
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.model import Model
from tunedwaves.solvers.population.extremes import adaptively
from tunedwaves.solvers.population.forecast import Estimate, Forecast
from tunedwaves.solvers.population.generations import with_separate_generations
from tunedwaves.solvers.population.theory import Theory, bare, regime, stands_still

NUMBERS = ("speed", "fitness_variance", "substitution_rate", "pair_time")
METHODS = ("auto", "theory", "simulation")
# About twenty seconds on one core.
MAX_UPDATES = 1.2e9
# The simulator's standard errors are to be this small, and its lattice and step add about the next.
_SIMULATED_RTOL, _LATTICE_ERROR = 0.015, 0.01
# A run that was cut short may have only four histories. This is their Student quantile for nine in ten.
_FEW_HISTORIES = 2.35
# Far below one individual, which only scaled units ask for.
_SMALLEST_SIZE = 1e-30
_LARGEST_SIMULATED = 1e30


def check_size(model: Model, size: object) -> float:
    number = checks.positive("fixed_size", size)
    if number < _SMALLEST_SIZE * model.offspring_variance:
        raise InputError(f"fixed_size must be at least {_SMALLEST_SIZE:g} times b, not {number:g}")
    return number


@dataclass(frozen=True)
class PopulationForecast:
    """In the user's units, with the drift. `winners` is the growth rate of the lineages that fix."""

    forecast: Forecast
    regime: str
    method: str
    # The weight of each theory.
    shares: dict[str, float]
    winners: float
    stands_still: bool
    # Whether the method's own errors meet the targets, and if not, why the simulator could not help.
    is_accurate: bool
    obstacle: str = ""


def estimate(
    model: Model, size: float, method: str, seed: int, max_updates: float, advance: Callable[[float], object]
) -> PopulationForecast:
    """On this rank alone. `advance` gets shares of the work that add up to 1."""
    try:
        theory = _by_theory(model, size)
    except ConvergenceError as error:
        if method == "theory":
            raise InputError(f'there is no theory here, since {error}; method="auto" simulates it') from None
        return _measured(model, size, None, _simulated(model, size, seed, max_updates, advance))
    if method == "simulation":
        return _measured(model, size, theory, _simulated(model, size, seed, max_updates, advance))
    found = reported(model, size, theory, theory.forecast, "theory")
    if method == "theory" or found.is_accurate:
        advance(1)
        return found
    try:
        forecast = _simulated(model, size, seed, max_updates, advance)
    except (InputError, ConvergenceError) as error:
        return replace(found, obstacle=f"the simulator cannot take it: {error}")
    if forecast.shortfall > theory.forecast.shortfall:
        return replace(found, obstacle="the simulator does no better within max_updates")
    return _measured(model, size, theory, forecast)


def _by_theory(model: Model, size: float) -> Estimate:
    try:
        return Theory.of(model, size).estimate
    except ConvergenceError:
        with solving(start_mpi().COMM_SELF):
            return adaptively(bare(model), size / model.offspring_variance)


def _measured(model: Model, size: float, theory: Estimate | None, forecast: Forecast) -> PopulationForecast:
    found = reported(model, size, theory, forecast, "simulation")
    return found if found.is_accurate else replace(found, obstacle="max_updates or the lattice limits it")


def _simulated(
    model: Model, size: float, seed: int, max_updates: float, advance: Callable[[float], object]
) -> Forecast:
    from tunedwaves.simulation.populations.survey import measure

    if size > _LARGEST_SIMULATED * model.offspring_variance:
        raise InputError(f"a simulation's fixed_size must be at most {_LARGEST_SIMULATED:g} times b")
    run = measure(bare(model), size / model.offspring_variance, _SIMULATED_RTOL, seed, advance, max_updates)
    values = {name: run.values[name] for name in NUMBERS if name in run.values}
    scales = {name: abs(value) for name, value in values.items()}
    if "fitness_variance" in values:
        # Most of the variance can be a load that is known exactly.
        moving = scales["speed"] + values["pair_time"] ** -2
        scales["fitness_variance"] = min(scales["fitness_variance"], moving)
    bias = math.hypot(run.bias, _LATTICE_ERROR)
    reach = NINE_IN_TEN if run.converged else _FEW_HISTORIES
    errors = {name: math.hypot(reach * run.errors[name], bias * scales[name]) for name in values}
    return Forecast(values, errors)


def reported(
    model: Model, size: float, found: Estimate | None, forecast: Forecast, method: str
) -> PopulationForecast:
    """The `forecast` is the bare model's. What theory has `found`, if anything, helps to name the regime."""
    is_accurate = forecast.shortfall <= 1
    still = stands_still(model, forecast.values)
    name = regime(forecast.values, size / model.offspring_variance, found)
    if found and too_likely(model, 1.0):
        forecast = with_separate_generations(model, forecast, found)
    values, errors = dict(forecast.values), dict(forecast.errors)
    values["speed"] += model.kernel._drift
    if model.growth._endless_bulk:
        # No front outruns the deterministic one. Noise moves its value, but theory's stays, and is smooth.
        slowest, fastest = model.speed_range
        if method == "simulation":
            values["speed"], errors["speed"] = within_bounds(
                values["speed"], errors["speed"], slowest, fastest
            )
        errors["speed"] = min(errors["speed"], abs(fastest - values["speed"]))
    if not model.kernel._jumps:
        del values["substitution_rate"], errors["substitution_rate"]
    shares, winners = (found.shares, found.winners) if found else ({}, 0.0)
    forecast = replace(forecast, values=values, errors=errors)
    return PopulationForecast(forecast, name, method, shares, winners, still, is_accurate)


def missed_targets(found: PopulationForecast) -> str:
    worst = max(found.forecast.shortfalls, key=found.forecast.shortfalls.__getitem__)
    share = found.forecast.errors[worst] / found.forecast.scale(worst)
    why = found.obstacle or 'method="auto" would simulate'
    aim = found.forecast.targets[worst]
    return f"the error bar of {worst} is {share:.0%}, where the aim is {aim:.0%}; {why}"
