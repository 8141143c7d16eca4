"""Every fitted constant for recombination. `python -m benchmarks recombining_fit` fits them again."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fitted:
    # Sites that are parted at about this rate, times the pair time, compete as one block.
    competing: float = 0.442
    # The same for a cost, over its size.
    competing_cost: float = 0.152
    # Sites that are parted at about this rate, times the pair time, share one tree.
    sharing: float = 1.1
    # The same for a sweep, times its duration ln(2Ny)/y.
    sharing_sweep: float = 0.576
    # How fast a lineage loses its background's fitness without recombination, times the pair time.
    forgetting: float = 5.2
    # The same during a sweep, over its advantage.
    forgetting_sweep: float = 0.848


FITTED = Fitted()
