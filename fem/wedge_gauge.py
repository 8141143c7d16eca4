"""The factor exp(Γ) that carries the ridge's growth and the steep fall beside it, so that the unknown is near 1.

Where the density is below one individual, individuals come in families: C(x, x) is near c₁(x), not c₁(x)². So
of the coordinates in one tail, only the outermost keeps its factor c₁. Ahead of the tip a family is also compact,
since its members replace each other at the rate w/(n + 1).
"""

from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.models.arrays import Floats, Integers


def at_fractions(modes: Floats, fractions: Floats) -> Floats:
    """Legendre modes along the last axis, replaced by the values at these fractions of their interval."""
    return np.tensordot(modes, basis(fractions, modes.shape[-1] - 1), axes=(-1, -1))


def _parabolas(breaks: Floats, values: Floats) -> Piecewise:
    """The continuous function through values at the breaks and the midpoints, in turn."""
    triples = np.stack([values[:-1:2], values[1::2], values[2::2]])
    return Piecewise(breaks, np.linalg.solve(basis(np.array([0, 0.5, 1]), 2), triples).T)


@dataclass(frozen=True, eq=False)
class Gauge:
    """Γ = Σ ahead(all coordinates but the largest) + Σ behind(all but the smallest) − Δ spread.

    Δ spread is spread(largest) − spread(smallest). Any continuous functions leave the equation exact.
    """

    ahead: Piecewise
    behind: Piecewise
    spread: Piecewise

    @classmethod
    def of(cls, log_shape: Piecewise, steepness: Piecewise) -> "Gauge":
        """From ln c₁, and the rate at which ln R falls as two coordinates part."""
        breaks = log_shape.breaks
        x = np.interp(np.arange(2 * len(breaks) - 1) / 2, np.arange(len(breaks)), breaks)
        rarity = np.logaddexp(0, -log_shape(x))
        rarity -= rarity.min()
        past_peak = np.arange(len(x)) > rarity.argmin()
        # The integrals of the first two modes over each half of an interval.
        halves = steepness.coefficients[:, :2] @ [[0.5, 0.5], [-(3**0.5) / 4, 3**0.5 / 4]]
        spread = np.append(0, np.cumsum(halves * np.diff(breaks)[:, None]))
        return cls(*(_parabolas(breaks, part) for part in (rarity * past_peak, rarity * ~past_peak, spread)))

    @property
    def breaks(self) -> Floats:
        return self.ahead.breaks

    def modes(self, order: int) -> Floats:
        """Each coordinate's term of Γ, by axis, interval and Legendre mode."""
        parts = self.ahead.coefficients, self.behind.coefficients, self.spread.coefficients
        return _term(np.arange(order)[:, None, None], order, *parts)

    @property
    def repeated(self) -> Floats:
        """The modes of what Γ gains when a coordinate is repeated."""
        return self.ahead.coefficients + self.behind.coefficients

    def __call__(self, points: Floats) -> Floats:
        x, order = -np.sort(-points, axis=1), points.shape[1]
        return _term(np.arange(order), order, self.ahead(x), self.behind(x), self.spread(x)).sum(axis=1)


def _term(axis: Integers, order: int, ahead: Floats, behind: Floats, spread: Floats) -> Floats:
    return (axis > 0) * (ahead + spread) + (axis < order - 1) * (behind - spread)
