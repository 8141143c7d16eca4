"""A kernel as a few hundred effects and their rates, however long its table or wide its distribution."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tunedwaves.fem.line.jump_rules import Rule, compress
from tunedwaves.models.arrays import Floats
from tunedwaves.models.kernels import Jumps, Kernel

# Numerical settings. Each octave of costs, and each half of an octave of gains, gets a Gauss rule of its own.
_GAUSS_POINTS, _OCTAVES_OF_GAINS = 3, 0.5
# Effects below this, over the time for which selection acts, share one rule.
_SMALL = 0.25
# The share of the mutational pressure that the dropped end of a tail could add, if all of it swept.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Mutations:
    """Beneficial (positive) and deleterious `effects`, their `rates`, and the limit of many tiny ones."""

    effects: Floats
    rates: Floats
    diffusion: float = 0.0

    @classmethod
    def of(cls, kernel: Kernel, size: float) -> "Mutations":
        """The Gauss rules change smoothly with the kernel's parameters and with the size."""
        effects, rates = np.hstack([np.empty((2, 0)), *(_by_octaves(part, size) for part in kernel._jumps)])
        octaves = np.log2(np.abs(effects) * size / _SMALL) / np.where(effects > 0, _OCTAVES_OF_GAINS, 1)
        groups = np.sign(effects) * (np.maximum(np.floor(octaves), -1) + 2)
        return cls(effects, rates, kernel._diffusion)._merged(groups)

    def coarsened(self, time: float) -> "Mutations":
        """With few effects among those that selection hardly sees in this time."""
        large = np.abs(self.effects) * time > _SMALL
        return self._merged(np.where(large, 2 + np.arange(len(large)), self.effects > 0))

    def _merged(self, groups: Floats) -> "Mutations":
        order = np.flatnonzero(self.rates > 0)
        order = order[np.argsort(groups[order], kind="stable")]
        names, ranges = np.unique(groups[order], return_inverse=True)
        rule = Rule(ranges, self.effects[order], np.log(self.rates[order]))
        rule = compress(rule, np.zeros(len(names)), _GAUSS_POINTS)
        return replace(self, effects=rule.effects, rates=np.exp(rule.log_rates))

    def thinned(self, factors: Floats, diffusion_factor: float = 1.0) -> "Mutations":
        return Mutations(self.effects, self.rates * factors, self.diffusion * diffusion_factor)

    @property
    def pressure(self) -> float:
        """∫μ(y) y dy, the speed at which mutation alone changes the mean fitness."""
        return float(self.rates @ self.effects)

    @property
    def acting(self) -> "Mutations":
        return Mutations(*self.part(self.rates > 0), self.diffusion)

    @property
    def largest(self) -> float:
        return float(np.abs(self.effects).max(initial=0))

    def totals(self, log_odds: Floats, selection_time: float) -> dict[str, float]:
        """What these odds add up to. By Fisher's theorem, the variance is the speed less the pressure."""
        smooth, pressures = 2 * self.diffusion * selection_time, self.rates * self.effects
        return {
            "speed": smooth + float(pressures @ np.exp(log_odds)),
            "fitness_variance": smooth + float(pressures @ np.expm1(log_odds)),
            "substitution_rate": float(self.rates @ np.exp(log_odds)),
        }

    def errors(self, log_odds: Floats, log_errors: Floats, time_error: float) -> dict[str, float]:
        """Of the `totals`, if the errors of all effects go together."""
        fluxes = self.rates * np.exp(log_odds) * np.tanh(log_errors)
        error = 2 * self.diffusion * time_error + float(fluxes @ np.abs(self.effects))
        return {"speed": error, "fitness_variance": error, "substitution_rate": float(fluxes.sum())}

    def part(self, chosen: np.ndarray) -> tuple[Floats, Floats]:
        return self.effects[chosen], self.rates[chosen]


def _by_octaves(part: Jumps, size: float) -> Floats:
    """Effects and rates, by a quadrature that is cut between the groups, and without the end of the tail."""

    def counted(effects: Floats, rates: Floats) -> Floats:
        sizes, median = np.abs(effects), part._median_size
        most = rates * sizes * (1 + size * np.maximum(effects, 0))
        return np.array([effects, rates])[
            :, (sizes <= median) | (most > _NEGLIGIBLE * part._total_rate * median)
        ]

    largest = np.abs(counted(*part._quadrature(np.empty(0)))[0]).max()
    low, high = (math.log2(max(end * size / _SMALL, 1)) for end in (_NEGLIGIBLE * part._median_size, largest))
    edges = _SMALL / size * 2 ** np.arange(math.floor(low), high + 2, _OCTAVES_OF_GAINS)
    return counted(*part._quadrature(np.concatenate([-edges[::2], edges])))
