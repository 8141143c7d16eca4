"""Theory for a population in which many selected lineages compete: the tuned wave that stands for it.

That is the wave of order 1 with ln N̄ = ln N + δ. The offset δ, and the ratio of the pair time to the lineage
time, are fitted functions of the wave's own `Landmarks`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.population.adapting_wave import AdaptingWaves
from tunedwaves.solvers.population.background_selection import BackgroundSelection, carried_along
from tunedwaves.solvers.population.cutoff import Cutoff
from tunedwaves.solvers.population.fitted import Fitted
from tunedwaves.solvers.population.forecast import Estimate, Forecast, ramp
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
    `ripples` is large where a few classes of one large effect take turns, which the tuned wave overstates.
    """

    log_size: float
    speed: float
    lineage_time: float
    selection_time: float
    strength: float
    gain_step: float
    cost_step: float
    bursts: float
    ripples: float
    substitution_rate: float

    @classmethod
    def of(cls, wave: TunedWave, mutations: Mutations, *, adapts: bool = True) -> "Landmarks":
        effects, k = mutations.effects, wave.selection_time
        fluxes = mutations.rates * wave.odds(effects, rising=adapts)
        spreads = fluxes * effects**2 / 2
        spread = abs(mutations.diffusion + float(spreads.sum()))
        gain, cost = (abs(k * float(spreads @ np.maximum(sign * effects, 0))) / spread for sign in (1, -1))
        bursts = 1 - 3 / (wave.mean_w * wave.lineage_time)
        strength = (abs(k) * math.cbrt(spread)) ** 3
        blur = abs(float(spreads @ (k * effects - gain) ** 2)) / spread
        ripples = gain * math.exp(-4 * math.pi**2 * strength / (1 + gain) ** 3) / (1 + blur)
        return cls(
            wave.log_size,
            wave.speed,
            wave.lineage_time,
            k,
            strength,
            gain,
            cost,
            bursts,
            ripples,
            float(fluxes.sum()),
        )


def smooth_offset(strength: float, fitted: Fitted) -> float:
    """δ for steps so small that mutation is diffusion."""
    return fitted.fast_offset / (1 + math.sqrt(fitted.half_offset / strength))


def offset(wave: Landmarks, fitted: Fitted) -> float:
    return smooth_offset(wave.strength, fitted) + fitted.burst_offset * wave.bursts


def standing_for(cutoff: Cutoff, fitted: Fitted) -> tuple[Landmarks, Landmarks, TunedWave]:
    """The wave for the cutoff's size, with a slightly faster one that gives the slopes against ln N."""
    waves = AdaptingWaves(cutoff)

    def miss(wave: TunedWave) -> float:
        return wave.log_size - cutoff.log_size - offset(Landmarks.of(wave, waves.mutations), fitted)

    wave = Landmarks.of(tuned := waves.search(miss), waves.mutations)
    faster = waves.at(wave.speed + _NEARBY * wave.strength / (1 + wave.strength) / wave.selection_time**2)
    return wave, Landmarks.of(faster, waves.mutations), tuned


@dataclass(frozen=True, eq=False)
class TravellingWave:
    cutoff: Cutoff
    wave: Landmarks
    faster: Landmarks
    tuned: TunedWave
    fitted: Fitted

    @classmethod
    def of(cls, cutoff: Cutoff, fitted: Fitted) -> "TravellingWave":
        return cls(cutoff, *standing_for(cutoff, fitted), fitted)

    def _slope(self, name: str) -> float:
        """The size of a landmark's derivative in ln N."""
        wave, faster = self.wave, self.faster
        return float(abs((getattr(faster, name) - getattr(wave, name)) / (faster.log_size - wave.log_size)))

    @cached_property
    def _load(self) -> BackgroundSelection:
        """Of the costs that are purged well within the time of selection."""
        size = math.exp(self.cutoff.log_size)
        return BackgroundSelection(self.cutoff.mutations, size, self.wave.selection_time / 2, self.fitted)

    def _leaps(self, effects: Floats, odds: Floats) -> tuple[Floats, Floats]:
        """ln of the odds, with Kimura's for the gains that leap past the tip; and how far each does so.

        The tuned wave gives those the odds 1 + N̄y, and so overrates them by half or more.
        """
        wave, logs, leaping = self.wave, np.log(np.abs(odds) + 1e-300), np.zeros(len(effects))
        rising = (effects > 0) & (odds > 1)
        gains, surplus = effects[rising], odds[rising] - 1
        scaled = self._load.spared(gains) * math.exp(self.cutoff.log_size) * gains + 1e-300
        tuned = scaled * math.exp(wave.log_size - self.cutoff.log_size)
        # This is about the gain's share of a leap's odds, and never above 1.
        share = 1 / (tuned / surplus + surplus / tuned - 1)
        leaping[rising] = np.sqrt(share) * -np.expm1(-wave.selection_time * gains)
        loss = self.fitted.leap_loss * wave.bursts**2 * (1 - share)
        factor = np.expm1(log_kimura(2 * scaled)) / tuned * np.exp(-loss)
        logs[rising] = np.log1p(surplus * factor ** leaping[rising])
        return logs, leaping

    @cached_property
    def _own_odds(self) -> tuple[Mutations, Floats, float]:
        """ln of the odds of the kernel's mutations. The lesser ones' are stretched, to keep the speed."""
        mutations = self.cutoff.mutations.coarsened(self.cutoff.steepness)
        odds, k = self.tuned.odds(mutations.effects), self.wave.selection_time
        logs, leaping = self._leaps(mutations.effects, odds)
        wanted = mutations.totals(np.log(np.abs(odds) + 1e-300), k)["fitness_variance"]

        def excess(stretch: float) -> float:
            totals = mutations.totals(logs * (1 + stretch * (1 - leaping)), k * (1 + stretch))
            return totals["fitness_variance"] - wanted

        stretch = rising_root(excess, -1, 1, 1e-12)
        return mutations, logs * (1 + stretch * (1 - leaping)), stretch

    @cached_property
    def _whole(self) -> TunedWave:
        """The same wave with its bulk, unless w is too steep there."""
        with suppress(ConvergenceError):
            return AdaptingWaves(self.cutoff, self.tuned).at(self.wave.speed)
        return self.tuned

    def _log_odds(self, effects: Floats) -> Floats:
        wave, gains, fitted = self._whole, np.maximum(effects, 0), self.fitted
        # Those who carry a cost that takes them out of the window count as far as the gain makes up for it.
        costs, rates = self.cutoff.mutations.part(self.cutoff.mutations.effects < 0)
        back = wave.window.breaks[wave.window.outside]
        loads = rates / costs * np.expm1(-(np.minimum(costs / back, 10) ** 4))
        outside, load = wave.log_size - math.log(wave.fields.c.sum()), loads.sum() + 1e-300
        rescued = carried_along(gains, -costs, wave.selection_time) @ loads / load * (gains > 0)
        logs, leaping = self._leaps(effects, wave.odds(effects) * np.exp(outside * rescued))
        stretch = self._own_odds[2] * (1 - leaping)
        doubts = (
            fitted.offset_error * (1 - leaping) * np.where(gains > 0, np.tanh(logs), 2 * logs),
            fitted.neglected_share * stretch * logs,
            # Any others outside are missed by the gains that are longer than the window.
            max(outside - 2 * load, 0) * ramp(gains, -back, 2),
        )
        return np.array([logs * (1 + stretch), np.linalg.norm(doubts, axis=0)])

    @cached_property
    def estimate(self) -> Estimate:
        wave, fitted = self.wave, self.fitted
        # This is 1 where genealogies are Kingman's and the pair time is half the lineage time.
        kingman = 1 / (1 + wave.strength / fitted.half_pair_time)
        skew = fitted.step_pair_time * (wave.cost_step - math.log1p(wave.gain_step)) * kingman
        time = wave.lineage_time * (1 - kingman / 2) * math.exp(skew) + kingman * self._load.delay
        mutations, logs, stretch = self._own_odds
        values = {
            "speed": wave.speed,
            "fitness_variance": wave.speed - self.cutoff.mutations.pressure,
            "substitution_rate": float(mutations.rates @ np.exp(logs)),
            "pair_time": time,
        }
        error = math.hypot(
            fitted.offset_error, fitted.burst_error * wave.bursts, fitted.burst_error * wave.ripples
        )
        errors = {
            "speed": self._slope("speed") * error,
            "fitness_variance": self._slope("speed") * error,
            "substitution_rate": math.hypot(
                self._slope("substitution_rate") * error,
                fitted.pair_time_error * values["substitution_rate"],
                fitted.neglected_share * (values["substitution_rate"] - wave.substitution_rate),
            ),
            "pair_time": time
            * math.hypot(
                fitted.pair_time_error, fitted.neglected_share * skew, fitted.burst_error * wave.bursts
            ),
        }
        selection_time = wave.selection_time * (1 + stretch)
        winners = 3 / (wave.lineage_time * (1 - wave.bursts))
        return Estimate(Forecast(values, errors), self._log_odds, selection_time, winners, {"wave": 1.0})
