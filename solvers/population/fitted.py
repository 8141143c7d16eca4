"""Every fitted constant in the predicted values. `python -m benchmarks predict_fit` fits them again."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fitted:
    # The offset ln N̄ − ln N in a fast wave of small steps, and the √strength at which it is half of that.
    fast_offset: float = 1.23
    half_offset: float = 1.48
    # How much larger it is where the steps are large.
    burst_offset: float = 0.37
    # The strength at which the pair time is halfway from half the lineage time to all of it.
    half_pair_time: float = 1.38
    # How the steps of a ratchet lower the offset, and lengthen the pair time.
    ratchet_offset: float = 1.12
    ratchet_pair_time: float = 1.33
    # How much more a spread of costs lowers the offset.
    ratchet_spread: float = 1.0
    # How waiting for sweeps lengthens the pair time beyond the lineage time.
    burst_pair_time: float = 2.3
    # How many more substitutions of spread effects there are than in the tuned wave's bursts.
    burst_substitutions: float = 0.41
    # The rate at which the best class of a large load recovers, over the cost of a mutation.
    haigh_factor: float = 0.5
    # How much faster lineages coalesce, for each unit of relative variance in the size of the best class.
    best_class_noise: float = 1.8
    # A cost counts as settled in balance by this power of the share of its mutations that are purged.
    settling_power: float = 8.0
    # How soon the interference between weak mutations falls short of its first order.
    weak_interference: float = 1.5
    # Sweeps of many effects are slowed by a mean between the geometric (0) and the harmonic (1).
    rival_power: float = 0.17
    # The offset of a large invasion, and by how much in ln N̄ the wave that has its pair time is smaller.
    front_offset: float = 1.27
    front_pair_offset: float = 1.03


FITTED = Fitted()
