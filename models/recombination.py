"""How an offspring's genome is put together from two haploid parents."""

from dataclasses import dataclass

from tunedwaves.models import checks


class Recombination:
    """What `Model(recombination=...)` takes."""


@dataclass(frozen=True)
class Crossover(Recombination):
    """One linear chromosome, `map_length` Morgans long: an offspring has that many crossovers on average."""

    map_length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "map_length", checks.amount("map_length", self.map_length))


@dataclass(frozen=True)
class Outcrossing(Recombination):
    """With the chance `rate`, an offspring takes each site from either of two parents."""

    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.within("rate", self.rate, 0, 1))


@dataclass(frozen=True)
class GeneConversion(Recombination):
    """With the chance `rate`, an offspring takes one tract of its circular genome from a donor.

    The tracts' lengths are exponential, and `tract` is their mean as a share of the genome.
    """

    rate: float
    tract: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.within("rate", self.rate, 0, 1))
        object.__setattr__(self, "tract", checks.within("tract", checks.positive("tract", self.tract), 0, 1))
