"""The factor exp(Γ) that carries the ridge's growth and the fall beside it, so that the unknown is near 1.

Where the density is below one individual, individuals come in families: C(x, x) is near c₁(x), not c₁(x)².
So of the coordinates in one tail, only the outermost keeps its factor c₁. Ahead of the tip a family is also
compact, since its members replace each other at the rate w/(n + 1).
"""

from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.models.arrays import Floats, Integers, gauss_on


def at_fractions(modes: Floats, fractions: Floats) -> Floats:
    """Legendre modes along the last axis, replaced by the values at these fractions of their interval."""
    return np.tensordot(modes, basis(fractions, modes.shape[-1] - 1), axes=(-1, -1))


def _continuous(breaks: Floats, values: Floats, degree: int) -> Piecewise:
    """The function through one row of values at the Chebyshev extrema of each interval."""
    fractions = _extrema(values.shape[1] - 1)
    return Piecewise(breaks, np.linalg.solve(basis(fractions, len(fractions) - 1), values.T).T).with_degree(
        degree
    )


def _extrema(degree: int) -> Floats:
    return (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2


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
        breaks, degree = log_shape.breaks, steepness.degree + 1
        widths = np.diff(breaks)[:, None]
        # Parabolas round the knee at c₁ = 1, which would cost S more modes than it saves.
        x = np.stack([breaks[:-1], (breaks[:-1] + breaks[1:]) / 2, breaks[1:]], axis=1)
        rarity = np.logaddexp(0, -log_shape(x))
        peak = np.arange(rarity.size).reshape(rarity.shape) - rarity.argmin()
        rarity -= rarity.min()
        points, weights = gauss_on(0, _extrema(degree), degree)
        rises = (at_fractions(steepness.coefficients, points) * weights).sum(axis=-1) * widths
        spread = rises + np.cumsum(rises[:, -1:], axis=0) - rises[:, -1:]
        return cls(
            *(
                _continuous(breaks, part, degree)
                for part in (rarity * (peak > 0), rarity * (peak < 0), spread)
            )
        )

    @property
    def breaks(self) -> Floats:
        return self.ahead.breaks

    @property
    def degree(self) -> int:
        return self.spread.degree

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
