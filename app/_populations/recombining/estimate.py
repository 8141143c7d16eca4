"""The one answer for a population that recombines: by theory if its bars meet the aim, else by simulation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._runtime.assumptions import too_likely
from tunedwaves._wave import fixed_size
from tunedwaves._wave.fixed_size import NUMBERS, PopulationForecast
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, warn
from tunedwaves.models.model import Model, check_model
from tunedwaves.models.recombination import Outcrossing
from tunedwaves.solvers.population.forecast import Forecast
from tunedwaves.solvers.population.theory import bare
from tunedwaves.solvers.recombination.theory import POSITIONS, GenomeForecast, Linkage, block_length

# The simulator stops when its bars are this share of the aim. They are this many of its standard errors,
# which is Student's quantile for nine in ten from six histories.
_SIMULATED_SHARE, _REACH = 0.45, 2.0
_NOTES = {
    "theory": "It is applied to the block that stays linked to a site. The rest of the genome adds drift.",
    "simulation": "It was a smaller one of whole genomes, with the same Ns, NU and NR. The profile along a "
    "chromosome has the theory's shape.",
}


def check_population(model: object) -> Model:
    checked = check_model(model, handles=("recombination",))
    if checked.recombination is not None and not checked.growth._is_fitness:
        raise InputError(f"recombination mixes fitness, so it needs growth=Linear(), not {checked.growth!r}")
    return checked


def recombines(model: Model) -> bool:
    return model.recombination is not None and model.recombination._frequency > 0


@dataclass(frozen=True, kw_only=True)
class GenomeEstimate(PopulationForecast):
    """`profile` is the pair time at the `POSITIONS`, over its mean. `untested` is a warning, if any."""

    profile: Floats
    untested: str


def estimate(
    model: Model, size: float, method: str, seed: int, max_updates: float, advance: Callable[[float], object]
) -> PopulationForecast:
    """For any model, on this rank alone. `advance` gets shares of the work that add up to 1."""
    if not recombines(model):
        return fixed_size.estimate(
            replace(model, recombination=None), size, method, seed, max_updates, advance
        )
    try:
        linkage = Linkage.of(model, size)
        found = _reported(size, linkage, linkage.forecast, "theory")
    except ConvergenceError as error:
        raise InputError(f"there is no theory here, since {error}; genealogies may simulate it") from None
    if method == "theory" or (method == "auto" and found.is_accurate):
        advance(1)
        return found
    try:
        forecast = _simulated(model, size, seed, max_updates, advance)
    except InputError as error:
        if method == "simulation":
            raise
        return replace(found, obstacle=f"the simulator cannot take it: {error}")
    if method == "auto" and forecast.shortfall > linkage.forecast.shortfall:
        return replace(found, obstacle="the simulator does no better within max_updates")
    found = _reported(size, linkage, forecast, "simulation")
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


def _reported(size: float, linkage: Linkage, forecast: Forecast, method: str) -> GenomeEstimate:
    model, block = linkage.model, linkage.fates.block
    # Separate generations enlarge only the load of those costs that stay linked.
    shares = block.shares | {"balance": block.shares.get("balance", 0) * float(linkage.fates.shares.mean())}
    found = fixed_size.reported(model, size, replace(block, shares=shares), forecast, method)
    if too_likely(model, 1.0):
        values, drift = found.forecast.values, linkage.unlinked_drift
        further = {"pair_time": drift * values["pair_time"], "speed": drift * abs(forecast.values["speed"])}
        found = replace(found, forecast=found.forecast.widened(further))
    untested = linkage.doubts.untested if method == "theory" else ""
    found = replace(found, shares=block.shares)
    return GenomeEstimate(**vars(found), profile=linkage.profile, untested=untested)


def notes_on_linkage(found: Sequence[PopulationForecast]) -> list[str]:
    """It warns of a population outside the tested range."""
    genomes = [each for each in found if isinstance(each, GenomeEstimate)]
    notes = [_NOTES[method] for method in dict.fromkeys(each.method for each in genomes)]
    if untested := [each.untested for each in genomes if each.untested]:
        others = f" So it is at {len(untested) - 1} more points." * (len(untested) > 1)
        notes.append(untested[0] + others)
        warn(notes[-1], AccuracyWarning)
    return notes


def along_genome(model: Model, size: float, found: PopulationForecast | None) -> dict[str, tuple[Any, float]]:
    """The further fields of a prediction with recombination, each with its error. A failed point has NaN."""
    forecast = found.forecast if found else Forecast({"pair_time": math.nan}, {"pair_time": math.nan})
    time, error = forecast.values["pair_time"], forecast.errors["pair_time"]
    length, shorter = (block_length(model.recombination or Outcrossing(0), t) for t in (time, time + error))
    neutral = size / model.offspring_variance
    return {
        "relative_diversity": (time / neutral, error / neutral),
        "block_length": (length, length - shorter),
        "_profile": (found.profile if isinstance(found, GenomeEstimate) else np.ones(len(POSITIONS)), 0),
    }


def profile_at(profiles: Floats | None, position: ArrayLike) -> Floats:
    """For each point (leading axis, if any) and each position."""
    positions = checks.finite_array("position", position)
    if ((positions < 0) | (positions > 1)).any():
        raise InputError(f"position is a share of the genome, from 0 to 1, not {position!r}")
    if profiles is None:
        return np.ones(positions.shape)
    from scipy.interpolate import PchipInterpolator

    # With its mirror image, the profile is level in the middle.
    places, values = (
        np.append(POSITIONS, 1 - POSITIONS[-2]),
        np.take(profiles, [*range(len(POSITIONS)), -2], -1),
    )
    return np.asarray(PchipInterpolator(places, values, axis=-1)(np.minimum(positions, 1 - positions)))
