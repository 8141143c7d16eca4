"""The moments of order 2 or 3 as plain data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.wedge.fields import WedgeField
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.moments import Moments


@dataclass(frozen=True, eq=False)
class WedgeMoments(Moments):
    """`ratios` holds C / (c₁ … c₁) for one point, two and so on.

    `log_truncation` is the logarithm of the relative error that the ends of the mesh cause at a coordinate.
    """

    ratios: tuple[WedgeField, ...]
    log_truncation: Piecewise

    def log_moment_ratio(self, *points: ArrayLike) -> tuple[Floats, Floats]:
        """ln C(x, y, …) / (c₁(x) c₁(y) …) and its error, which is infinite outside the mesh."""
        given = np.stack(np.broadcast_arrays(*points), axis=-1).astype(float)
        rows = given.reshape(-1, len(points))
        inside = np.clip(rows, self.breaks[0], self.breaks[-1])
        values, errors = self.ratios[len(points) - 1].log(inside)
        errors += np.exp(self.log_truncation(inside)).sum(axis=1)
        errors[(inside != rows).any(axis=1)] = np.inf
        return values.reshape(given.shape[:-1]), errors.reshape(given.shape[:-1])
