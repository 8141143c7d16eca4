"""The result of `predict`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._populations.predict.fates import Fates
from tunedwaves._populations.predict.points import varied_models
from tunedwaves._populations.recombining.estimate import profile_at
from tunedwaves._results import display
from tunedwaves._results.base import Result
from tunedwaves._results.content import Provenance
from tunedwaves._wave.fixed_size import NUMBERS
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats, unboxed
from tunedwaves.models.errors import InputError
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction(Fates, Result):
    """A population of fixed size. For a list of sizes or `models`, or with `vary`, each number is an array.

    `pair_time` is the mean time back to the common ancestor of two individuals. `parameters` holds those that
    were varied, or the place in the list of models. `errors` holds the half-widths of the ranges that hold
    nine times in ten. `settling_time` is when the mean speed of replicates that start from a clone first
    comes within 10% of `speed`. With a `dilution`, `fixed_size` is its effective size.
    With recombination, `relative_diversity` is B, the diversity over that of a neutral
    population, and `block_length` the share of the genome that stays linked to a site for a pair time.
    """

    model: Model
    models: tuple[Model, ...] = ()
    fixed_size: Any
    dilution: SerialDilution | None = None
    parameters: dict[str, Floats]
    speed: Any
    pair_time: Any
    fitness_variance: Any = None
    substitution_rate: Any = None
    settling_time: Any = None
    relative_diversity: Any = None
    block_length: Any = None
    regime: Any
    method: Any
    errors: dict[str, Any]
    notes: tuple[str, ...]
    _profile: Floats | None = None
    _provenance: Provenance

    def pair_time_at(self, position: ArrayLike) -> Any:
        """At positions from 0 to 1 along the genome. `pair_time` is its mean."""
        shape = profile_at(self._profile, position)
        return unboxed(
            np.reshape(self.pair_time, np.shape(self.pair_time) + (1,) * np.ndim(position)) * shape
        )

    def diversity(self, neutral_rate: ArrayLike) -> Any:
        """The mean number of neutral differences between two individuals, per site if the rate is."""
        return _differences(neutral_rate, self.pair_time)

    def diversity_error(self, neutral_rate: ArrayLike) -> Any:
        return _differences(neutral_rate, self.errors["pair_time"])

    @property
    def _many(self) -> bool:
        return np.ndim(self.fixed_size) > 0

    @cached_property
    def _models(self) -> tuple[Model, ...]:
        return self.models or varied_models(self.model, self.parameters, np.size(self.speed))

    def _summary(self) -> Mapping[str, Any]:
        further = ("settling_time", "relative_diversity", "block_length")
        names = ("fixed_size", *NUMBERS, *further, "regime", "method")
        return self.parameters | {
            name: getattr(self, name) for name in names if getattr(self, name) is not None
        }

    def _columns(self) -> Mapping[str, Any]:
        columns = {}
        for name, values in self._summary().items():
            columns[name] = np.atleast_1d(values)
            if name in self.errors:
                columns[f"{name}_error"] = np.atleast_1d(self.errors[name])
        return columns

    def _table(self) -> display.Table:
        return self._table_with({}, {})

    def _table_with(self, numbers: Mapping[str, Any], errors: Mapping[str, Any]) -> display.Table:
        numbers, errors = {**self._summary(), **numbers}, {**self.errors, **errors}
        if not self._many:
            return display.summary_table(numbers, errors)
        bars = dict(_flattened(errors))
        columns = {name: _cells(values, bars.get(name)) for name, values in _flattened(numbers)}
        return [tuple(columns), *zip(*columns.values(), strict=True)]


def _flattened(columns: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, values in columns.items():
        if isinstance(values, Mapping):
            yield from ((f"{name}.{key}", each) for key, each in values.items())
        else:
            yield name, values


def _cells(values: Any, errors: Floats | None) -> list[str]:
    if errors is None:
        return [f"{value:.6g}" if isinstance(value, float) else str(value) for value in values.tolist()]
    return [
        "" if math.isnan(value) else f"{display.cell(value, error)} ± {display.cell(float(f'{error:.2g}'))}"
        for value, error in zip(values.tolist(), errors.tolist(), strict=True)
    ]


def _differences(neutral_rate: ArrayLike, pair_time: Any) -> Any:
    rates = checks.finite_array("neutral_rate", neutral_rate)
    if (rates < 0).any():
        raise InputError(f"neutral_rate must not be negative, but is {rates.min():g}")
    return unboxed(2 * np.multiply.outer(pair_time, rates))
