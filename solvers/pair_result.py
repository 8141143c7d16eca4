"""The moments of order 2 of a kernel with jumps, as plain data."""

from dataclasses import dataclass

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.pair_fields import Ridges, Spread
from tunedwaves.models.arrays import Floats


@dataclass(frozen=True, eq=False)
class PairMoments:
    """A wave's moments in reduced units, for an offspring variance of 1. They are the same on every rank.

    `log_ratio` is ln(mean density / c₁). C is the sum of `ridges` and `spread`, either of which may be None.
    """

    log_mean_size: float
    size_cv2: float
    size_skewness: None
    errors: dict[str, float]
    unknowns: int
    breaks: Floats
    window: tuple[float, float]
    log_ratio: Piecewise
    ridges: Ridges | None = None
    spread: Spread | None = None
