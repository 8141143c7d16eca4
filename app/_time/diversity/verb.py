"""The verb `diversity`, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results import display
from tunedwaves._results.base import Result
from tunedwaves._time.fields import InTime, Name, column_names, follow, table_in_time
from tunedwaves._time.schedule import Schedule, Varying, check_wave
from tunedwaves._time.starts import Starts
from tunedwaves._wave.profiles import exponential
from tunedwaves.fem.time.samples import constant
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model, check_model
from tunedwaves.models.units import Units
from tunedwaves.solvers.time.problem import Subpopulation

if TYPE_CHECKING:
    from mpi4py import MPI

    from matplotlib.figure import Figure

_MOST_LABELS = 64


def diversity(
    model: Model,
    *,
    speed: Varying,
    times: ArrayLike,
    order: int = 2,
    labels: Sequence[Varying] | Mapping[str, Varying] | None = None,
    split: ArrayLike | None = None,
    control: Varying = 0.0,
    final_time: float | None = None,
    rate_factor: Varying | Mapping[int, Varying] = 1.0,
    start: Varying | None = None,
    rtol: float = 1e-6,
    comm: "MPI.Comm | None" = None,
    max_unknowns: int | None = None,
    progress: bool = True,
) -> "Diversity":
    """Neutral subpopulations that are labelled at the first of the `times`. Every rank must call this.

    order: any from 1 up. The mean product of that many differently labelled densities is followed.
    labels: for each label, the share of the individuals that get it: a number, a function of x or a table.
        The shares add up to 1 at every x. By default there are `order` equal ones, and at least two.
    split: in place of labels, the positions that cut the population into them.
    start: the density that is labelled, in place of the steady shape of order 1.

    The other options are as for `transient`.
    """
    order = checks.whole("order", order, 1, _MOST_LABELS)
    _ = check_model(model).speed_range
    shares = _shares(labels, split, order)
    schedule, units = Schedule.of(model, times, final_time, speed, control, rate_factor), Units.of(model)
    problem = schedule.problem(units, [model], [0.0], order)
    if start is None:
        check_wave(problem, units, problem.first_parameters, "first")
    starts = Starts(problem, units)
    whole = (
        Subpopulation(0, constant(1.0))
        if start is None
        else starts.subpopulation("start", start, 0, model.offspring_variance)
    )
    subpopulations = starts.labelled(whole, shares)
    problem = replace(problem, subpopulations=subpopulations, variances=np.ones(len(subpopulations)))
    return Diversity(
        model,
        tuple(shares),
        units,
        **follow("diversity", problem, schedule, rtol, comm, max_unknowns, progress),
    )


def _shares(labels: object, split: ArrayLike | None, order: int) -> dict[str, Any]:
    if split is not None:
        if labels is not None:
            raise InputError("give labels or split, not both")
        cuts = np.atleast_1d(checks.finite_array("split", split))
        if cuts.ndim != 1 or not len(cuts) or (np.diff(cuts) <= 0).any():
            raise InputError("split must be a position, or a list of them in rising order")
        # Each label is a table that jumps at its cuts.
        inner = [([low, low, high, high], [0, 1, 1, 0]) for low, high in pairwise(cuts)]
        labels = [(cuts[[0, 0]], [1, 0]), *inner, (cuts[[-1, -1]], [0, 1])]
    if labels is None:
        labels = [1 / max(order, 2)] * max(order, 2)
    if isinstance(labels, list | tuple) or (isinstance(labels, np.ndarray) and labels.ndim):
        labels = {str(index): share for index, share in enumerate(labels)}
    if not isinstance(labels, Mapping) or not all(isinstance(name, str) for name in labels):
        raise InputError("labels must be a list of shares, or a dict of name → share")
    if not order <= len(labels) <= _MOST_LABELS:
        raise InputError(f"order {order} needs from {order} to {_MOST_LABELS} labels, not {len(labels)}")
    return dict(labels)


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
        return columns | dict(
            zip(column_names("ancestry", self._names), self.ancestries.values(), strict=True)
        )

    def _table(self) -> display.Table:
        return table_in_time(self._columns())

    def _draw(self, figure: "Figure") -> None:
        from tunedwaves._time.transient.plot import draw_diversity

        draw_diversity(figure, self)
