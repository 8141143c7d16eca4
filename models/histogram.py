"""Effects in bins, as inference from site frequencies reports them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.densities import LOG_ZERO, Continuous
from tunedwaves.models.errors import InputError
from tunedwaves.models.kernels import VariedByTotalRate


@dataclass(frozen=True, init=False, repr=False)
class Histogram(VariedByTotalRate, Continuous):
    """Effects that are uniform between each two `edges`, with the total rate of each bin in `rates`.

    The edges may rise or fall. A bin whose rate is masked is empty.
    """

    edges: tuple[float, ...]
    rates: tuple[float, ...]

    def __init__(self, edges: ArrayLike, rates: ArrayLike) -> None:
        try:
            ends = checks.finite_array("edges", edges)
        except InputError as error:
            raise InputError(f"{error}; an open bin of costs can end at -1, which is lethal") from None
        weights = checks.finite_array("rates", np.ma.filled(rates, 0) if np.ma.is_masked(rates) else rates)
        if weights.ndim != 1 or ends.shape != (len(weights) + 1,):
            raise InputError(
                f"a histogram needs a list of rates and one more edge than that, not {ends.size} edges and "
                f"{weights.size} rates; for single effects, use Tabulated"
            )
        if ends[0] > ends[-1]:
            ends, weights = ends[::-1], weights[::-1]
        checks.rising("edges", ends)
        if (weights < 0).any():
            raise InputError(f"rates must not be negative, but one is {weights.min():g}")
        checks.parameter("the largest edge", np.abs(ends).max())
        checks.amount("the largest rate", weights.max())
        object.__setattr__(self, "edges", tuple(ends.tolist()))
        object.__setattr__(self, "rates", tuple(weights.tolist()))

    @property
    def _total_rate(self) -> float:
        return sum(self.rates)

    @cached_property
    def _panels(self) -> Floats:
        """Without empty bins at the ends."""
        filled = np.flatnonzero(self.rates) if self._acts else [0]
        return np.array(self.edges[filled[0] : filled[-1] + 2])

    def _log_density(self, y: Floats) -> Floats:
        densities = np.array(self.rates) / np.diff(self.edges)
        logs = np.log(densities, out=np.full(len(densities), 2 * LOG_ZERO), where=densities > 0)
        return logs[np.searchsorted(self.edges[1:-1], y)]

    def _in_units(self, length: float, rate: float) -> "Histogram":
        return Histogram(np.array(self.edges) / length, np.array(self.rates) / rate)

    def _scaled(self, factor: float) -> "Histogram":
        return Histogram(self.edges, factor * np.array(self.rates))

    def __repr__(self) -> str:
        if len(self.rates) <= 6:
            return f"Histogram(edges={list(self.edges)}, rates={list(self.rates)})"
        return (
            f"Histogram({len(self.rates)} bins from {self.edges[0]:g} to {self.edges[-1]:g}, "
            f"total rate {self._total_rate:g})"
        )
