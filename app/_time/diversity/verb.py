"""The verb `diversity`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._runtime.assumptions import naming_scaled_effects
from tunedwaves._time.diversity.result import Diversity
from tunedwaves._time.fields import follow
from tunedwaves._time.schedule import Control, Schedule, Varying, check_wave
from tunedwaves._time.starts import Starts
from tunedwaves.fem.time.samples import constant
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import OPEN, Model, check_model
from tunedwaves.solvers.time.problem import Subpopulation

if TYPE_CHECKING:
    from mpi4py import MPI

# Each label is a field of its own to follow.
_MOST_LABELS = 64


@naming_scaled_effects
def diversity(
    model: Model,
    *,
    speed: Varying,
    times: ArrayLike,
    order: int = 2,
    labels: Sequence[Varying] | Mapping[str, Varying] | None = None,
    split: ArrayLike | None = None,
    control: Control = 0.0,
    final_time: float | None = None,
    rate_factor: Varying | Mapping[int, Varying] = 1.0,
    start: Varying | None = None,
    rtol: float = 1e-6,
    comm: "MPI.Comm | None" = None,
    max_unknowns: int | None = None,
    progress: bool = True,
) -> Diversity:
    """Neutral subpopulations that are labelled at the first of the `times`. Every rank must call this.

    order: any from 1 up. The mean product of that many differently labelled densities is followed.
    labels: for each label, the share of the individuals that get it: a number, a function of x or a table.
        The shares add up to 1 at every x. By default there are `order` equal ones, and at least two.
    split: in place of labels, the positions that cut the population into them.
    start: the density that is labelled, in place of the steady shape of order 1.

    The other options are as for `transient`.
    """
    order = checks.whole("order", order, 1, _MOST_LABELS)
    check_model(model, handles=OPEN)
    shares = _shares(labels, split, order)
    schedule = Schedule.of(model, times, final_time, speed, control, rate_factor)
    problem, units = schedule.problem([model], [0.0], order)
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
    inputs = (speed, control, rate_factor, start, shares)
    return Diversity(
        model,
        tuple(shares),
        units,
        **follow("diversity", model, units, problem, schedule, rtol, comm, max_unknowns, progress, inputs),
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
