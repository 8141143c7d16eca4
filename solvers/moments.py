"""What every solver of order 2 or 3 gives."""

from dataclasses import dataclass

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame

# The moments cost the square or cube of the breaks. More kinks than this come from a table, and are faint.
_MOST_KINKS = 12


def sharp_kinks(frame: Frame, low: float, high: float) -> list[float]:
    """Where the moments need a break: at each jump of a coefficient, and at kinks that are few."""
    kinks = [x for x in frame.kinks if low < x < high]
    steps = {*frame.growth._steps, *(x for factor in frame.factors for x in factor.steps)}
    return kinks if len(kinks) <= _MOST_KINKS else sorted(x for x in steps if low < x < high)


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
