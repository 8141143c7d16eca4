"""What the posterior implies: the band around the data, a forecast, and what is worth measuring next."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tunedwaves._inference.data import QUANTITIES, Data, Measurement, Trajectories
from tunedwaves._inference.forward import quantity, replicates, steady
from tunedwaves.models.arrays import Floats
from tunedwaves.models.bars import NINE_IN_TEN
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.model import Model

# So many draws of the posterior are followed, each with so many replicates.
DRAWS, _REPLICATES = 32, 32
# A further steady measurement is taken to have this relative error.
PRECISION = 0.05
_OTHER_SIZES = {0.01: "in a population 100 times smaller", 100.0: "in a population 100 times larger"}

# A measurement that could be made → its value and its standard error.
type Proposals = dict[str, tuple[float, float]]


def _resized[T: (Measurement, Trajectories)](data: T, factor: float) -> T:
    if data.dilution:
        return replace(data, dilution=replace(data.dilution, final_size=factor * data.dilution.final_size))
    return replace(data, fixed_size=factor * (data.fixed_size or 0))


def _logarithm(value: float, error: float) -> tuple[float, float]:
    """Of the size of a value, on which parameters act more linearly."""
    size = float(np.hypot(value, error)) + 1e-300
    return float(np.log(size)), error / size


def _steady_proposals(model: Model, data: Measurement, known: set[str]) -> Iterator[tuple[str, Any]]:
    for factor, place in {1.0: "in the same population", **_OTHER_SIZES}.items():
        with suppress(InputError, ConvergenceError):
            prediction = steady(model, _resized(data, factor))
            for name in QUANTITIES[:-1]:
                if getattr(prediction, name) is not None and (factor != 1 or name not in known):
                    value, error = quantity(prediction, data, name)
                    words = f"the {name.replace('_', ' ')} {place}, to {PRECISION:.0%}"
                    yield words, _logarithm(value, float(np.hypot(error, PRECISION * value)))


def _experiments(
    model: Model, data: Trajectories, known: set[str], rng: np.random.Generator
) -> Iterator[tuple[str, Any]]:
    end, noise = data.times[-1], 0 if data.noise is None else np.nanmedian(data.noise)

    def mean_of(values: Floats, noise: float) -> tuple[float, float]:
        return _logarithm(values.mean(), float(np.hypot(values.std(), noise)) / np.sqrt(data.replicates))

    longer = replicates(model, data, np.array([end, 2 * end]), _REPLICATES, rng)
    yield f"the gain from generation {end:g} to {2 * end:g}", mean_of(np.diff(longer["fitness"]), 1.4 * noise)
    if "mutations" not in known:
        words = f"the selected mutations in a clone of each replicate at generation {end:g}"
        yield words, mean_of(longer["mutations"][:, 0], 1)
    for factor, place in _OTHER_SIZES.items():
        with suppress(InputError, ConvergenceError):
            fitness = replicates(model, _resized(data, factor), np.array([end]), _REPLICATES // 2, rng)[
                "fitness"
            ]
            yield f"the fitness of as many replicates at generation {end:g} {place}", mean_of(fitness, noise)


def _typical_noise(data: Trajectories, forecast: Floats) -> Floats:
    """At each time of the data, and of the forecast."""
    seen = ~np.isnan(data.noise).all(axis=0)
    return np.interp(
        np.append(data.times, forecast), data.times[seen], np.nanmedian(data.noise[:, seen], axis=0)
    )


def at_draw(
    model: Model, data: Sequence[Data], forecast: Floats, rng: np.random.Generator
) -> tuple[list[dict[str, Any]], Proposals]:
    """For each part of the data, what the model gives; and the proposals, which start from the first part."""
    found: list[dict[str, Any]] = []
    for each in data:
        if isinstance(each, Measurement):
            prediction = steady(model, each)
            found.append({name: quantity(prediction, each, name) for name in each._observed})
        else:
            found.append(replicates(model, each, np.append(each.times, forecast), _REPLICATES, rng))
            if each.fitness is not None:
                true = found[-1]["fitness"]
                found[-1]["assays"] = true + _typical_noise(each, forecast) * rng.standard_normal(true.shape)
    first = data[0]
    alike = [each for each in data if (each.fixed_size, each.dilution) == (first.fixed_size, first.dilution)]
    known = {name.replace("diversity", "pair_time") for each in alike for name in each._observed}
    if isinstance(first, Measurement):
        return found, dict(_steady_proposals(model, first, known))
    return found, dict(_experiments(model, first, known, rng))


def band(data: Data, draws: Sequence[dict[str, Any]]) -> dict[str, Floats]:
    """The mean and the 90% range: of a steady quantity, or of what one replicate shows at each time."""
    found = {}
    for name in data._observed:
        values = np.array([each["assays" if name == "fitness" else name] for each in draws])
        if isinstance(data, Measurement):
            spread = NINE_IN_TEN * np.sqrt(values[:, 0].var() + np.mean(values[:, 1] ** 2))
            found[name] = values[:, 0].mean() + np.array([0, -spread, spread])
        else:
            pooled = np.concatenate(values)
            found[name] = np.vstack(
                [
                    np.mean([each[name] for each in draws], axis=(0, 1)),
                    np.quantile(pooled, [0.05, 0.95], axis=0),
                ]
            )
    return found


def forecast_of(data: Trajectories, draws: Sequence[dict[str, Any]], times: Floats) -> dict[str, Floats]:
    """The mean over as many replicates as the data have, with its 90% range."""
    found, rng = {"times": times}, np.random.default_rng(0)
    for name in ("fitness", "mutations"):
        values = np.array([each[name][:, len(data.times) :] for each in draws])
        means = values[:, rng.integers(_REPLICATES, size=(_REPLICATES, data.replicates))].mean(axis=2)
        ranges = np.quantile(means, [0.5, 0.05, 0.95], axis=(0, 1))
        found |= dict(zip((name, f"{name}_low", f"{name}_high"), ranges, strict=True))
    return found
