"""The fate of a newcomer in a predicted population. What it needs is solved on this rank alone."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tunedwaves._runtime.stack import solving
from tunedwaves._wave.newcomers import RelativeFixation, Variant
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.population.rare_substitutions import RareSubstitutions
from tunedwaves.solvers.population.sweeps import kimura
from tunedwaves.solvers.steady.result import Steady

# Far below the error of the theory.
_RTOL = 1e-3
# Errors of ln of the odds: in a wave, the most that is there at any speed, and the share of ln of the odds.
_WAVE_ERROR, _WAVE_SHARE = 0.15, 0.03
# The wave fades in as the errors of rare substitutions grow between these shares of the targets.
_WAVE_NEEDED = 0.5, 1.5


@dataclass(frozen=True)
class FixationOdds:
    """Each method gives ln of the odds against a neutral mutant, and its error, along the first axis."""

    model: Model
    size: float
    speed: float
    pair_time: float
    pair_time_error: float

    @property
    def _scaled_size(self) -> float:
        return self.size / self.model.offspring_variance

    @cached_property
    def _rare(self) -> RareSubstitutions | None:
        if not self.model.growth._is_fitness:
            return None
        return RareSubstitutions.of(Frame.of(self.model.growth, self.model.kernel, 0.0), self._scaled_size)

    @cached_property
    def _units(self) -> Units:
        return Units.of(self.model)

    @cached_property
    def _wave(self) -> Steady | None:
        """The tuned wave at this speed. A population that stands still has none."""
        kernel = self.model.kernel
        if not (kernel._jumps or kernel._diffusion) or self._stands_still:
            return None
        slowest, fastest = self.model.speed_range
        if not slowest < self.speed < fastest:
            return None
        from mpi4py import MPI

        from tunedwaves.solvers.steady.rough_wave import rough_wave_at_speed

        try:
            with solving(MPI.COMM_SELF) as comm:
                return Steady(rough_wave_at_speed(self.model, self.speed, _RTOL, comm).first, 1)
        except (InputError, ConvergenceError):
            if self._rare is None:
                raise
            return None

    @property
    def _stands_still(self) -> bool:
        rare = self._rare
        return rare is not None and rare.swept < 0.5 and rare.forecast.shortfall < _WAVE_NEEDED[0]

    @cached_property
    def _wave_share(self) -> float:
        if self._rare is None:
            return 1.0
        low, high = _WAVE_NEEDED
        share = min(max((self._rare.forecast.shortfall - low) / (high - low), 0.0), 1.0)
        return share if share and self._wave else 0.0

    def _wave_error(self, logs: Floats) -> Floats:
        return _WAVE_ERROR * np.tanh(np.abs(logs)) + _WAVE_SHARE * np.abs(logs)

    def of_effects(self, effects: Floats) -> Floats:
        if math.isnan(self.speed):
            return np.full((2, len(effects)), np.nan)
        share, found = self._wave_share, []
        if share < 1:
            found.append((1 - share, self._rare_effects(effects)))
        if share:
            found.append((share, self._wave_effects(effects)))
        return _mean(found)

    def _rare_effects(self, effects: Floats) -> Floats:
        assert self._rare is not None
        logs = self._rare.log_odds(effects)
        doubt = 0.03 + 0.05 * min(self._rare.forecast.shortfall, 20) + self.pair_time_error / self.pair_time
        between = 0.4 * self._rare.swept * (effects < 0)
        return np.array([logs, (doubt + between) * np.where(logs > 0, np.tanh(logs), -logs)])

    def _wave_effects(self, effects: Floats) -> Floats:
        steady = self._wave
        assert steady is not None
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            logs, errors = RelativeFixation(steady, _RTOL).log_odds(effects / self._units.length, 1e-6)
        if self.model.growth._is_fitness:
            # A mutation that leaps past the tip fixes with Kimura's chance, which the tuned size overstates.
            mean_size, gains = math.exp(steady.log_mean_size) / self._units.rate, np.maximum(effects, 1e-300)
            leaping = np.clip(np.expm1(logs) / (mean_size * gains), 0, 1) ** 2
            logs = logs + leaping * np.log(kimura(2 * self._scaled_size * gains) / (1 + mean_size * gains))
            # Where drift matters, it lets more costs through than the tuned wave does.
            drifting = np.log(kimura(2 * self.pair_time * np.minimum(effects, 0)))
            weight = (effects < 0) * min(self.pair_time / self._scaled_size, 1)
            gap = np.where(weight > 0, drifting - np.maximum(logs, 2 * drifting), 0)
            logs = np.where(weight > 0, np.maximum(logs, 2 * drifting), logs) + weight * gap
            errors = np.minimum(errors, 50) + 2 * weight * (1 - weight) * np.abs(gap)
        return np.array([logs, errors + self._wave_error(logs)])

    def of_variant(self, variant: Model, cost: float) -> Floats:
        if math.isnan(self.speed):
            return np.full(2, np.nan)
        handicap = math.log(variant.offspring_variance / self.model.offspring_variance)
        rare, moves = self._rare, variant.kernel._jumps or variant.kernel._diffusion
        share, found = self._wave_share * bool(moves and self._wave), []
        if share < 1:
            if rare is None:
                # It cannot follow the front.
                return np.array([-math.inf, 0.0])
            found.append((1 - share, self._rare_variant(variant, cost) - [handicap, 0]))
        if share:
            assert self._wave is not None
            units = self._units
            solver = Variant(self._wave, _RTOL, units.reduce(variant), self.speed / units.speed, handicap)
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                log, error = solver.log_odds(cost / units.rate, 1e-6)
            found.append((share, np.array([log, error + self._wave_error(np.array(log)) * 1.5])))
        return _mean(found)

    def _rare_variant(self, variant: Model, cost: float) -> Floats:
        """Its further costs act as one. Its further gains are chances to start the next sweep."""
        rare, time = self._rare, self.pair_time
        assert rare is not None

        def excess(model: Model) -> tuple[float, float]:
            frame = replace(Frame.of(model.growth, model.kernel, 0.0), speed=0.0)
            near = np.geomspace(1e-2, 1e2, 9) / time
            effects, rates = frame.mutations([*-near, *near]) if frame.jumps else np.empty((2, 0))
            gains = rates * np.expm1(rare.log_odds(effects))
            smooth = model.kernel._drift * time + 2 * frame.diffusion * time**2 / 3
            return float(gains[effects > 0].sum()) + smooth, float(gains[effects < 0].sum())

        (gain, loss), (own_gain, own_loss) = excess(variant), excess(self.model)
        effect, more = loss - own_loss - cost, gain - own_gain
        if more < 0:
            # It cannot lose more chances than the resident has in a pair time.
            more /= max(own_gain * time, 1)
        plain = math.exp(max(rare.log_odds(np.array([effect]))[0], -600))
        with_gains, without = self._branching(effect, more), self._branching(effect, 0.0)
        odds = plain + with_gains - without if more > 0 else plain * with_gains / without
        log, gained = math.log(odds), abs(math.log(odds / plain))
        lost = rare.sweeps.lost if rare.sweeps else 0.0
        error = self._rare_effects(np.array([effect]))[1, 0] * min(plain / odds, 1)
        return np.array([log, error + (0.1 + 0.3 * lost) * gained])

    def _branching(self, effect: float, gains: float) -> float:
        """The odds o of a lineage with an excess of gains, which drift and others' success cut short.

        They solve gains + effect o = (o − 1)(1/T₂ + (o − 1)/2N), which is exact to first order.
        """
        drift, ending = 1 / (2 * self._scaled_size), 1 / min(self.pair_time, self._scaled_size)
        # A lineage without gains of its own can still fix by drift.
        linear, constant = ending - 2 * drift - effect, max(gains + ending - drift, drift / 4)
        root = math.sqrt(linear**2 + 4 * drift * constant)
        return 2 * constant / (linear + root) if linear > 0 else (root - linear) / (2 * drift)


def _mean(parts: list[tuple[float, Floats]]) -> Floats:
    """Of one or two methods, by weight. Their disagreement widens the error."""
    if len(parts) == 1:
        return parts[0][1]
    (weight, one), (other_weight, other) = parts
    one, other = np.maximum(one, -700), np.maximum(other, -700)
    mean = weight * one + other_weight * other
    return np.array([mean[0], mean[1] + 2 * weight * other_weight * np.abs(one[0] - other[0])])
