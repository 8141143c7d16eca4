"""The theories of a population of fixed size, each weighted by its own error, and the name of the regime."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import Diffusion, Drift, Sum
from tunedwaves.models.model import Model
from tunedwaves.solvers.population.forecast import Forecast, combined
from tunedwaves.solvers.population.front import Front
from tunedwaves.solvers.population.rare_substitutions import RareSubstitutions
from tunedwaves.solvers.population.travelling_wave import TravellingWave

if TYPE_CHECKING:
    from mpi4py import MPI

# The wave fades in as the errors of rare substitutions grow between these shares of the targets.
_WAVE_NEEDED = 0.35, 0.6
# A ratchet begins to be a wave between these numbers of clicks in a pair time. Between the next errors, as
# multiples of the targets, that number itself comes to mean nothing.
_CLICKING, _UNRELIABLE = (0.06, 0.15), (3.0, 5.0)
# A pair time within this share of N is neutral, and a speed below the next, over T₂², stands still.
_NEUTRAL, STILL = 0.05, 0.02
# Below this strength drift matters to every lineage. Above the next saturation, sweeps mostly come alone.
_WEAK, _SATURATED = 1.5, 0.25
# From this `step`, the largest effects are of another scale than the wave.
_HUGE_STEP = 100.0
# Sweeps are isolated if interference takes less than this share of them.
_ISOLATED = 0.1
# Beyond this size no mutation is rare, and the cube of a neutral pair time overflows.
_ONLY_A_WAVE = 1e100

REGIMES = (
    "nearly neutral",
    "weak selection",
    "isolated sweeps",
    "competing sweeps",
    "travelling wave",
    "Muller's ratchet",
    "mutation-selection balance",
    "invasion",
)


def bare(model: Model) -> Model:
    """Drift only adds to the speed, and the offspring variance only divides the size."""
    parts = tuple(part for part in model.kernel._parts if not isinstance(part, Drift)) or (Diffusion(0),)
    return Model(
        growth=model.growth, kernel=parts[0] if len(parts) == 1 else Sum(parts), offspring_variance=1
    )


@dataclass(frozen=True, eq=False)
class Theory:
    """For the `bare` model. An invasion has only the wave, and a population that stands still has none.

    An invasion of less than about one family has neither, and so no `forecast`.
    """

    rare: RareSubstitutions | None
    wave: TravellingWave | None

    @classmethod
    def of(cls, model: Model, size: float, comm: "MPI.Comm") -> "Theory":
        size, model = size / model.offspring_variance, bare(model)
        if model.growth._endless_bulk:
            with suppress(InputError, ConvergenceError):
                return cls(None, Front.of(model, size, comm))
            return cls(None, None)
        if not model.growth._is_fitness:
            raise InputError(f"there is no theory of a fixed size for the growth law {model.growth!r}")
        if size > _ONLY_A_WAVE:
            return cls(None, TravellingWave.of(model, size, comm))
        rare, wave = RareSubstitutions.of(Frame.of(model.growth, model.kernel, 0.0), size), None
        if _trust_in_wave(rare):
            # Without the wave, the error bars show what is missing.
            with suppress(InputError, ConvergenceError):
                wave = TravellingWave.of(model, size, comm)
        return cls(rare, wave)

    @property
    def exists(self) -> bool:
        return self.rare is not None or self.wave is not None

    @cached_property
    def _blend(self) -> tuple[Forecast, float]:
        if self.rare is not None and self.wave is not None:
            return combined(self.rare.forecast, _among_leaps(self.wave, self.rare), _trust_in_wave(self.rare))
        only = self.rare or self.wave
        assert only is not None
        return only.forecast, float(only is self.wave)

    @property
    def forecast(self) -> Forecast:
        return self._blend[0]

    @property
    def wave_share(self) -> float:
        return self._blend[1] if self.wave else 0.0

    @property
    def selection(self) -> float:
        """The growth rate of the lineages that win."""
        sweeps = self.rare.sweeps if self.rare else None
        rare = sweeps.effect * self.rare.swept if self.rare and sweeps else 0.0
        return rare + self.wave_share * ((self.wave.wave.mean_w if self.wave else 0.0) - rare)

    @property
    def purging_rate(self) -> float:
        """The rate of the costs that are in balance, as far as that balance sets the pair time."""
        rare = self.rare
        if rare is None:
            return 0.0
        return (1 - self.wave_share) * (1 - rare.swept) * float(rare.load.rates @ rare.settled)

    @property
    def stands_still(self) -> bool:
        """Whether only costs arise, and they all but never fix."""
        rare = self.rare
        if rare is None or rare.sweeps is not None or rare.diffusion:
            return False
        values = self.forecast.values
        return abs(values["speed"]) < STILL * min(values["pair_time"] ** -2, values["fitness_variance"])

    def regime(self, forecast: Forecast) -> str:
        """One of `REGIMES`, for this forecast or a simulated one."""
        rare, values = self.rare, forecast.values
        if rare is None:
            return "travelling wave" if "fitness_variance" in values else "invasion"
        speed, variance, time = values["speed"], values["fitness_variance"], values["pair_time"]
        wave = self.wave.wave if self.wave is not None and self.wave_share > 0.5 else None
        sweeps = rare.sweeps
        swept = wave is None and sweeps is not None and sweeps.mean(sweeps.hardness) > 0.5
        if swept and sweeps is not None and speed > 0:
            return "isolated sweeps" if sweeps.lost < _ISOLATED else "competing sweeps"
        if abs(speed) * time**2 < 5 * STILL * min(variance * time**2, 10) and speed <= 0 and wave is None:
            return "mutation-selection balance"
        if time > (1 - _NEUTRAL) * rare.load.size:
            return "nearly neutral"
        if wave.strength < _WEAK if wave else math.sqrt(variance) * time < 3:
            return "weak selection"
        if speed < 0:
            return "Muller's ratchet"
        sweeping = wave is not None and wave.bursts > 0.2 and wave.saturation > _SATURATED
        return "competing sweeps" if sweeping else "travelling wave"


def _among_leaps(wave: TravellingWave, rare: RareSubstitutions) -> Forecast:
    """Where rare leaps interrupt a wave of small steps, the tuned wave blurs two states into one."""
    forecast, step = wave.forecast, max(wave.wave.step, 0)
    if rare.sweeps is None:
        return forecast
    rarity = math.exp(-rare.sweeps.leaps(forecast.values["pair_time"]) / 2)
    doubt = max(wave.wave.bursts, 0) * rarity * step / (step + _HUGE_STEP)
    further = {name: doubt * forecast.scale(name) for name in forecast.values}
    further["fitness_variance"] = min(further["speed"], further["fitness_variance"])
    return forecast.widened(further)


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)


def _trust_in_wave(rare: RareSubstitutions) -> float:
    forecast = rare.forecast
    needed = _ramp(forecast.shortfall, *_WAVE_NEEDED) ** 2
    if rare.sweeps is not None or rare.diffusion:
        return needed
    clicks = forecast.values["substitution_rate"] * forecast.values["pair_time"]
    return needed * max(_ramp(clicks, *_CLICKING), _ramp(forecast.shortfall, *_UNRELIABLE))
