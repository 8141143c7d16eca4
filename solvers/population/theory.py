"""The theory of a model at a fixed size, in the user's units, and the name of its regime."""

import math
from dataclasses import dataclass, replace

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.kernels import Diffusion, Drift, Sum
from tunedwaves.models.model import Model
from tunedwaves.solvers.population.adaptation import adapting
from tunedwaves.solvers.population.fitted import FITTED, Fitted
from tunedwaves.solvers.population.forecast import Estimate, Forecast
from tunedwaves.solvers.population.front import invading
from tunedwaves.solvers.population.mutations import Mutations

# These only choose a name. Less than this share is slight, and a speed below the next, over T₂², is none.
_SLIGHT, _STILL = 0.1, 0.02
# Selection is weak below this σT₂. Sweeps are distinct if winners grow by more than the next in a pair time.
_WEAK, _DISTINCT = 3.0, 5.5
# Beyond this N/b, products of w and c leave double precision.
_LARGEST_SIZE = 1e100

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
    return replace(model, kernel=parts[0] if len(parts) == 1 else Sum(parts), offspring_variance=1)


@dataclass(frozen=True, eq=False)
class Theory:
    """The `estimate` is that of the `bare` model, whose size is N/b."""

    mutations: Mutations
    size: float
    estimate: Estimate

    @classmethod
    def of(cls, model: Model, size: float, fitted: Fitted = FITTED) -> "Theory":
        """A `ConvergenceError` says that there is none, as for an invasion of less than about one family."""
        size, growth = size / model.offspring_variance, model.growth
        if not growth._in_closed_form or model.kernel._factors or model.recombination or model.epistasis:
            raise InputError(f"there is no theory of a fixed size for {model!r}")
        if size > _LARGEST_SIZE:
            raise ConvergenceError("the population is too large for the window at its tip")
        if growth._is_fitness:
            mutations = Mutations.of(model.kernel, size)
            return cls(mutations, size, adapting(mutations, size, fitted))
        # A hop counts for at most N s times as much as in the bulk, over the length of the front.
        length = math.sqrt(float(model.kernel._cumulant(0.0, 2)) / growth._ceiling)
        mutations = Mutations.of(model.kernel, (1 + size * growth._ceiling) / length)
        return cls(mutations, size, invading(growth, mutations, size, fitted))

    @property
    def forecast(self) -> Forecast:
        return self.estimate.forecast

    def log_odds(self, effects: Floats) -> Floats:
        return self.estimate.log_odds(effects)

    @property
    def wave_share(self) -> float:
        return self.estimate.shares.get("wave", 0.0)


def stands_still(model: Model, values: dict[str, float]) -> bool:
    """Whether only costs arise, and they all but never fix."""
    kernel = model.kernel
    if (
        not model.growth._is_fitness
        or kernel._diffusion
        or any(part._support[1] > 0 for part in kernel._jumps)
    ):
        return False
    return abs(values["speed"]) < _STILL * min(values["pair_time"] ** -2, values["fitness_variance"])


def regime(values: dict[str, float], size: float, estimate: Estimate | None) -> str:
    """One of `REGIMES`, for these numbers of a bare model. They may be simulated ones."""
    if "fitness_variance" not in values:
        return "invasion"
    speed, variance, time = values["speed"], values["fitness_variance"], values["pair_time"]
    shares, winners = (estimate.shares, estimate.winners) if estimate else ({}, 0.0)
    if shares.get("sweeps", 0) > 0.5 and speed > 0 and winners * size > _DISTINCT:
        # The share of the time during which a sweep is under way.
        busy = speed * math.log(2 * size * winners) / winners**2
        return "isolated sweeps" if busy < _SLIGHT else "competing sweeps"
    if -_SLIGHT * min(variance * time**2, 10) < speed * time**2 <= 0 and shares.get("wave", 0) < 0.5:
        return "mutation-selection balance"
    if time > (1 - _SLIGHT / 2) * size:
        return "nearly neutral"
    if math.sqrt(max(variance, 0)) * time < _WEAK:
        return "weak selection"
    if speed < 0:
        return "Muller's ratchet"
    return "competing sweeps" if winners * time > _DISTINCT else "travelling wave"
