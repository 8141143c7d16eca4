"""Theory for a population in which many selected lineages compete: the tuned wave that stands for it.

That is the wave of order 1 with ln N̄ = ln N + δ. The offset δ, and the ratio of the pair time to the lineage
time, are fitted functions of the wave's own `Landmarks`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.population.adapting_wave import AdaptingWaves
from tunedwaves.solvers.population.cutoff import Cutoff
from tunedwaves.solvers.population.fitted import Fitted
from tunedwaves.solvers.population.forecast import Estimate, Forecast
from tunedwaves.solvers.population.kimura import log_kimura
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.population.tuned_window import TunedWave

# A numerical setting: about the step in ln N that gives a slope.
_NEARBY = 0.01


@dataclass(frozen=True)
class Landmarks:
    """The line of descent diffuses with a constant D, and selection acts on it for a time k.

    `strength` is k³D. It is N³D near neutrality and 3 ln N in a fast wave, and ignores a load in balance.
    `gain_step` and `cost_step` are the mean of k|y| over D, counting only the gains or the costs.
    `bursts` is 1 − 3/(T⟨w²|c⟩): 0 for small steps, 1 for isolated sweeps, and negative for clicks.
    """

    log_size: float
    speed: float
    lineage_time: float
    selection_time: float
    strength: float
    gain_step: float
    cost_step: float
    bursts: float
    substitution_rate: float

    @classmethod
    def of(cls, wave: TunedWave, mutations: Mutations, *, adapts: bool = True) -> "Landmarks":
        effects, k = mutations.effects, wave.selection_time
        fluxes = mutations.rates * wave.odds(effects, rising=adapts)
        spreads = fluxes * effects**2 / 2
        spread = abs(mutations.diffusion + float(spreads.sum()))
        steps = (abs(k * float(spreads @ np.maximum(sign * effects, 0))) / spread for sign in (1, -1))
        bursts = 1 - 3 / (wave.mean_w * wave.lineage_time)
        strength = (abs(k) * math.cbrt(spread)) ** 3
        return cls(
            wave.log_size, wave.speed, wave.lineage_time, k, strength, *steps, bursts, float(fluxes.sum())
        )


def smooth_offset(strength: float, fitted: Fitted) -> float:
    """δ for steps so small that mutation is diffusion."""
    return fitted.fast_offset / (1 + math.sqrt(fitted.half_offset / strength))


def offset(wave: Landmarks, fitted: Fitted) -> float:
    return smooth_offset(wave.strength, fitted) + fitted.burst_offset * wave.bursts


def standing_for(cutoff: Cutoff, fitted: Fitted) -> tuple[Landmarks, Landmarks]:
    """The wave for the cutoff's size, and a slightly faster one that gives the slopes against ln N."""
    waves = AdaptingWaves(cutoff)

    def miss(wave: TunedWave) -> float:
        return wave.log_size - cutoff.log_size - offset(Landmarks.of(wave, waves.mutations), fitted)

    wave = Landmarks.of(waves.search(miss), waves.mutations)
    faster = waves.at(wave.speed + _NEARBY * wave.strength / (1 + wave.strength) / wave.selection_time**2)
    return wave, Landmarks.of(faster, waves.mutations)


@dataclass(frozen=True, eq=False)
class TravellingWave:
    cutoff: Cutoff
    wave: Landmarks
    faster: Landmarks
    fitted: Fitted

    @classmethod
    def of(cls, cutoff: Cutoff, fitted: Fitted) -> "TravellingWave":
        return cls(cutoff, *standing_for(cutoff, fitted), fitted)

    def _slope(self, name: str) -> float:
        """The size of a landmark's derivative in ln N."""
        wave, faster = self.wave, self.faster
        return float(abs((getattr(faster, name) - getattr(wave, name)) / (faster.log_size - wave.log_size)))

    @cached_property
    def _kingman(self) -> float:
        """1 where genealogies are Kingman's, and the pair time is half the lineage time. 0 in a fast wave."""
        return 1 / (1 + self.wave.strength / self.fitted.half_pair_time)

    @cached_property
    def _whole(self) -> tuple[TunedWave, float]:
        waves = AdaptingWaves(self.cutoff, whole=True)
        return waves.at(self.wave.speed), waves.depth

    def _log_odds(self, effects: Floats) -> Floats:
        (wave, depth), mutations = self._whole, self.cutoff.mutations
        gains, size = np.maximum(effects, 0), math.exp(self.cutoff.log_size)
        # Those who carry a cost that takes them out of the window count as far as the gain makes up for it.
        costs, rates = mutations.part(mutations.effects < 0)
        loads = rates / costs * np.expm1(-(np.minimum(-costs / depth, 10) ** 4))
        rescued = (
            (1 / (1 + np.outer(1 / (gains + 1e-300), -costs).clip(max=1e100) ** 2))
            @ loads
            / (loads.sum() + 1e-300)
        )
        logs = np.log(np.abs(wave.odds(effects)) + 1e-300) + rescued * (
            wave.log_size - math.log(wave.fields.c.sum())
        )
        # A gain that leaps past the tip fixes with Kimura's chance, and not with that of the tuned size.
        tuned = np.log1p(math.exp(wave.log_size) * gains)
        logs += np.exp(2 * (logs - tuned)) * (log_kimura(2 * size * gains) - tuned) * (gains > 0)
        return np.array([logs, self.fitted.offset_error * np.tanh(np.abs(logs)) + 0.03 * np.abs(logs)])

    @cached_property
    def estimate(self) -> Estimate:
        wave, fitted = self.wave, self.fitted
        skew = fitted.step_pair_time * (wave.cost_step - math.log1p(wave.gain_step)) * self._kingman
        time = wave.lineage_time * (1 - self._kingman / 2) * math.exp(skew)
        values = {
            "speed": wave.speed,
            "fitness_variance": wave.speed - self.cutoff.mutations.pressure,
            "substitution_rate": wave.substitution_rate,
            "pair_time": time,
        }
        error = self._slope("speed") * math.hypot(fitted.offset_error, fitted.neglected_share * wave.bursts)
        errors = {
            "speed": error,
            "fitness_variance": error,
            "substitution_rate": wave.substitution_rate * 0.05,
            "pair_time": time * math.hypot(fitted.pair_time_error, fitted.neglected_share * skew),
        }
        winners = 3 / (wave.lineage_time * (1 - wave.bursts))
        return Estimate(Forecast(values, errors), self._log_odds, wave.selection_time, winners, {"wave": 1.0})
