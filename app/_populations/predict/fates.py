"""The fate of a newcomer in a predicted population. What it needs is solved on this rank alone."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves._runtime.stack import solving
from tunedwaves._wave.newcomers import Variant
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, InputError
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.population.theory import Theory
from tunedwaves.solvers.steady.result import Steady

# Far below the error of the theory.
_RTOL = 1e-3
# Errors of ln of the odds: in a wave, the most that is there at any speed, and the share of ln of the odds.
_WAVE_ERROR, _WAVE_SHARE = 0.22, 0.045


@dataclass(frozen=True)
class FixationOdds:
    """Each method gives ln of the odds against a neutral mutant, and its error, along the first axis."""

    model: Model
    size: float
    speed: float
    pair_time: float
    pair_time_error: float

    @cached_property
    def _theory(self) -> Theory:
        return Theory.of(self.model, self.size)

    @cached_property
    def _units(self) -> Units:
        return Units.of(self.model)

    def of_effects(self, effects: Floats) -> Floats:
        return (
            np.full((2, len(effects)), np.nan) if math.isnan(self.speed) else self._theory.log_odds(effects)
        )

    @cached_property
    def _wave(self) -> Steady:
        """The tuned wave at this speed."""
        from mpi4py import MPI

        from tunedwaves.solvers.steady.rough_wave import rough_wave_at_speed

        with solving(MPI.COMM_SELF) as comm:
            return Steady(rough_wave_at_speed(self.model, self.speed, _RTOL, comm).first, 1)

    def of_variant(self, variant: Model, cost: float) -> Floats:
        if math.isnan(self.speed):
            return np.full(2, np.nan)
        handicap = math.log(variant.offspring_variance / self.model.offspring_variance)
        if self._theory.wave_share < 0.5 or not (variant.kernel._jumps or variant.kernel._diffusion):
            raise InputError("the fate of a variant is known only in a travelling wave, and if it mutates")
        units = self._units
        solver = Variant(self._wave, _RTOL, units.reduce(variant), self.speed / units.speed, handicap)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            log, error = solver.log_odds(cost / units.rate, 1e-6)
        return np.array([log, error + _WAVE_ERROR * math.tanh(abs(log)) + _WAVE_SHARE * abs(log)])
