"""The result of `diversity`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results import display
from tunedwaves._results.base import Result
from tunedwaves._time.fields import InTime, Name, by_column, table_in_time
from tunedwaves._wave.profiles import exponential
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False)
class Diversity(InTime, Result):
    """Labelled subpopulations in time, in the user's units. Every array has the times along its first axis.

    At order n, the mean product of n differently labelled densities is the product of their factors f.
    A `label` is a name among `labels`, or its place there.
    """

    @property
    def labels(self) -> tuple[str, ...]:
        return self._names

    @property
    def ancestries(self) -> dict[str, Floats]:
        """⟨u|f⟩ for each label. It starts as the label's share of the constraint."""
        return self._by_name(np.exp(self._trajectory.table("log_stake")))

    @property
    def log_heterozygosity(self) -> Floats | None:
        """ln of the sum, over all sets of n labels, of the mean product of their ⟨u|c⟩. None at order 1."""
        if self.order == 1:
            return None
        # The elementary symmetric polynomials, one label at a time.
        sums = np.full((self.order + 1, len(self.times)), -np.inf)
        sums[0] = 0
        for logs in self._trajectory.table("log_stake").T:
            sums[1:] = np.logaddexp(sums[1:], sums[:-1] + logs)
        return sums[-1]

    @property
    def heterozygosity(self) -> Floats | None:
        """Ĥ. For two labels at order 2 it is the mean of pq."""
        return None if self.log_heterozygosity is None else np.exp(self.log_heterozygosity)

    @property
    def errors(self) -> dict[str, Any]:
        """Absolute errors."""
        found = self._trajectory.errors
        ancestries = self._by_name(found["log_stake"] * np.exp(self._trajectory.table("log_stake")))
        errors: dict[str, Any] = {
            "ancestries": ancestries,
            "log_w": found["log_w"].max(axis=1),
            "log_factor": found["log_density"].max(axis=1),
        }
        if self.heterozygosity is not None:
            errors["log_heterozygosity"] = np.sort(found["log_stake"], axis=1)[:, -self.order :].sum(axis=1)
            errors["heterozygosity"] = self.heterozygosity * np.expm1(errors["log_heterozygosity"])
        return errors

    def fixation_probability(self, x: ArrayLike) -> Floats:
        """u = 2w/(b(n + 1)): the chance that one individual at x becomes the ancestor of all."""
        return self._fixation_probability(x, 0)

    def log_factor(self, x: ArrayLike, label: Name) -> Floats:
        return self._checked_log_density(x, [self._index(label)])

    def factor(self, x: ArrayLike, label: Name) -> Floats:
        """f, which starts as the label's density and solves ∂f/∂t = (A + γ) f. At order 1 it is its mean."""
        return self._density(x, [self._index(label)])

    def cross_moment(self, *positions: ArrayLike, labels: Sequence[Name] | None = None) -> Floats:
        """The mean product of the densities of n different labels, by default the first n, at n positions."""
        indices = list(range(self.order)) if labels is None else [self._index(label) for label in labels]
        if not len(positions) == len(indices) == len(set(indices)) == self.order:
            raise InputError(
                f"at order {self.order}, a cross-moment takes {self.order} positions "
                "and as many different labels"
            )
        self._check_field("log_density", indices)
        try:
            points = np.broadcast_arrays(*(checks.finite_array("a position", each) for each in positions))
        except ValueError as error:
            raise InputError(
                f"the positions must be arrays of numbers that broadcast together: {error}"
            ) from None
        return exponential(
            sum(self._log_density(x, [index]) for x, index in zip(points, indices, strict=True))
        )

    def _summary(self) -> Mapping[str, Any]:
        names = (
            *("order", "times", "final_time", "speed", "control", "heterozygosity", "log_heterozygosity"),
            *("ancestries", "unknowns", "steps"),
        )
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _columns(self) -> Mapping[str, Any]:
        columns = {"time": self.times}
        if self.heterozygosity is not None:
            columns |= {
                "heterozygosity": self.heterozygosity,
                "heterozygosity_error": self.errors["heterozygosity"],
            }
        return columns | by_column("ancestry", self.ancestries)

    def _table(self) -> display.Table:
        return table_in_time(self._columns(), by_column("ancestry", self.errors["ancestries"]))
