"""The few numbers of a tuned wave of order 1 that a prediction needs."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from tunedwaves.models.frame import Frame

if TYPE_CHECKING:
    from tunedwaves.solvers.steady.rough_wave import RoughWave

# The lineage time, times the mean w of the ancestors, in an adapting wave of small steps at any speed.
_SMALL_STEPS = 3.0


@dataclass(frozen=True)
class Landmarks:
    """With k the saddle of H, the ancestral line diffuses with the constant H″/2, in steps of about H‴/H″.

    `variance` is the speed less the mean displacement by the kernel.
    `strength` is k³H″/2. It is N³D near neutrality and 3 ln N in a fast wave, and ignores a settled load.
    `step` is k H‴/H″, and `evenness` is H‴²/(H″H⁗), which is 1 if all steps are of one size.
    `cost_step` and `cost_square` are the mean of |ky| and of its square, of the part of H″ that costs make.
    `bursts` is 0 for small steps, 1 for isolated sweeps, and below 0 in a ratchet that clicks.
    `saturation` is the ancestors' mean w over their mean advantage, which is 1 where nothing interferes.
    """

    log_size: float
    variance: float
    lineage_time: float
    substitution_rate: float
    mean_w: float
    strength: float
    step: float
    evenness: float
    cost_step: float
    cost_square: float
    bursts: float
    saturation: float

    @classmethod
    def of(cls, rough: "RoughWave") -> "Landmarks":
        first, rate = rough.first, rough.units.rate
        frame, k = first.frame, first.frame.saddle
        second = float(frame.symbol(k, 2))
        third, fourth = (sum(float(part._cumulant(k, n)) for part in frame.jumps) for n in (3, 4))
        effects, rates = frame.mutations(-np.geomspace(100, 0.1, 7) / k) if frame.jumps else np.empty((2, 0))
        z = np.maximum(-k * effects, 0)
        shares = rates * effects**2 * np.exp(-z) / second
        # Mutations that are too costly for an ancestor take this much from its growth.
        load = float(rates @ (-np.expm1(-z) - z * np.exp(-z)))
        logs = first.sampled_log_w + first.sampled_log_shape
        ancestors = first.signed_widths * np.exp(logs - logs.max())
        advantage = float(np.average(frame.growth(first.quadrature[0]), weights=ancestors)) - load
        return cls(
            log_size=rough.log_mean_size,
            variance=-float(frame.symbol(0.0, 1)) * rough.units.speed,
            lineage_time=rough.lineage_time,
            substitution_rate=rough.substitution_rate,
            mean_w=first.mean_w * rate,
            strength=strength(frame),
            step=k * third / second,
            evenness=third**2 / (second * fourth) if fourth else 0.0,
            cost_step=float(shares @ z),
            cost_square=float(shares @ z**2),
            bursts=1 - _SMALL_STEPS / (first.mean_w * rate * rough.lineage_time),
            saturation=first.mean_w / max(advantage, first.mean_w),
        )

    def towards(self, other: "Landmarks", share: float) -> "Landmarks":
        """Those of a wave nearby. What is always positive changes by a factor."""
        found = {}
        for name in (field.name for field in fields(self)):
            mine, theirs = getattr(self, name), getattr(other, name)
            by_factor = name not in ("log_size", "step", "bursts") and min(mine, theirs) > 0
            found[name] = mine * (theirs / mine) ** share if by_factor else mine + share * (theirs - mine)
        return Landmarks(**found)


def strength(frame: Frame) -> float:
    return frame.saddle**3 * float(frame.symbol(frame.saddle, 2)) / 2
