"""The moments of order 2 of a kernel with jumps, as plain data."""

from dataclasses import dataclass, replace

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.pair.fields import Ridges, Spread
from tunedwaves.fem.pair.scattered import ScatteredRidges, projected, ridges_in_bins
from tunedwaves.fem.pair.singularities import SubtractedSingularity
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.solvers.moments import Moments

# Fitted: on five kernels, no error exceeded its other parts by more of these standard deviations.
_DEVIATIONS = 3


@dataclass(frozen=True, eq=False)
class PairMoments(Moments):
    """C is the sum of `ridges`, `scattered` and `spread`, any of which may be None.

    `subtracted` is another form of the spread, which is slower to evaluate and better near the diagonal.
    The spread hides the ridges that `scattered` lacks, none heavier than `grain`. `defect` is a relative
    error of all values. `density_errors` are the mean density's relative errors, by cell.
    """

    lattice_spacing: float | None = None
    ridges: Ridges | None = None
    spread: Spread | None = None
    subtracted: SubtractedSingularity | None = None
    scattered: ScatteredRidges | None = None
    grain: float = 0.0
    defect: float = 0.0
    density_errors: Floats | None = None

    def density_error(self, x: Floats) -> Floats:
        if self.density_errors is None:
            return np.zeros(np.shape(x))
        return self.density_errors[np.searchsorted(self.breaks[1:-1], x)]

    def in_tensor_space(self, modes: int) -> Spread:
        """All of C, with the ridges projected on the spread's polynomials, or else on those of `modes`."""
        if (ridges := self.ridges or self.scattered) is None:
            assert self.spread is not None
            return self.spread
        cells, spread = len(self.breaks) - 1, self.spread
        if spread is None:
            spread = Spread(
                Piecewise.project(ridges.gauge, self.breaks, 2), *np.zeros((2, *[cells * modes] * 2))
            )
        half = np.zeros((cells, cells, spread.modes, spread.modes))
        for patches, blocks in projected(ridges, spread.gauge, spread.modes):
            np.add.at(half, (patches.cells, patches.partners), blocks)
        flat = half.transpose(0, 2, 1, 3).reshape(spread.coefficients.shape)
        return replace(spread, coefficients=spread.coefficients + flat + flat.T)

    def two_point(
        self, x: Floats, y: Floats, width: float, log_scale: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """C and its error in units of exp(log_scale), for flat arrays.

        With a width, this is the mean over two bins, ridges included. Without, it is the spread at a point.
        """
        total = np.zeros((2, len(x)))
        if (ridges := self.ridges or self.scattered) is not None and width:
            total += ridges_in_bins(ridges, x, y, width, log_scale)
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
        value, error = total + spread
        if self.scattered is not None and width:
            error += self._graininess(x, y, width, np.abs(value), np.abs(spread).sum(axis=0))
        return value, error + self.defect * np.abs(value)

    def _graininess(self, x: Floats, y: Floats, width: float, total: Floats, hidden: Floats) -> Floats:
        """The error from ridges that are blurred, which two degrees may blur alike.

        It is that of a count of ridges at random places, weighted by what polynomials miss of the bins.
        """
        assert self.spread is not None
        gauge, sizes = self.spread.gauge, np.diff(self.spread.gauge.breaks)
        blur = np.maximum(*(sizes[gauge.locate(each)[0]] for each in (x, y))) / self.spread.modes
        missed = 1 / (1 + np.minimum(width / blur, 1e50) ** 3)
        weight = self.grain / width * np.maximum(total, hidden)
        return _DEVIATIONS * np.sqrt(missed * weight) * np.sqrt(hidden)
