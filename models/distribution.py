"""Effects that follow any continuous law of scipy.stats."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.densities import Continuous, Sampled
from tunedwaves.models.errors import InputError
from tunedwaves.models.kernels import Kernel
from tunedwaves.models.laws import Law

# The last three decades of a tail were cut off from an endless one if they hold less than this share of it.
_LAST_STRETCH, _NEVER = 1e-3, 1e-9
# Their share of the variance is a quarter for the power law whose variance just fails to exist.
_STILL_GROWING = 0.15


@dataclass(frozen=True)
class Distribution(Continuous):
    """Mutations at the total `rate`, whose effects are `sign` times a draw from a frozen scipy `law`.

    With `sign=-1` the law is one of costs. It is sampled once, here, so that the model can be saved.
    """

    rate: float
    law: Any
    sign: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.amount("rate", self.rate))
        if checks.finite("sign", self.sign) not in (1, -1):
            raise InputError(f"sign must be 1, or -1 for a law of costs, not {self.sign!r}")
        object.__setattr__(self, "sign", int(self.sign))
        if not isinstance(self.law, Law):
            object.__setattr__(self, "law", Law.of(self.law))
        if self.rate and self._runs_away:
            raise InputError(
                f"the forward tail of {self.law!r} is so heavy that its rarest jumps would set the speed, "
                "and there is no steady wave. If it is a law of costs, give sign=-1. Or else end it at the "
                "largest real effect, as stats.truncate or a Histogram does"
            )

    @property
    def _runs_away(self) -> bool:
        """Whether the variance of the gains is still growing where their tail was cut."""
        effects, rates = self._sampled._own_quadrature
        squares, last = rates * np.maximum(effects, 0) ** 2, effects > _LAST_STRETCH * effects.max()
        return bool(
            rates[last].sum() < _NEVER * self.rate and squares[last].sum() > _STILL_GROWING * squares.sum()
        )

    @cached_property
    def _sampled(self) -> Sampled:
        density: Sampled = self.law.density
        return density._in_units(self.sign, 1)._scaled(self.rate)

    @property
    def _total_rate(self) -> float:
        return self.rate

    @property
    def _panels(self) -> Floats:
        return self._sampled._panels

    def _log_density(self, y: Floats) -> Floats:
        return self._sampled._log_density(y)

    def _in_units(self, length: float, rate: float) -> Kernel:
        return self._sampled._in_units(length, rate)

    @property
    def _parameters(self) -> tuple[str, ...]:
        return ("rate", *dict(self.law.parameters))

    def _with_parameter(self, name: str, value: float) -> Kernel:
        if name == "rate":
            return Distribution(value, self.law, self.sign)
        return Distribution(
            self.rate, Law.named(self.law.name, dict(self.law.parameters) | {name: value}), self.sign
        )
