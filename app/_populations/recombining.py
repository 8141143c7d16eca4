"""The one answer for a population that recombines: by theory if its bars meet the aim, else by simulation."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tunedwaves._runtime.assumptions import too_likely
from tunedwaves._wave import fixed_size
from tunedwaves._wave.fixed_size import NUMBERS, PopulationForecast
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.model import Model, check_model
from tunedwaves.solvers.population.forecast import Forecast
from tunedwaves.solvers.population.theory import bare
from tunedwaves.solvers.recombination.theory import POSITIONS, GenomeForecast, Linkage, block_length

# The simulator stops when its bars are this share of the aim. They are this many of its standard errors,
# which is Student's quantile for nine in ten from six histories.
_SIMULATED_SHARE, _REACH = 0.45, 2.0


def check_population(model: object) -> Model:
    checked = check_model(model, handles=("recombination",))
    if checked.recombination is not None and not checked.growth._is_fitness:
        raise InputError(f"recombination mixes fitness, so it needs growth=Linear(), not {checked.growth!r}")
    return checked


def recombines(model: Model) -> bool:
    return model.recombination is not None and model.recombination._frequency > 0


def estimate(
    model: Model, size: float, method: str, seed: int, max_updates: float, advance: Callable[[float], object]
) -> PopulationForecast:
    """For any model, on this rank alone. `advance` gets shares of the work that add up to 1."""
    asked = size, method, seed, max_updates, advance
    if recombines(model):
        found = _estimate(model, *asked)
    else:
        found = fixed_size.estimate(replace(model, recombination=None), *asked)
    if model.recombination is None:
        return found
    values, errors = dict(found.forecast.values), dict(found.forecast.errors)
    time, error = values["pair_time"], errors["pair_time"]
    values["relative_diversity"], errors["relative_diversity"] = (
        each * model.offspring_variance / size for each in (time, error)
    )
    values["block_length"] = block_length(model.recombination, time)
    errors["block_length"] = values["block_length"] - block_length(model.recombination, time + error)
    profile = np.ones(len(POSITIONS)) if found.profile is None else found.profile
    return replace(found, forecast=replace(found.forecast, values=values, errors=errors), profile=profile)


def _estimate(
    model: Model, size: float, method: str, seed: int, max_updates: float, advance: Callable[[float], object]
) -> PopulationForecast:
    linkage = Linkage.of(model, size)
    found = _reported(model, size, linkage, linkage.forecast, "theory")
    if method == "theory" or (method == "auto" and found.is_accurate):
        advance(1)
        return found
    try:
        forecast = _simulated(model, size, seed, max_updates, advance)
    except (InputError, ConvergenceError) as error:
        if method == "simulation":
            raise
        return replace(found, obstacle=f"the simulator cannot take it: {error}")
    if method == "auto" and forecast.shortfall > linkage.forecast.shortfall:
        return replace(found, obstacle="the simulator does no better within max_updates")
    found = replace(_reported(model, size, linkage, forecast, "simulation"), untested="")
    return found if found.is_accurate else replace(found, obstacle="max_updates limits it")


def _simulated(
    model: Model, size: float, seed: int, max_updates: float, advance: Callable[[float], object]
) -> Forecast:
    from tunedwaves.simulation.genomes.survey import GenomeSurvey

    survey = GenomeSurvey(bare(model), size / model.offspring_variance, 2, seed, max_updates)

    def forecast(bias: float) -> Forecast:
        numbers = survey.numbers()
        values = {name: float(numbers[name].value) for name in NUMBERS}
        noisy = GenomeForecast(values, {name: _REACH * float(numbers[name].error) for name in NUMBERS})
        # Most of the variance can be a load that is known exactly.
        scales = {name: noisy.scale(name) for name in NUMBERS} | {"fitness_variance": noisy.scale("speed")}
        return noisy.widened({name: bias * scale for name, scale in scales.items()})

    survey.measure(lambda: forecast(0).shortfall / _SIMULATED_SHARE, max_updates, advance)
    return forecast(survey.rules.bias)


def _reported(
    model: Model, size: float, linkage: Linkage, forecast: Forecast, method: str
) -> PopulationForecast:
    found = fixed_size.reported(model, size, None, forecast, method)
    return replace(found, profile=linkage.profile, untested=linkage.untested)
