"""Mutations as rates between the sites of a lattice, and the law of the displacement in one step."""

import math
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.simulation.jumps import compound_poisson
from tunedwaves.simulation.mutations import Mutations

# The share of the variance of a step that may be lost with its longest backward moves.
_LOST_VARIANCE = 1e-5


def _excess(z: Floats) -> Floats:
    return np.expm1(z) - z


@dataclass(frozen=True, eq=False)
class SiteRates:
    """`rates[j]` is the rate of moves by `moves[j]` sites, and `counts[j]` that of the mutations behind them.

    `spread` is a variance in sites per unit time. `drift` restores the mean effect, and moves all alike.
    """

    spacing: float
    moves: Floats
    rates: Floats
    counts: Floats
    spread: float
    drift: float

    @classmethod
    def of(cls, mutations: Mutations, diffusion: float, spacing: float, slope: float) -> "SiteRates":
        """Each effect is shared between the sites on either side, with positive weights.

        A lineage's prospects go as exp(slope·y). Gains keep their second and third moments. Costs keep that
        function at two slopes, which is the same for small ones, and keeps the rate and mean of large ones.
        """
        y, mu, tilt = mutations.effects / spacing, mutations.rates, slope * spacing
        y = np.where(np.abs(y - y.round()) < 1e-9 * np.abs(y), y.round(), y)
        inner, sign = np.floor(np.abs(y)), np.sign(y)
        part, reach = np.abs(y) - inner, int(inner.max(initial=0)) + 1
        # The site 0 stands for spreading, with a variance of 1.
        weights = np.array([y**2 * (1 - part) / np.maximum(inner, 1) ** 2, y**2 * part / (inner + 1) ** 2])
        k = np.array([[0.75], [1.5]]) * min(max(tilt, 0.3), 30)
        wanted, far = _excess(-k * np.abs(y)), _excess(-k * (inner + 1))
        near = np.where(inner > 0, _excess(-k * inner), k**2 / 2)
        solved = [wanted[0] * far[1] - wanted[1] * far[0], near[0] * wanted[1] - near[1] * wanted[0]]
        exact = np.maximum(solved / (near[0] * far[1] - near[1] * far[0]), 0)
        weights = np.where((y < -1e-3) & (part > 0), exact, weights)
        outer_share = part
        if tilt > 1:
            # Spreading would make sweeps of its own here. The chance of a sweep goes as its effect.
            weights = np.where(inner > 0, weights, [0 * part, part])
        else:
            outer_share = np.expm1(sign * tilt * part) / np.expm1(sign * tilt)
        sites = (reach + sign * (inner + np.array([[0], [1]]))).astype(int).ravel()
        rates = np.bincount(sites, (mu * weights).ravel(), 2 * reach + 1).astype(float)
        counts = np.bincount(sites, (mu * [1 - outer_share, outer_share]).ravel(), 2 * reach + 1).astype(
            float
        )
        spread, rates[reach] = rates[reach] + 2 * diffusion / spacing**2, 0
        moves = np.arange(-reach, reach + 1.0)
        return cls(spacing, moves, rates, counts, float(spread), float(mu @ y - rates @ moves) * spacing)


@dataclass(frozen=True, eq=False)
class StepLaw:
    """`chances[j]` is that of a move by lowest + j sites, and `mutations[j]` the mean number that made it."""

    lowest: int
    chances: Floats
    mutations: Floats

    @classmethod
    def of(cls, sites: SiteRates, time_step: float, half_growth: float, least: float) -> "StepLaw":
        """Moves ahead that are less likely than `least` are left out.

        With selection, a cost's rate is raised so that its carriers are as common as in continuous time.
        """
        z = np.maximum(-half_growth * sites.moves, 1e-9)
        raised = time_step * np.sinh(z) / z
        expected, variance = sites.rates * raised, sites.spread * time_step
        mean, total = expected @ sites.moves, expected @ sites.moves**2 + variance
        reach = math.ceil(abs(mean) + 12 * math.sqrt(total) + 4 * sites.moves[-1] + 4)
        if not variance:
            reach = max(
                min(reach, _chernoff(sites.moves, expected, min(least, 1e-9) / 1000)), int(sites.moves[-1])
            )
        moves, margin = np.arange(-reach, reach + 1.0), reach - int(sites.moves[-1])
        chances = np.convolve(compound_poisson(np.pad(expected, margin)), _spreading(variance), "same")
        made = np.convolve(chances, sites.counts * raised, "same") / np.maximum(chances, 1e-300)
        felt = chances * np.exp(half_growth * np.minimum(moves, 0)) * moves**2
        first = np.flatnonzero((np.cumsum(felt) > _LOST_VARIANCE * felt[:reach].sum()) | (moves == 0))[0]
        last = np.flatnonzero((chances > least) | (moves == 0))[-1]
        kept = slice(first, last + 1)
        return cls(int(moves[first]), (chances * (chances > 1e-60))[kept] / chances.sum(), made[kept])

    @property
    def highest(self) -> int:
        return self.lowest + len(self.chances) - 1


def _chernoff(moves: Floats, expected: Floats, chance: float) -> int:
    """A distance that the sum of these moves exceeds, either way, with less than this chance."""
    k = np.outer([-1, 1], np.geomspace(1, 200, 8) / moves[-1])
    bounds = (np.expm1(k[..., None] * moves) @ expected - math.log(chance)) / np.abs(k)
    return math.ceil(bounds.min(axis=1).max())


def _spreading(variance: float) -> Floats:
    """A Gaussian on the lattice. Samples of a narrow one would have the wrong variance."""
    if variance < 0.6:
        return np.array([variance / 2, 1 - variance, variance / 2])
    reach = math.ceil(12 * math.sqrt(variance))
    values = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * variance))
    return values / values.sum()
