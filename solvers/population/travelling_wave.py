"""Theory for a population in which many selected lineages compete: the tuned wave that stands for it.

That is the wave of order 1 with ln N̄ = ln N + δ. The offset δ is 0 for a neutral population, and ln 2 for
isolated sweeps. It, and the ratio of the pair time to the lineage time, are fitted functions of the wave's
`Landmarks`. The offspring variance is 1, and there is no drift.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.solvers.population.fitted import FITTED, Fitted
from tunedwaves.solvers.population.forecast import Forecast
from tunedwaves.solvers.population.landmarks import Landmarks, strength

if TYPE_CHECKING:
    from mpi4py import MPI

# In ln N: the error of each wave, the least distance between two that give a slope, and the farthest that
# their line is followed.
_RTOL, _LEAST_STEP, _FARTHEST = 3e-3, 0.1, 0.5
# The ratchet's theory ends where the square of a fixed cost, in units of the saddle, comes near this.
_STALLING = 16.0


@dataclass(frozen=True)
class TravellingWave:
    """Two tuned waves `near` the one that stands for the population. `pressure` is ∫μ(y) y dy."""

    log_size: float
    pressure: float
    near: tuple[Landmarks, Landmarks]
    fitted: Fitted = FITTED

    @classmethod
    def of(cls, model: Model, size: float, comm: "MPI.Comm") -> Self:
        from tunedwaves.solvers.steady.rough_wave import rough_wave_of_size

        log_size = math.log(size)
        rough = rough_wave_of_size(model, lambda speed: log_size + cls._guess(model, speed), _RTOL, comm)
        first = Landmarks.of(rough)
        step = -cls(log_size, 0.0, (first, first))._miss(first)
        step = math.copysign(min(max(abs(step), _LEAST_STEP), _FARTHEST), step)
        second = Landmarks.of(rough_wave_of_size(model, first.log_size + step, _RTOL, comm, rough))
        return cls(log_size, model.speed_range[0], (first, second))

    @staticmethod
    def _guess(model: Model, speed: float) -> float:
        return _smooth_offset(strength(Frame.of(model.growth, model.kernel, speed)), FITTED)

    def _miss(self, wave: Landmarks) -> float:
        return wave.log_size - self.log_size - self._offset(wave)

    @cached_property
    def wave(self) -> Landmarks:
        first, second = self.near
        step = second.log_size - first.log_size
        # An offset that followed the size closely would leave the speed open.
        slope = max((self._miss(second) - self._miss(first)) / step, 0.5)
        further = min(max(-self._miss(second) / slope, -_FARTHEST), _FARTHEST)
        return second.towards(first, -further / step)

    def _slope(self, name: str) -> float:
        """Of the logarithm of a landmark, against ln N."""
        first, second = self.near
        if not getattr(first, name):
            return 0.0
        return abs(
            math.log(getattr(second, name) / getattr(first, name)) / (second.log_size - first.log_size)
        )

    def _offset(self, wave: Landmarks) -> float:
        fitted, bursts = self.fitted, max(wave.bursts, 0)
        smooth = _smooth_offset(wave.strength, fitted) + fitted.burst_offset * bursts
        spread = max(wave.cost_square / wave.cost_step**2 - 1, 0) if wave.cost_step > 1e-100 else 0
        clicks = _clicking(wave) * (fitted.ratchet_offset + fitted.ratchet_spread * min(spread, 1))
        return math.log(2) + (smooth - math.log(2)) * (1 - bursts * wave.saturation) ** 3 - clicks

    @property
    def _pair_ratio(self) -> float:
        wave, fitted = self.wave, self.fitted
        smooth = 1 - 0.5 / (1 + wave.strength / fitted.half_pair_time)
        waiting = max(wave.bursts, 0) * wave.saturation**4 * wave.strength / (1 + wave.strength)
        return smooth * (1 + fitted.burst_pair_time * waiting + fitted.ratchet_pair_time * _clicking(wave))

    def _doubts(self) -> tuple[float, float]:
        """The errors of the offset and of ln of the pair ratio, set to hold nine times in ten."""
        wave = self.wave
        bursts, stalling = max(wave.bursts, 0), _stalling(wave)
        # Few classes of one effect take turns at the tip, and the speed then rises with ln N in ripples.
        ripples = max(4 * wave.evenness - 3, 0) ** 2 * min(max(wave.step, 0), 25) * bursts
        waiting = bursts * wave.saturation**2
        # Near neutrality, large steps of either sign matter to every lineage.
        weak = (0.03 + abs(wave.bursts)) / (0.3 + wave.strength**2) / 3
        # A sweep through a load of costs like its own gain leaves the load out of balance.
        loaded = bursts * wave.saturation * min(wave.cost_step, 1)
        in_offset = 0.11 * ripples, 0.18 * bursts, 0.06 * stalling**3, weak, 0.3 * _clicking(wave), loaded
        in_ratio = 0.035 * ripples, 0.8 * waiting, 0.08 * stalling, 1.2 * weak, loaded
        return math.hypot(0.04, *in_offset), math.hypot(0.02, *in_ratio)

    @property
    def _bursts(self) -> float:
        return self.wave.bursts

    @cached_property
    def forecast(self) -> Forecast:
        wave, (offset_error, ratio_error) = self.wave, self._doubts()
        offset_error = math.hypot(offset_error, self._miss(wave), _RTOL)
        # Where effects are spread, the tuned wave's bursts owe too much to the largest, and so are too few.
        spread = min(4 * (1 - wave.evenness), 1) * math.exp(-3 * wave.cost_step) * bool(wave.evenness)
        bursting = max(self._bursts, 0) * math.sqrt(wave.saturation) * wave.strength / (1 + wave.strength)
        more = self.fitted.burst_substitutions * bursting * spread
        values = {
            "speed": wave.variance + self.pressure,
            "fitness_variance": wave.variance,
            "substitution_rate": wave.substitution_rate * math.exp(more),
            "pair_time": wave.lineage_time * self._pair_ratio,
        }
        # What the offset cannot put right near neutrality is a share of the variance, or of 1/T₂².
        drifting = 0.5 * max(-self._bursts, 0) / (1 + 10 * wave.strength**2) / values["pair_time"] ** 2
        by_size = wave.variance * self._slope("variance") * offset_error
        speed_error = math.hypot(by_size, drifting, 0.005 * min(abs(values["speed"]), wave.variance))
        rate_error = math.hypot(self._slope("substitution_rate") * offset_error, 0.025, 0.15 * self._bursts)
        errors = {
            "speed": speed_error,
            "fitness_variance": math.hypot(speed_error, 0.003 * wave.variance),
            "substitution_rate": values["substitution_rate"] * rate_error,
            "pair_time": values["pair_time"]
            * math.hypot(ratio_error, self._slope("lineage_time") * offset_error),
        }
        return Forecast(values, errors)


def _smooth_offset(strength: float, fitted: Fitted) -> float:
    """For steps so small that mutation is diffusion."""
    return fitted.fast_offset / (1 + fitted.half_offset / math.sqrt(strength))


def _stalling(wave: Landmarks) -> float:
    return (wave.cost_square / _STALLING) ** 2 / math.sqrt(wave.strength)


def _clicking(wave: Landmarks) -> float:
    """How far a ratchet moves by clicks, rather than smoothly."""
    return max(-wave.bursts, 0) * (1 + min(_stalling(wave), 2))
