"""Every fitted constant of `predict`. `python -m benchmarks predict_fit` finds them again."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fitted:
    # The offset ln N̄ − ln N of a fast wave, and the strength of selection at which it is half of that.
    fast_offset: float = 1.22
    half_offset: float = 1.97
    # How much larger it is where the wave moves in bursts.
    burst_offset: float = 0.0928
    # The strength at which the pair time is halfway from half the lineage time to all of it.
    half_pair_time: float = 1.35
    # How large deleterious steps lengthen the pair time, and beneficial ones shorten it.
    step_pair_time: float = 0.168
    # How much more than in the tuned wave large gains interfere with each other, where it moves in bursts.
    leap_loss: float = 6.68
    # The rate at which the least-loaded class of a large load recovers, over the cost of a mutation.
    haigh_factor: float = 0.602
    # How much faster lineages coalesce, for each unit of relative variance in the size of that class.
    class_noise: float = 1.62
    # A cost counts as in balance by this power of the share of its mutations that selection removes.
    balance_power: float = 11.7
    # A rival sweep counts by this power of the chance that it escapes its own rivals.
    interference_power: float = 0.311
    # The strength of interference, and the supply 2NU of gains, at which the wave has half the weight.
    wave_strength: float = 0.124
    wave_supply: float = 0.0964
    # The bars: of the offset, and more in bursts; of the pair time; and for each term that is left out.
    offset_error: float = 0.0464
    burst_error: float = 0.0809
    pair_time_error: float = 0.0188
    neglected_share: float = 0.417


FITTED = Fitted()
