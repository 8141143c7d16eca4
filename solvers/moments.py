"""What every solver of order 2 or 3 gives."""

from dataclasses import dataclass

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats


@dataclass(frozen=True, eq=False)
class Moments:
    """A wave's moments in reduced units, for an offspring variance of 1. They are the same on every rank.

    `log_ratio` is ln(mean density / c₁). The errors of the fields are controlled on `window`.
    """

    log_mean_size: float
    size_cv2: float
    size_skewness: float | None
    errors: dict[str, float]
    unknowns: int
    breaks: Floats
    window: tuple[float, float]
    log_ratio: Piecewise
