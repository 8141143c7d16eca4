"""A kernel on a lattice: its jumps as rates between sites, and the spacing at which that is faithful."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.kernels import Atoms, Kernel, cumulant_of_atoms

# A Gaussian this many spacings wide is sampled with errors of 1e-7, and 7e-4 over half the time.
_NARROWEST_GAUSSIAN = 0.9


@dataclass(frozen=True, eq=False)
class LatticeKernel:
    """`rates[j]` is that of jumps by j − reach sites. Drift and Gaussian spreading need no lattice."""

    spacing: float
    rates: Floats
    drift: float
    diffusion: float
    exact: bool
    _true_jumps: tuple[Floats, Floats]
    _kernel: Kernel

    @classmethod
    def of(cls, kernel: Kernel, spacing: float, width: float, time_step: float) -> "LatticeKernel":
        """Jumps below one spacing keep three moments. Longer ones are shared among the sites around them."""
        reach = math.ceil(width / spacing) + 2
        edges = np.arange(-reach, reach + 1, dtype=np.float64) * spacing
        parts = [part._quadrature(edges) for part in kernel._jumps] or [(np.empty(0), np.empty(0))]
        effects, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
        steps = np.clip(effects / spacing, 2 - reach, reach - 2)
        on_sites = np.abs(steps - steps.round()) < 1e-9 * np.abs(steps)
        steps = np.where(on_sites, steps.round(), steps)
        rates = _share(steps, weights, reach, (-1, 0, 1, 2))
        if rates.min() < -1e-5 * rates.max():
            rates = _share(steps, weights, reach, (0, 1))
        rates, sites = np.maximum(rates, 0), np.arange(-reach, reach + 1.0)
        exact = bool(on_sites.all())
        mean, variance = (0.0 if exact else weights @ steps**n - rates @ sites**n for n in (1, 2))
        diffusion = max(kernel._diffusion + variance * spacing**2 / 2, 0.0)
        if spacing > gaussian_spacing(diffusion, time_step) * (1 + 1e-9):
            rates[[reach - 1, reach + 1]] += diffusion / spacing**2
            diffusion = 0.0
        drift, exact = kernel._drift + mean * spacing, exact and not kernel._diffusion
        return cls(spacing, rates, drift, diffusion, exact, (steps * spacing, weights), kernel)

    @property
    def _effects(self) -> Floats:
        return self.spacing * (np.arange(len(self.rates), dtype=np.float64) - len(self.rates) // 2)

    def error(self, k: float) -> float:
        """By how much the growth rate of exp(−kx) is wrong."""
        jumps = cumulant_of_atoms(self._effects, self.rates, k, 0) - cumulant_of_atoms(
            *self._true_jumps, k, 0
        )
        rest = (self.drift - self._kernel._drift) * k + (self.diffusion - self._kernel._diffusion) * k**2
        return abs(float(jumps) + rest)

    def transitions(self, time: float, sites: int, shift: float) -> Floats:
        """The chance to go from site i to site j. Any `shift` needs diffusion. None leaves at the top."""
        chances = compound_poisson(self.rates * time)
        if self.diffusion:
            gaussian = np.exp(-((self._effects - shift) ** 2) / (4 * self.diffusion * time))
            chances = np.convolve(chances, _flushed(gaussian / gaussian.sum()), "same")
        chances = np.pad(_flushed(chances), sites)
        steps = np.arange(sites) - np.arange(sites)[:, None] + len(chances) // 2
        matrix = chances[steps]
        matrix[:, -1] = np.cumsum(chances[::-1])[::-1][steps[:, -1]]
        return matrix


def gaussian_spacing(diffusion: float, time_step: float) -> float:
    return math.sqrt(2 * diffusion * time_step) / _NARROWEST_GAUSSIAN


def _share(steps: Floats, weights: Floats, reach: int, stencil: tuple[int, ...]) -> Floats:
    """The adjoint of Lagrange interpolation on the sites of the stencil."""
    small, sign = np.abs(steps) < 1, np.sign(steps).astype(int)
    cell = np.minimum(np.abs(steps).astype(int), reach - 2)
    rates = np.zeros(2 * reach + 1)
    np.add.at(rates, reach + sign, small * weights * np.abs(steps) ** 3)
    for node in stencil:
        factors = [(np.abs(steps) - cell - other) / (node - other) for other in stencil if other != node]
        np.add.at(rates, reach + sign * (cell + node), ~small * weights * np.prod(factors, axis=0))
    rates[reach] = 0
    return rates


def _flushed(chances: Floats) -> Floats:
    # Products of smaller numbers would be subnormal, which is slow.
    return np.where(chances > 1e-100, chances, 0)


def compound_poisson(expected: Floats) -> Floats:
    """The law of the sum of Poisson numbers of jumps. Every term is positive, so rare sums are right too."""
    squarings = max(math.ceil(math.log2(16 * expected.sum() + 1e-300)), 0)
    expected = _flushed(expected / 2.0**squarings)
    term = np.where(np.arange(len(expected)) == len(expected) // 2, math.exp(-expected.sum()), 0)
    chances = term.copy()
    for count in range(1, 12):
        term = _flushed(np.convolve(term, expected, "same") / count)
        chances += term
    for _ in range(squarings):
        chances = _flushed(np.convolve(chances, chances, "same"))
    return chances


def candidate_spacings(kernels: Sequence[Kernel], k: float, coarsest: float, finest: float) -> Floats:
    """Spacings from coarse to fine: a geometric series, and fractions of the atom that matters most."""
    candidates = [np.geomspace(coarsest, finest, 2 + int(8 * max(math.log(coarsest / finest), 0)))]
    atoms = [part._atoms for kernel in kernels for part in kernel._jumps if isinstance(part, Atoms)]
    if atoms:
        effects, rates = (np.concatenate(column) for column in zip(*atoms, strict=True))
        main = effects[np.argmax(np.log(rates * effects**2) + k * effects)]
        candidates.append(abs(main) / np.arange(1, 101))
    spacings = np.unique(np.concatenate(candidates))[::-1]
    return spacings[spacings >= finest * (1 - 1e-9)]
