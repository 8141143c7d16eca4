"""The mean and the covariance of the summaries at any point of the unit box, from their values at a few.

Each is a Gaussian process. Its own uncertainty is added to the covariance, so that a region is ruled out only
once it has been looked at, and the intervals include what is left of that uncertainty.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from tunedwaves.models.arrays import Floats

# The lengths and the variances among which each process takes the likeliest.
_LENGTHS, _VARIANCES = (0.25, 0.5, 1.0, 2.0), np.geomspace(1e-5, 1e3, 33)
# The variance of the quadratic trend, against that of the rest.
_TREND = 3.0
# Correlations vary slowly and are noisy, so they are averaged over this distance.
_REACH = 0.12
# The likelihood is Student's, with so many degrees of freedom. Summaries have longer tails than a Gaussian,
# and a standard error is itself an estimate, often from about a dozen replicates.
_FREEDOM = 10


class Moments(NamedTuple):
    """Of the summaries at one point. `scatter` is the variance of each mean, as a share of the summary's."""

    mean: Floats
    covariance: Floats
    scatter: Floats


def _kernel(left: Floats, right: Floats, length: float) -> Floats:
    """Matérn's of order 5/2, on a quadratic trend."""
    distance = cdist(left, right) * (np.sqrt(5) / length)
    trend = (1 + (left - 0.5) @ (right - 0.5).T) ** 2
    return (1 + distance * (1 + distance / 3)) * np.exp(-distance) + _TREND * trend


@dataclass(frozen=True)
class _Process:
    length: float
    variance: float
    level: float
    weights: Floats
    whitening: Floats

    @classmethod
    def fit(cls, kernels: dict[float, Floats], values: Floats, noise: Floats) -> "_Process":
        """By the largest marginal likelihood. `noise` is the standard deviation of each value."""
        level, fits = float(values.mean()), []
        for length, kernel in kernels.items():
            sizes, axes = np.linalg.eigh(kernel / np.outer(noise, noise))
            parts = axes.T @ ((values - level) / noise)
            totals = 1 + np.outer(_VARIANCES, np.maximum(sizes, 0))
            costs = (parts**2 / totals + np.log(totals)).sum(axis=1)
            best = costs.argmin()
            fits.append(
                (costs[best], length, _VARIANCES[best], axes / np.outer(noise, np.sqrt(totals[best])))
            )
        _, length, variance, whitening = min(fits, key=lambda fit: fit[0])
        return cls(
            length, variance, level, variance * whitening @ (whitening.T @ (values - level)), whitening
        )

    def mean(self, kernels: dict[float, Floats]) -> Floats:
        return self.level + kernels[self.length] @ self.weights

    def doubt(self, kernels: dict[float, Floats], points: Floats) -> Floats:
        own = 1 + _TREND * (1 + ((points - 0.5) ** 2).sum(axis=1)) ** 2
        known = kernels[self.length] @ self.whitening
        return self.variance * np.maximum(own - self.variance * np.einsum("ij,ij->i", known, known), 0)


class Comparison(NamedTuple):
    """Of the data with the model at each point."""

    log_likelihood: Floats
    misfit: Floats  # The squared distance, in standard deviations.
    doubt: Floats  # The emulator's largest share in the variance of a summary.


class Emulator:
    def __init__(self, points: Floats, moments: list[Moments]) -> None:
        means, covariances, scatter = map(np.array, zip(*moments, strict=True))
        deviations = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        self._points = points
        self._correlations = covariances / (deviations[:, :, None] * deviations[:, None, :])
        kernels = {length: _kernel(points, points, length) for length in _LENGTHS}
        # A deviation is known from the same replicates as its mean, but each of them counts alone.
        rough = np.sqrt(scatter / 10 + 0.05**2)
        self._spreads = [
            _Process.fit(kernels, *pair) for pair in zip(np.log(deviations).T, rough.T, strict=True)
        ]
        smooth = np.exp([each.mean(kernels) for each in self._spreads])
        noise = np.maximum(smooth, deviations.T) * np.sqrt(scatter.T)
        self._means = [_Process.fit(kernels, *pair) for pair in zip(means.T, noise, strict=True)]

    def compare(self, observed: Floats, points: Floats) -> Comparison:
        lengths = {each.length for each in self._means + self._spreads}
        kernels = {length: _kernel(points, self._points, length) for length in lengths}
        gaps = observed - np.transpose([each.mean(kernels) for each in self._means])
        doubts = np.transpose([each.doubt(kernels, points) for each in self._means])
        deviations = np.exp([each.mean(kernels) for each in self._spreads]).T
        closeness = -cdist(points, self._points, "sqeuclidean") / (_REACH**2 * points.shape[1])
        weights = np.exp(closeness - closeness.max(axis=1, keepdims=True))
        correlations = np.tensordot(weights / weights.sum(axis=1, keepdims=True), self._correlations, 1)
        shares, count = doubts / deviations**2, len(observed)
        factors = np.linalg.cholesky(correlations + (shares[:, :, None] + 1e-6) * np.eye(count))
        misfit = (np.linalg.solve(factors, (gaps / deviations)[..., None]) ** 2).sum(axis=(1, 2))
        volume = np.log(np.diagonal(factors, axis1=1, axis2=2) * deviations).sum(axis=1)
        log_likelihood = -volume - (_FREEDOM + count) / 2 * np.log1p(misfit / _FREEDOM)
        return Comparison(log_likelihood, misfit, (shares / (1 + shares)).max(axis=1))
