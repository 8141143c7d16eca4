"""How an offspring's genome is put together from two haploid parents."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, Self, cast

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats, gauss

# Linkage changes over decades of distance. Gauss points in each of these panels follow it to 1e-15.
_PANELS = np.append(0, np.geomspace(1e-15, 1, 36))
_POINTS = 4


def _distances(longest: float) -> tuple[Floats, Floats]:
    """Points and weights for an integral from 0 to `longest`."""
    points, weights = gauss(_POINTS)
    widths = longest * np.diff(_PANELS)[:, None]
    return (longest * _PANELS[:-1, None] + widths * points).ravel(), (widths * weights).ravel()


class Recombination(ABC):
    """What `Model(recombination=...)` takes. Its first parameter says how frequent it is."""

    # Whether the genome has ends, so that its sites differ.
    _has_ends = False

    @abstractmethod
    def _separations(self, position: float | None = None) -> tuple[Floats, Floats]:
        """The rates at which other sites are parted from one, and the share of the genome at each.

        Without a position, it is the mean over all positions.
        """

    @abstractmethod
    def _exchanges(self) -> tuple[float, float]:
        """How often a piece comes from another parent, and its mean length as a share of the genome.

        An infinite piece reaches to the end of the chromosome. One of length 0 is a random half of all sites.
        """

    @property
    def _parameter(self) -> str:
        return fields(cast(Any, self))[0].name

    @property
    def _frequency(self) -> float:
        return self._exchanges()[0]

    def _with_frequency(self, frequency: float) -> Self:
        return replace(cast(Any, self), **{self._parameter: frequency})


@dataclass(frozen=True)
class Crossover(Recombination):
    """One linear chromosome, `map_length` Morgans long: an offspring has that many crossovers on average."""

    map_length: float
    _has_ends = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "map_length", checks.amount("map_length", self.map_length))

    def _separations(self, position: float | None = None) -> tuple[Floats, Floats]:
        if position is None:
            distances, shares = _distances(1.0)
            return self.map_length * distances, 2 * (1 - distances) * shares
        distances, shares = np.hstack([_distances(position), _distances(1 - position)])
        return self.map_length * distances, shares

    def _exchanges(self) -> tuple[float, float]:
        return self.map_length, np.inf


@dataclass(frozen=True)
class Outcrossing(Recombination):
    """With the chance `rate`, an offspring takes each site from either of two parents."""

    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.within("rate", self.rate, 0, 1))

    def _separations(self, position: float | None = None) -> tuple[Floats, Floats]:
        return np.array([self.rate / 2]), np.ones(1)

    def _exchanges(self) -> tuple[float, float]:
        return self.rate, 0.0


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

    def _separations(self, position: float | None = None) -> tuple[Floats, Floats]:
        distances, shares = _distances(0.5)
        # A tract that covers one of two sites must end before the other, either way round the circle.
        near, far = np.expm1(-distances / self.tract), np.expm1((distances - 1) / self.tract)
        return 2 * self.rate * self.tract * near * far, 2 * shares

    def _exchanges(self) -> tuple[float, float]:
        return self.rate, self.tract
