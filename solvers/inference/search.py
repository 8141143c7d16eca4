"""Runs the forward model in rounds: first over the whole box, and then where the posterior lies.

The posterior is drawn by importance sampling, from scipy's Sobol points and then from its kernel density
estimates. The forward model's points lie on a lattice, which keeps them apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.spatial import KDTree
from scipy.special import softmax

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.inference.emulator import Emulator, Moments
from tunedwaves.solvers.inference.priors import Prior

DRAWS = 2000
# For each parameter: the points of the first round, and of each later one.
_FIRST_POINTS, _LATER_POINTS = 16, 8
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 8
# The rounds end once the emulator makes up less of a summary's variance, over the posterior.
SETTLED = 0.08
# Points are placed by this power of the likelihood, so that they surround the posterior.
_POWER = 0.4
# The least misfit is judged by Fisher's law, whose tail is then a little longer than that of χ².
_MISFIT_FREEDOM = 30
_COARSEST, _FINEST = 4, 20
# The proposals of one batch, the most batches, and the centres of a kernel density estimate.
_BATCH, _MOST_BATCHES, _CENTRES = 2048, 30, 200


@dataclass(frozen=True, eq=False)
class Posterior:
    """`draws` and the `centre` are points of the unit box."""

    draws: Floats
    centre: Floats
    p_value: float
    effective: float  # How many independent draws they are worth.
    doubt: float  # The emulator's share in the variance of a summary.
    unsolved: float  # The share of the draws whose nearest point is one at which the forward model failed.


def _effective(log_weights: Floats) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum())


def _resampled(log_weights: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematically, which adds the least noise."""
    places = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(np.cumsum(softmax(log_weights))[:-1], places))


class Search:
    """Ask for `next_points` and `add` their moments, until there are none. Then ask for the `posterior`."""

    def __init__(self, observed: Floats, priors: Sequence[Prior], seed: int) -> None:
        self._observed, self._priors, self._rng = observed, priors, np.random.default_rng(seed)
        self._tried: dict[tuple[float, ...], Moments | None] = {}
        self._rounds, self.usual_points = 0, len(priors) * (_FIRST_POINTS + _FEWEST_ROUNDS * _LATER_POINTS)

    def add(self, points: Sequence[tuple[float, ...]], moments: Sequence[Moments | None]) -> None:
        """None stands for a point at which the forward model failed."""
        self._tried |= dict(zip(points, moments, strict=True))
        solved = {point: each for point, each in self._tried.items() if each is not None}
        self._emulator = Emulator(np.array([*solved]), [*solved.values()])
        self._rounds += 1

    def next_points(self) -> list[tuple[float, ...]]:
        count = len(self._priors)
        if not self._rounds:
            # A quarter of the points is pushed out to the faces, so that nothing is extrapolated.
            cells = 2 ** (_COARSEST + (count == 1))
            places = self._sobol(4 * _FIRST_POINTS * 2)[: _FIRST_POINTS * count]
            lattice = np.round(np.clip(1.15 * places - 0.075, 0, 1) * cells) / cells
            return list(dict.fromkeys(map(tuple, lattice.tolist())))
        if self._rounds >= _MOST_ROUNDS:
            return []
        draws, _ = self._sample(_POWER, _CENTRES)
        doubt = self._emulator.compare(self._observed, draws[:_CENTRES]).doubt
        if self._rounds >= _FEWEST_ROUNDS and doubt.mean() < SETTLED:
            return []
        for level in range(_COARSEST, _FINEST):
            cells = [*map(tuple, (np.round(draws * 2**level) / 2**level).tolist())]
            new = [cell for cell in cells if cell not in self._tried]
            if len(new) > len(cells) / 4 and len(set(new)) >= _LATER_POINTS * count:
                break
        return list(dict.fromkeys(new))[: _LATER_POINTS * count]

    def _sobol(self, count: int) -> Floats:
        return stats.qmc.Sobol(len(self._priors), seed=self._rng).random(count)

    def _sample(self, power: float, wanted: int) -> tuple[Floats, float]:
        """Draws from the prior times a power of the likelihood. Each is weighed against all proposals."""
        points, target, proposed = np.empty((0, len(self._priors))), np.empty(0), np.empty(0)
        batch, proposals = self._sobol(_BATCH), list[stats.gaussian_kde]()
        while True:
            prior = sum(each.log_density(places) for each, places in zip(self._priors, batch.T, strict=True))
            likelihood = self._emulator.compare(self._observed, batch).log_likelihood
            points, target = np.vstack([points, batch]), np.append(target, prior + power * likelihood)
            proposed = np.append(proposed, sum((each(batch.T) for each in proposals), np.ones(len(batch))))
            weights = target - np.log(proposed)
            if _effective(weights) >= wanted or len(proposals) == _MOST_BATCHES:
                return points[_resampled(weights, DRAWS, self._rng)], _effective(weights)
            # While a few points carry all the weight, the next proposal must be broader than they are.
            while _effective(weights) < _CENTRES / 5:
                weights = 0.8 * weights
            proposals.append(stats.gaussian_kde(points[_resampled(weights, _CENTRES, self._rng)].T))
            proposed += proposals[-1](points.T)
            batch = proposals[-1].resample(_BATCH, self._rng).T
            batch = batch[((batch >= 0) & (batch <= 1)).all(axis=1)]

    def posterior(self) -> Posterior:
        draws, effective = self._sample(1.0, DRAWS)
        centre = np.median(draws, axis=0)
        found = self._emulator.compare(self._observed, np.vstack([draws, centre]))
        # The medians can lie beside a curved ridge. Then the nearest draw that fits stands in for them.
        fits = found.log_likelihood >= np.quantile(found.log_likelihood, 0.25)
        if not fits[-1]:
            good = draws[fits[:-1]]
            centre = good[(((good - centre) / draws.std(axis=0)) ** 2).sum(axis=1).argmin()]
        # A direction in which the prior alone holds the parameters has used up no degree of freedom.
        priors = [each.place_of(np.linspace(0, 1, DRAWS)).var() for each in self._priors]
        left = np.linalg.eigvalsh(np.atleast_2d(np.cov(draws.T)) / np.sqrt(np.outer(priors, priors)))
        spare = max(len(self._observed) - np.clip(1 - left, 0, 1).sum(), 1)
        p_value = float(stats.f.sf(found.misfit.min() / spare, spare, _MISFIT_FREEDOM))
        failed = np.array([each is None for each in self._tried.values()])
        unsolved = float(failed[KDTree([*self._tried]).query(draws)[1]].mean())
        return Posterior(draws, centre, p_value, effective, float(found.doubt.mean()), unsolved)
