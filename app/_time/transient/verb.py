"""The verb `transient`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._runtime.assumptions import naming_scaled_effects
from tunedwaves._time.fields import follow
from tunedwaves._time.schedule import Control, Schedule, Varying, check_wave
from tunedwaves._time.starts import Starts
from tunedwaves._time.transient.result import Transient
from tunedwaves.fem.time.samples import constant
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import OPEN, Model, check_model, check_variant
from tunedwaves.models.series import is_number
from tunedwaves.models.speeds import Speeds
from tunedwaves.models.units import Units
from tunedwaves.solvers.time.mesh import default_bins, has_wave
from tunedwaves.solvers.time.problem import Problem, Subpopulation

if TYPE_CHECKING:
    from mpi4py import MPI

RESIDENT = "resident"
# Of pairs of bins and types at all times: 240 MB for each of the passes that are compared.
_MOST_MOMENTS = 30_000_000


@naming_scaled_effects
def transient(
    model: Model,
    *,
    speed: Varying,
    times: ArrayLike,
    control: Control = 0.0,
    final_time: float | None = None,
    order: int = 1,
    rate_factor: Varying | Mapping[int, Varying] = 1.0,
    start: Varying | Mapping[str, Varying] | None = None,
    variants: Mapping[str, Model] | None = None,
    costs: Mapping[str, float] | None = None,
    bins: ArrayLike | None = None,
    rtol: float = 1e-6,
    comm: "MPI.Comm | None" = None,
    max_unknowns: int | None = None,
    progress: bool = True,
) -> Transient:
    """The moments of a wave at each of the `times`, from a start at the first. Every rank must call this.

    speed, control: the speed of the frame, and γ, which is added to every growth rate. Each is a number,
        a function of time, or a table (times, values) that is read as a broken line. The control may also be
        a function of x and time, such as lambda x, t: -((x - np.sin(t)) ** 2), for a habitat that changes.
    final_time: where w is steady, and from where it runs backwards. By default it is the last of the times.
    order: 1 or 2.
    rate_factor: multiplies the kernel's rates. A dict gives it for single terms, by their place in the sum.
    start: a density, as a function of x or a table, in place of the steady wave. With variants it is a dict
        by name, "resident" included, and a number in it is a share of the resident's steady wave.
        The whole start is scaled to meet the constraint.
    variants: further types, as a dict of name → Model.
    costs: for any of the variants, a direct cost to its growth rate.
    bins: the edges of the bins of x for the moments of order 2. By default there are 32 across the wave.
    rtol: the relative error allowed in sizes and fixation probabilities, from space and time together.
    """
    types = _types(check_model(model, handles=OPEN), variants)
    if checks.whole("order", order, 1) > 2:
        raise InputError(
            f"transient follows the moments of order 1 or 2, not {order}; "
            "diversity, spectrum and simulate take any order"
        )
    paid = _by_type("costs", {} if costs is None else costs, list(types)[1:])
    schedule = Schedule.of(model, times, final_time, speed, control, rate_factor)
    taxes = [checks.finite(f"the cost of {name}", paid.get(name, 0.0)) for name in types]
    problem, units = schedule.problem(list(types.values()), taxes, int(order))
    variances = np.array([each.offspring_variance / model.offspring_variance for each in types.values()])
    problem = replace(
        problem, variances=variances, subpopulations=_subpopulations(problem, units, types, start)
    )
    _check_fates(problem, list(types))
    if any(subpopulation.profile is None for subpopulation in problem.subpopulations):
        check_wave(problem, units, problem.first_parameters, "first")
    if order == 2:
        problem = replace(problem, bins=_edges(bins, problem, units))
    elif bins is not None:
        raise InputError("bins are for the moments of order 2")
    inputs = (speed, control, rate_factor, start, variants)
    solved = follow("transient", model, units, problem, schedule, rtol, comm, max_unknowns, progress, inputs)
    return Transient(model, tuple(types), units, variants=dict(variants or {}), **solved)


def _types(model: Model, variants: object) -> dict[str, Model]:
    if variants is None:
        return {RESIDENT: model}
    if not isinstance(variants, Mapping) or not all(
        isinstance(name, str) and name != RESIDENT for name in variants
    ):
        raise InputError(f"variants must be a dict of name → Model, with no name {RESIDENT!r}")
    for variant in variants.values():
        Speeds(check_variant(model, variant, handles=OPEN).growth, variant.kernel)
    return {RESIDENT: model, **variants}


def _edges(bins: ArrayLike | None, problem: Problem, units: Units) -> Floats:
    usual = default_bins(problem)
    edges, (low, high) = usual if bins is None else checks.rising("bins", bins) / units.length, usual[[0, -1]]
    if edges[0] < 3 * low - 2 * high or edges[-1] > 3 * high - 2 * low:
        raise InputError(
            f"the bins lie far outside the wave, which spans "
            f"{low * units.length:.4g} to {high * units.length:.4g}"
        )
    if len(problem.times) * (len(edges) * len(problem.models)) ** 2 > _MOST_MOMENTS:
        raise InputError(
            "the moments for so many bins and times would not fit in memory; ask for fewer of either"
        )
    return edges


def _by_type(option: str, given: object, names: list[str]) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not set(given) <= set(names):
        raise InputError(f"{option} must be a dict whose keys are among the names {names}")
    return given


def _subpopulations(
    problem: Problem, units: Units, types: dict[str, Model], start: object
) -> tuple[Subpopulation, ...]:
    if len(types) == 1 and not isinstance(start, Mapping):
        start = {RESIDENT: 1.0 if start is None else start}
    if not isinstance(start, Mapping) or set(start) != set(types):
        example = {name: round(1 / len(types), 2) for name in types}
        raise InputError(f"start must give a share or a density for each type, such as {example}")
    subpopulations, starts = [], Starts(problem, units)
    for kind, (name, model) in enumerate(types.items()):
        label = "start" if len(types) == 1 else f"start[{name!r}]"
        if is_number(start[name]):
            share = checks.parameter(label, start[name]) * types[RESIDENT].offspring_variance
            subpopulations.append(Subpopulation(kind, constant(share / model.offspring_variance)))
        else:
            subpopulations.append(starts.subpopulation(label, start[name], kind, model.offspring_variance))
    return tuple(subpopulations)


def _check_fates(problem: Problem, names: list[str]) -> None:
    for kind, name in list(enumerate(names))[1:]:
        if (
            problem.models[kind].growth._endless_bulk
            and problem.keeps_up(kind)
            and not has_wave(problem, kind, problem.final_parameters)
        ):
            raise InputError(
                f"{name} keeps up with the invasion from anywhere in the endless bulk, "
                "so its odds have no limit"
            )
