"""What is to be simulated, once the arguments have been checked."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.simulation.constraints import Sizes
from tunedwaves.simulation.lattice import Profile
from tunedwaves.simulation.tuning import Weight

MAX_UPDATES = 2e10


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How long a run is, and on what lattice. None leaves a choice open."""

    replicates: int | None = None
    duration: float | None = None
    burn_in: float | None = None
    record_every: float | None = None
    time_step: float | None = None
    spacing: float | None = None
    extent: tuple[float, float] | None = None
    seed: int = 0
    max_updates: float = MAX_UPDATES

    @staticmethod
    def of(*, seed: int, max_updates: object, **given: object) -> "RunOptions":
        """From what the user gave."""
        stated = {name: _CHECKS[name](name, value) for name, value in given.items() if value is not None}
        return RunOptions(seed=seed, max_updates=checks.positive("max_updates", max_updates), **stated)

    def stated(self, *, but: Collection[str] = ()) -> dict[str, Any]:
        """As the arguments of a verb."""
        return {name: value for name, value in vars(self).items() if value is not None and name not in but}


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "replicates": lambda name, value: checks.whole(name, value, 1, 10**9),
    "burn_in": lambda name, value: checks.within(name, value, 0, 1e60),
    "extent": checks.interval,
} | dict.fromkeys(("duration", "record_every", "time_step", "spacing"), checks.parameter)


@dataclass(frozen=True, kw_only=True)
class Request(RunOptions):
    """`models` has one entry for each subpopulation, the residents first.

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
