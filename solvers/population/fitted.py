"""Every fitted constant of `predict`. `python -m benchmarks predict_fit` finds them again."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fitted:
    # The offset ln N̄ − ln N of a fast wave, and the strength of selection at which it is half of that.
    fast_offset: float = 1.2
    half_offset: float = 1.88
    # How much larger it is where the wave moves in bursts.
    burst_offset: float = 0.17
    # The strength at which the pair time is halfway from half the lineage time to all of it.
    half_pair_time: float = 1.36
    # How large deleterious steps lengthen the pair time, and beneficial ones shorten it.
    step_pair_time: float = 0.172
    # How much more than in the tuned wave large gains interfere with each other, where it moves in bursts.
    leap_loss: float = 6.6
    # The rate at which the least-loaded class of a large load recovers, over the cost of a mutation.
    haigh_factor: float = 0.577
    # How much faster lineages coalesce, for each unit of relative variance in the size of that class.
    class_noise: float = 1.9
    # A cost counts as in balance by this power of the share of its mutations that selection removes.
    balance_power: float = 11.0
    # A rival sweep counts by this power of the chance that it escapes its own rivals.
    interference_power: float = 0.28
    # The strength of interference, and the supply 2NU of gains, at which the wave has half the weight.
    wave_strength: float = 0.135
    wave_supply: float = 0.088
    # The bars: of the offset, of the pair time in a wave, and the share of a neglected term that counts.
    offset_error: float = 0.055
    burst_error: float = 0.1
    pair_time_error: float = 0.025
    neglected_share: float = 0.3


FITTED = Fitted()
