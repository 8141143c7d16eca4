"""The fate of a newcomer in a predicted population: by theory, or by trials where that is too rough.

What it needs is computed on this rank alone.
"""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results.content import Provenance
from tunedwaves._runtime.assumptions import too_likely
from tunedwaves._runtime.stack import solving
from tunedwaves._wave.fixed_size import METHODS
from tunedwaves._wave.newcomers import Variant
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats, unboxed
from tunedwaves.models.bars import doubts_about_bars
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, ModelWarning, warn
from tunedwaves.models.kernels import Kernel
from tunedwaves.models.model import Model, check_variant
from tunedwaves.models.units import Units
from tunedwaves.solvers.population.theory import Theory
from tunedwaves.solvers.steady.result import Steady

# Far below the error of the theory.
_RTOL = 1e-3
# The relative error that trials reach, which theory must beat.
_TRIALS_ERROR = 0.13
# Mutations are tried where theory's bar is twice that, unless they are so many that a smooth curve is meant.
_ROUGH, _MOST_TRIED = 2 * _TRIALS_ERROR, 10
# Odds are judged in absolute terms below this, where the newcomer is as good as lost.
_SLIM = 0.1


class Odds(NamedTuple):
    """Against a neutral mutant. The range that holds nine times in ten ends `error` above the `value`."""

    value: float
    error: float
    method: str


@dataclass(frozen=True)
class FixationOdds:
    """In one population. Theory gives ln of the odds, and its error, along the first axis."""

    model: Model
    size: float
    speed: float
    pair_time: float
    options: Mapping[str, Any]
    _found: list[tuple[object, Odds]] = field(default_factory=list)

    @cached_property
    def _theory(self) -> Theory:
        return Theory.of(self.model, self.size)

    @cached_property
    def _units(self) -> Units:
        return Units.of(self.model)

    @cached_property
    def _wave(self) -> Steady:
        """The tuned wave at this speed."""
        from mpi4py import MPI

        from tunedwaves.solvers.steady.rough_wave import rough_wave_at_speed

        with solving(MPI.COMM_SELF) as comm:
            return Steady(rough_wave_at_speed(self.model, self.speed, _RTOL, comm).first, 1)

    def of_effects(self, effects: Floats) -> Floats:
        failed = math.isnan(self.speed)
        return np.full((2, len(effects)), np.nan) if failed else self._theory.log_odds(effects)

    def _by_w(self, variant: Model, cost: float) -> float:
        units = self._units
        solver = Variant(self._wave, _RTOL, units.reduce(variant), self.speed / units.speed, 0.0)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            return solver.log_odds(cost / units.rate, 1e-6)[0]

    def _by_theory(self, variant: Model, cost: float) -> Odds:
        from tunedwaves.solvers.population import variants

        logs = variants.log_odds(
            self._theory,
            self.model,
            variant,
            cost,
            lambda: variants.TunedWave(self._wave.first, self._units, lambda each: self._by_w(each, cost)),
        )
        value, error = _linear(logs, self.size)
        return Odds(float(value), float(error), "theory")

    def _by_trials(self, variant: Model, cost: float) -> Odds:
        from tunedwaves.simulation.populations.variants import takeovers

        seed, most = self.options["seed"], self.options["max_updates"]
        trials = takeovers(self.model, variant, cost, self.size, seed, most)
        return Odds(trials.odds, trials.error, "simulation")

    def _best(self, variant: Model, cost: float, method: str) -> Odds:
        if math.isnan(self.speed):
            return Odds(math.nan, math.nan, "failed")
        if method != "auto":
            return (self._by_theory if method == "theory" else self._by_trials)(variant, cost)
        found = []
        with suppress(InputError, ConvergenceError):
            found.append(self._by_theory(variant, cost))
        if not found:
            return self._by_trials(variant, cost)
        if not found[0].error <= _TRIALS_ERROR * found[0].value:
            with suppress(InputError, ConvergenceError):
                found.append(self._by_trials(variant, cost))
        return min(reversed(found), key=lambda odds: max(odds.error / max(odds.value, _SLIM), _TRIALS_ERROR))

    def of_variant(self, variant: Model, cost: float, method: str) -> Odds:
        """Kept, since a value and its error are asked for one after the other."""
        question = variant, cost, method
        if not any(each == question for each, _ in self._found):
            self._found.append((question, self._best(variant, cost, method)))
        return next(odds for each, odds in self._found if each == question)


def _linear(theory: Floats, size: float) -> tuple[Any, Any]:
    """Odds of `size` are certainty, where the range ends."""
    logs, errors = theory
    with np.errstate(over="ignore", invalid="ignore"):
        odds = np.exp(logs)
        top = np.minimum(np.exp(logs + errors), np.maximum(size, odds * np.exp(np.minimum(errors, 1))))
        return odds, np.where(np.isinf(logs), 0, top - odds)


class Fates:
    """The methods of a `Prediction` that follow a newcomer."""

    if TYPE_CHECKING:
        model: Model
        fixed_size: Any
        speed: Any
        pair_time: Any
        _provenance: Provenance

        @property
        def _models(self) -> tuple[Model, ...]: ...

    def relative_fixation(
        self, newcomer: ArrayLike | Model, cost: float = 0.0, *, method: str | None = None
    ) -> Any:
        """How many times as often as a neutral mutant a newcomer fixes, if it arises in a random resident.

        The newcomer is a mutation with the given effect (or an array of them), or a variant such as a
        mutator, which follows another Model. A `cost` lowers a variant's growth rate. `method` is as in
        `predict`, and by default that of the prediction: "auto" simulates where theory is too rough.
        """
        odds, errors, _ = self._odds(newcomer, cost, method)
        name = "relative_fixation"
        doubts_about_bars({name: odds}, {name: errors}, {name: _SLIM})
        chance = float(np.nanmax(np.transpose(odds) / self.fixed_size, initial=0))
        if too_likely(self.model, chance):
            warn(
                f"this implies a chance of {chance:.2g} that one newcomer fixes, but the model assumes that "
                "it is small. The true chance is lower, and never above 1.",
                ModelWarning,
            )
        return odds

    def relative_fixation_error(
        self, newcomer: ArrayLike | Model, cost: float = 0.0, *, method: str | None = None
    ) -> Any:
        """How far above `relative_fixation` the range ends. Below, it ends at the same ratio."""
        return self._odds(newcomer, cost, method)[1]

    def relative_fixation_method(self, newcomer: ArrayLike | Model, cost: float = 0.0) -> Any:
        """ "theory", or "simulation", whose odds are noisy: they change with the seed, within their error."""
        return self._odds(newcomer, cost, None)[2]

    def fixation_probability(
        self, newcomer: ArrayLike | Model, cost: float = 0.0, *, method: str | None = None
    ) -> Any:
        """The chance that the descendants of one newcomer take over."""
        odds = self.relative_fixation(newcomer, cost, method=method)
        return unboxed(np.minimum(np.transpose(odds) / self.fixed_size, 1).T)

    @cached_property
    def _fates(self) -> list[FixationOdds]:
        numbers = np.column_stack([self.fixed_size, self.speed, self.pair_time]).tolist()
        return [
            FixationOdds(model, size, speed, time, self._provenance.options)
            for model, (size, speed, time) in zip(self._models, numbers, strict=True)
        ]

    def _odds(self, newcomer: ArrayLike | Model, cost: float, method: str | None) -> list[Any]:
        cost, method = checks.finite("cost", cost), method or self._provenance.options["method"]
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if any(model.recombination for model in self._models):
            raise InputError("the fates of newcomers are known only without recombination; leave it out")
        if isinstance(newcomer, Kernel):
            raise InputError("a variant is a whole Model(kernel=..., offspring_variance=...), not a kernel")
        found: list[Any]
        if isinstance(newcomer, Model):
            found = [
                each.of_variant(check_variant(each.model, newcomer), cost, method) for each in self._fates
            ]
        elif cost:
            raise InputError("a cost applies to a variant's Model; for a mutation, lower its effect")
        else:
            effects = checks.finite_array("effect", newcomer)
            found = [_of_mutations(each, effects, method) for each in self._fates]
        columns = (np.array(column) for column in zip(*found, strict=True))
        return [unboxed(column if np.ndim(self.fixed_size) else column[0]) for column in columns]


def _of_mutations(fates: FixationOdds, effects: Floats, method: str) -> list[Any]:
    """In adaptation, a mutation is a variant with a head start, and can be tried. Else it is a hop."""
    found = [
        Odds(value, error, "theory")
        for value, error in zip(*_linear(fates.of_effects(effects.ravel()), fates.size), strict=True)
    ]
    rough = [at for at, odds in enumerate(found) if odds.value > _SLIM and odds.error > _ROUGH * odds.value]
    tried = {"theory": [], "auto": rough * (len(rough) <= _MOST_TRIED), "simulation": range(len(found))}
    for at in tried[method] if fates.model.growth._is_fitness else ():
        found[at] = fates.of_variant(fates.model, -effects.flat[at], method)
    return [np.reshape([odds[field] for odds in found], effects.shape) for field in range(len(Odds._fields))]
