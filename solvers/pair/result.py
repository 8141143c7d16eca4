"""The moments of order 2 of a kernel with jumps, as plain data."""

from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.pair.fields import Ridges, Spread
from tunedwaves.fem.pair.singularities import SubtractedSingularity
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.solvers.moments import Moments


@dataclass(frozen=True, eq=False)
class PairMoments(Moments):
    """C is the sum of `ridges` and `spread`, either of which may be None.

    `subtracted` is another form of the spread, which is slower to evaluate and better near the diagonal.
    """

    lattice_spacing: float | None = None
    ridges: Ridges | None = None
    spread: Spread | None = None
    subtracted: SubtractedSingularity | None = None

    def two_point(
        self, x: Floats, y: Floats, width: float, log_scale: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """C and its error in units of exp(log_scale), for flat arrays.

        With a width, this is the mean over two bins, ridges included. Without, it is the spread at a point.
        """
        total = np.zeros((2, len(x)))
        if self.ridges is not None and width:
            total += self.ridges.in_bins(x, y, width, log_scale)
        if self.spread is None:
            return total[0], total[1]

        def evaluate(field: Spread | SubtractedSingularity, chosen: Integers | slice) -> Floats:
            found = field.in_bins(x[chosen], y[chosen], width) if width else field.at(x[chosen], y[chosen])
            return np.array(found.over(log_scale[chosen]))

        spread = evaluate(self.spread, slice(None))
        rough = np.flatnonzero(spread[1] > tolerance / 2 * np.abs(total[0] + spread[0]))
        if self.subtracted is not None and len(rough):
            other = evaluate(self.subtracted, rough)
            spread[:, rough] = np.where(other[1] < spread[1, rough], other, spread[:, rough])
        return total[0] + spread[0], total[1] + spread[1]
