"""The speeds that can be solved, in reduced units, and the unknowns that a line may have."""

import math

from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model

# Rounding in ln w grows with its range, and in the balance of growth and mutation with the inverse gap.
_LARGEST_LOG_W, _SMALLEST_GAP = 1e6, 1e-7
# The peaks of a ratchet's fitness classes narrow with the root of its speed.
_SLOWEST_RATCHET = 2e-6


def most_line_unknowns(jumps: object) -> int:
    """The default limit. Jumps couple distant cells, so that their cost grows faster."""
    return 8_000 if jumps else 200_000


def speed_limits(model: Model, typical: Frame | None = None) -> tuple[float, float]:
    """The part of the model's range of speeds in which double precision is enough.

    The upper limit is costly to find, so it is left open if it lies far above a `typical` frame.
    """
    low, high = model.speed_range
    spread = float(model.kernel._cumulant(0.0, 2))
    slowest = low + max(1e-4 * min(spread, high - low, 1), _SMALLEST_GAP * abs(low))
    if math.isfinite(high):
        gap = _SLOWEST_RATCHET if high == model.kernel._drift else _SMALLEST_GAP
        return slowest, high - gap * (high - low)
    if typical is not None and _range_of_log_w(typical) < 1e-3 * _LARGEST_LOG_W:
        return slowest, high
    gap = max(spread, 0.5)
    while _range_of_log_w(Frame.of(model.growth, model.kernel, low + 4 * gap)) < _LARGEST_LOG_W:
        gap *= 4
    return slowest, low + gap


def _range_of_log_w(frame: Frame) -> float:
    return -frame.lowest_symbol * frame.saddle
