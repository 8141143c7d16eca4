"""What every solver of order 2 or 3 gives, and what they all ask of the wave at order 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.limits import is_at_edge
from tunedwaves.solvers.line.result import FirstOrder

# Near the edge of existence the size's CV² and third cumulant fall as powers of 1/N. They are differences of
# moments near 1, so smaller ones are judged against these.
LEAST_CV2, LEAST_THIRD_CUMULANT = 1e-4, 1e-6
# The moments cost the square or cube of the breaks. More kinks than this come from a table, and are faint.
_MOST_KINKS = 12
# A dip of ln w this deep parts the wave into blocks, between which the shares settle only slowly.
_VALLEY = 3.0


def _blocks(log_w: Floats) -> Integers:
    """For rising points, how many valleys lie behind each."""
    rims = np.minimum(np.maximum.accumulate(log_w), np.maximum.accumulate(log_w[::-1])[::-1])
    return np.cumsum(np.diff(1 * (rims - log_w > _VALLEY), prepend=0) > 0)


def has_valley(log_w: Piecewise) -> bool:
    return bool(_blocks(log_w.at_gauss_points(log_w.degree).ravel())[-1])


def unsettled_shares(first: FirstOrder, *ratios: Callable[[Floats], Floats]) -> float:
    """How far two mean densities, given over c₁, disagree on the ancestors between each two valleys.

    Where lineages cross less often than the elements err, all of them end up in one block. Two degrees may
    choose the same block, and then agree on every number, but not on what little is left in the others.
    """
    if not has_valley(first.log_w):
        return 0.0
    (x, widths), blocks = first.quadrature, _blocks(first.sampled_log_w.ravel())
    ancestors = widths * np.exp(first.sampled_log_w + first.sampled_log_shape)
    fine, coarse = (np.bincount(blocks, (ancestors * ratio(x)).ravel()) for ratio in ratios)
    gaps = np.abs(fine - coarse) / (np.maximum(np.abs(fine), np.abs(coarse)) + 1e-300)
    return float(np.bincount(blocks, ancestors.ravel()) @ gaps)


def further_advice(first: FirstOrder) -> str:
    """To follow the advice to ask for a larger rtol."""
    if is_at_edge(first.frame, first.mean_w):
        return (
            ". If that fails too, the population is too large for its fluctuations to show in double "
            "precision: use order 1, or a smaller size"
        )
    if not has_valley(first.log_w):
        return ""
    return (
        ". If that fails too, lineages cross a valley of the growth law too seldom for double precision to "
        "share them out: solve for each maximum by itself, or use order 1"
    )


def felt_defect(defect: float, *cv2: float) -> float:
    """What the distance of the closure's eigenvalue from 1 says about the error of the moments.

    A tiny CV² means a nearly singular operator, which magnifies that distance but not the error of the shape.
    """
    return defect * float(np.minimum(np.abs(cv2).max() / LEAST_CV2, 1))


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
