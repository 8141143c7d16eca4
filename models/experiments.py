"""How an evolution experiment is run, and how it slows down as it adapts."""

import math
from dataclasses import dataclass

from tunedwaves.models import checks
from tunedwaves.models.errors import InputError


@dataclass(frozen=True)
class DiminishingReturns:
    """Epistasis that multiplies the effect of each beneficial mutation by exp(−strength × fitness)."""

    strength: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "strength", checks.amount("strength", self.strength))


@dataclass(frozen=True)
class SerialDilution:
    """A culture that grows to `final_size`, and is then diluted `factor`-fold, again and again."""

    final_size: float
    factor: float

    def __post_init__(self) -> None:
        for name in ("final_size", "factor"):
            object.__setattr__(self, name, checks.parameter(name, getattr(self, name)))
        if self.factor <= 1:
            raise InputError(
                f"factor must be above 1, as 100 for a hundredfold dilution, not {self.factor:g}"
            )
        if self.bottleneck < 1:
            raise InputError(
                f"a final_size of {self.final_size:g} leaves nobody after a dilution by {self.factor:g}"
            )

    @property
    def bottleneck(self) -> float:
        """How many individuals are transferred."""
        return self.final_size / self.factor

    @property
    def generations(self) -> float:
        """The doublings in one cycle."""
        return math.log2(self.factor)

    @property
    def effective_size(self) -> float:
        """The Wright-Fisher population that behaves alike, as long as effects are weak."""
        return self.bottleneck * self.generations

    @property
    def _lag(self) -> float:
        """A mutant with the lead a establishes 1 + lag × a times less often than at the effective size.

        That is to first order. The second term is from early mutants, whose copies share their fate.
        """
        return self.generations * (1 / 3 + (1 - 1 / self.factor) / math.log(self.factor))
