"""A kernel on a lattice: its jumps as rates between sites, and the spacing at which that is faithful."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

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
    _shift: float
    _widening: float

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
        true = (steps * spacing, weights), mean * spacing, diffusion - kernel._diffusion
        return cls(spacing, rates, drift, diffusion, exact, *true)

    def at_rest_in(self, speed: float, slowest: float) -> "LatticeKernel":
        """If the sites would slide through that frame more slowly than this, hops take the place of it."""
        if self.exact or self.diffusion or abs(rest := self.drift - speed) >= slowest:
            return self
        rates, beside = self.rates.copy(), len(self.rates) // 2 + np.array([-1, 1])
        rates[beside] += drifting_hops(np.array(rest / self.spacing), rates[beside])
        return replace(self, rates=rates, drift=speed, _shift=self._shift - rest)

    @property
    def _effects(self) -> Floats:
        return self.spacing * (np.arange(len(self.rates), dtype=np.float64) - len(self.rates) // 2)

    def error(self, k: float, useful: float = math.inf) -> float:
        """By how much the growth rate of exp(−kx) is wrong, if gains count only up to the `useful` length."""

        def gain(effects: Floats, rates: Floats) -> Floats:
            return cumulant_of_atoms(
                effects / (1 + (np.maximum(effects, 0) / useful) ** 4) ** 0.25, rates, k, 0
            )

        jumps = gain(self._effects, self.rates) - gain(*self._true_jumps)
        return float(jumps) + self._shift * k + self._widening * k**2

    def transitions(self, time: float, sites: int, shift: float) -> Floats:
        """The chance to go from site i to site j. Any `shift` needs diffusion."""
        chances = compound_poisson(self.rates * time)
        if self.diffusion:
            gaussian = np.exp(-((self._effects - shift) ** 2) / (4 * self.diffusion * time))
            chances = np.convolve(chances, _flushed(gaussian / gaussian.sum()), "same")
        return as_matrix(_flushed(chances)[None], sites)


def drifting_hops(drift: Floats, hops: Floats) -> Floats:
    """What a drift in sites adds to the rates of `hops` by −1 and +1.

    It takes from one and gives to the other, which adds no variance, as far as there is a rate to take.
    """
    return np.maximum([-drift, drift], 0) - np.minimum(np.abs(drift) / 2, np.where(drift > 0, *hops))


def as_matrix(moves: Floats, sites: int) -> Floats:
    """From each move's chance or rate, in a row for each site or one for all. None leaves at the top."""
    padded = np.pad(moves, ((0, 0), (sites, sites)))
    steps = np.arange(sites) - np.arange(sites)[:, None] + padded.shape[1] // 2
    rows = np.arange(sites) % len(moves)
    matrix = padded[rows[:, None], steps]
    matrix[:, -1] = np.cumsum(padded[:, ::-1], axis=1)[:, ::-1][rows, steps[:, -1]]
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


def poisson_series(
    expected: Floats, total: float, unmoved: Floats, compose: Callable[[Floats, Floats], Floats]
) -> Floats:
    """The law of a Poisson number of moves. Every term is positive, so rare outcomes are right too."""
    squarings = max(math.ceil(math.log2(16 * total + 1e-300)), 0)
    expected, term = _flushed(expected / 2.0**squarings), unmoved * math.exp(-total / 2.0**squarings)
    chances = term.copy()
    for count in range(1, 12):
        term = _flushed(compose(term, expected) / count)
        chances += term
    for _ in range(squarings):
        chances = _flushed(compose(chances, chances))
    return chances


def compound_poisson(expected: Floats) -> Floats:
    """The law of the sum of Poisson numbers of jumps."""
    unmoved = (np.arange(len(expected)) == len(expected) // 2).astype(float)
    return poisson_series(expected, expected.sum(), unmoved, partial(np.convolve, mode="same"))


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
