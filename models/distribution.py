"""Effects that follow any law of scipy.stats."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.densities import Continuous, Sampled
from tunedwaves.models.errors import InputError
from tunedwaves.models.kernels import Kernel, Tabulated
from tunedwaves.models.laws import Law, atoms_of, check_law, frozen_law, is_discrete

# If the gains that were cut off would add this share to the variance, the cut sets the speed at any size.
_STILL_GROWING = 0.5


def advice_to_end(example: float) -> str:
    rounded = float(f"{example:.0e}")
    return f"end it at the largest real effect, as in Distribution(rate, law, largest={rounded:g})"


def _checked(rate: Any, sign: Any, largest: Any) -> tuple[float, int, float | None]:
    if checks.finite("sign", sign) not in (1, -1):
        raise InputError(f"sign must be 1, or -1 for a law of costs, not {sign!r}")
    largest = None if largest is None else checks.parameter("largest", largest)
    return checks.amount("rate", rate), int(sign), largest


@dataclass(frozen=True, repr=False)
class Distribution(Continuous):
    """Mutations at the total `rate`, whose effects are `sign` times a draw from a scipy `law`.

    With `sign=-1` the law is one of costs. Draws whose size is above `largest` are drawn again. The law is
    sampled once, here, so that the model can be saved. A discrete law gives the `Tabulated` of its values.
    """

    rate: float
    law: Any
    sign: int = 1
    largest: float | None = None

    def __new__(cls, rate: float, law: Any, sign: int = 1, largest: float | None = None) -> Any:
        if not isinstance(law, Law):
            check_law(law)
            if is_discrete(law):
                rate, sign, largest = _checked(rate, sign, largest)
                values, shares = atoms_of(law, largest)
                return Tabulated(sign * values, rate * shares)
        return super().__new__(cls)

    def __getnewargs__(self) -> tuple[float, Law]:
        return self.rate, self.law

    def __post_init__(self) -> None:
        checked = _checked(self.rate, self.sign, self.largest)
        for name, value in zip(("rate", "sign", "largest"), checked, strict=True):
            object.__setattr__(self, name, value)
        law = self.law
        if isinstance(law, Law) and law.largest != self.largest:
            if not law.parameters:
                raise InputError(
                    f"only samples of {law!r} were kept; give scipy's law again to change largest"
                )
            law = frozen_law(law.name, dict(law.parameters))
        object.__setattr__(self, "law", law if isinstance(law, Law) else Law.of(law, self.largest))
        # What was saved without a record of its cut must still load. Its verbs warn.
        if not self.law.lost:
            return
        effects, rates = self._lost_gains
        if rates @ effects**2 > _STILL_GROWING * self._cumulant(0.0, 2):
            raise InputError(
                f"the forward tail of {self.law!r} is so heavy that its rarest jumps would set the speed, "
                "and there is no steady wave. If it is a law of costs, give sign=-1. Or else "
                + advice_to_end(100 * self._median_size)
            )

    def __repr__(self) -> str:
        end = "" if self.largest is None else f", largest={self.largest!r}"
        return f"Distribution(rate={self.rate!r}, law={self.law!r}, sign={self.sign}{end})"

    @property
    def _lost_gains(self) -> tuple[Floats, Floats]:
        effects, shares = np.reshape(self.law.cut_off, (-1, 2)).T
        forward = self.sign * effects > 0
        return self.sign * effects[forward], self.rate * shares[forward]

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
        return ("rate", *dict(self.law.parameters), *["largest"] * bool(self.largest and self.law.parameters))

    def _with_parameter(self, name: str, value: float) -> Kernel:
        if name in ("rate", "largest"):
            return super()._with_parameter(name, value)
        return replace(self, law=frozen_law(self.law.name, dict(self.law.parameters) | {name: value}))
