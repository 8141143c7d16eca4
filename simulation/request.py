"""What is to be simulated, once the arguments have been checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.simulation.constraints import Sizes
from tunedwaves.simulation.lattice import Profile
from tunedwaves.simulation.tuning import Weight


@dataclass(frozen=True, kw_only=True)
class Request:
    """`models` has one entry for each subpopulation, the residents first. None leaves a choice open.

    The constraint is `sizes`, with a sample of them in `some_sizes`; or `weights`; or else tuned.
    With `sizes`, a `speed` is only a guess. `knots` are the times in a table of sizes or controls.
    """

    models: Sequence[Model]
    speed: float | None = None
    order: int = 1
    control: Callable[[float], float] | None = None
    weights: Sequence[Weight] = ()
    sizes: Sizes | None = None
    some_sizes: Floats | None = None
    knots: Floats = field(default_factory=lambda: np.empty(0))
    steady: bool = True
    start: Sequence[Profile] = ()
    fractions: Sequence[Profile] = ()
    replicates: int | None = None
    duration: float | None = None
    burn_in: float | None = None
    record_every: float | None = None
    time_step: float | None = None
    spacing: float | None = None
    extent: tuple[float, float] | None = None
    seed: int = 0
    max_updates: float
