"""Functions of mean branch lengths, which lie along the last axis, and two standard coalescents."""

import math

import numpy as np

from tunedwaves.models.arrays import Floats, gauss

# The shares of the sample at which ranges of frequency start, after the singletons and the doubletons.
_RANGE_STARTS = (0.15, 0.4, 0.75)


def fold(lengths: Floats) -> Floats:
    """By the count of the rarer allele, from 1 to half the sample."""
    samples = lengths.shape[-1] + 1
    counts = np.arange(1, samples // 2 + 1)
    return lengths[..., counts - 1] + (2 * counts < samples) * lengths[..., samples - counts - 1]


def in_ranges(lengths: Floats) -> Floats:
    """Summed over five ranges of frequency, or over fewer in a small sample."""
    samples = lengths.shape[-1] + 1
    starts = {0, 1, *(round(share * samples) for share in _RANGE_STARTS)}
    return np.add.reduceat(lengths, sorted(start for start in starts if start < samples - 1), axis=-1)


def _tajima_constants(n: int) -> tuple[float, float, float]:
    """a₁, e₁ and e₂ of Tajima, Genetics 123:585 (1989)."""
    a1, a2 = (float((1.0 / np.arange(1, n) ** power).sum()) for power in (1, 2))
    c1 = (n + 1) / (3 * (n - 1)) - 1 / a1
    c2 = 2 * (n**2 + n + 3) / (9 * n * (n - 1)) - (n + 2) / (a1 * n) + a2 / a1**2
    return a1, c1 / a1, c2 / (a1**2 + a2)


def tajimas_d(pair_time: Floats, total_length: Floats, samples: int, neutral_rate: float | None) -> Floats:
    """That of the mean spectrum, for four samples or more. Without a rate, its limit for many mutations."""
    a1, e1, e2 = _tajima_constants(samples)
    per_site = 0 if neutral_rate is None else (e1 - e2) / (neutral_rate * total_length)
    return (2 * pair_time / total_length - 1 / a1) / np.sqrt(e2 + per_site)


def kingman(samples: int) -> Floats:
    """For a pair time of 1."""
    return 2 / np.arange(1.0, samples)


def bolthausen_sznitman(samples: int) -> Floats:
    """For a pair time of 1: n ∫ Γ(k − p) Γ(n − k + p) / (k! (n − k)! Γ(1 − p) Γ(1 + p)) dp, from 0 to 1."""
    from scipy.special import gammaln

    p, weights = gauss(32)
    k = np.arange(1.0, samples)[:, None]
    logs = gammaln(k - p) + gammaln(samples - k + p) - gammaln(k + 1) - gammaln(samples - k + 1)
    return samples * np.exp(logs) @ (weights * np.sin(math.pi * p) / (math.pi * p))
