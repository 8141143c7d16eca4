"""The adaptive loop for the moments of order 2 and 3 under diffusion: solve, estimate, mark, refine."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.wedge.operator import Lineages
from tunedwaves.meshes.grading import graded, split_into
from tunedwaves.meshes.wedge import create_wedge, unknown_count
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.degrees import Pair
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.mesh_options import AUTOMATIC, MeshOptions
from tunedwaves.solvers.moments import further_advice
from tunedwaves.solvers.petsc import petsc_errors
from tunedwaves.solvers.stopping import Round, StoppingRule, adapt
from tunedwaves.solvers.tolerances import field_tolerance
from tunedwaves.solvers.wedge.domain import WedgeDomain, interval_scale
from tunedwaves.solvers.wedge.errors import WedgeErrors
from tunedwaves.solvers.wedge.fixed_point import solve_steady
from tunedwaves.solvers.wedge.limits import Limits
from tunedwaves.solvers.wedge.result import WedgeMoments

# By order: about the cheapest for the default rtol.
DEFAULT_DEGREES = {2: 12, 3: 8}
# The loop gives up when this many times the unknowns have brought no gain.
_IDLE_GROWTH = 3.0
# With more rounding than this, the loop might never get the digits that tell it to stop.
_HOPELESS = 1e-10
# A lower degree is compared with only if it would still do on intervals this many times as long.
_SPARE, _LOWEST_OTHER_DEGREE = 2.0, 6


def _solve_on(
    domain: WedgeDomain, breaks: Floats, limits: Limits, other_degree: int, rtol: float, comm: MPI.Comm
) -> WedgeErrors:
    first, order, degree, count = domain.first, domain.order, limits.degree, len(breaks) - 1
    lineages = Lineages.of(first.frame, first.log_w, breaks, order, degree)
    rougher = Lineages.of(first.frame, (first.coarse or first).log_w, breaks, order, other_degree)
    gauge = lineages.gauge(min(degree, other_degree))
    tolerance = tolerances.for_algebra(rtol, domain.amplification)
    methods = limits.methods(count)
    while True:
        try:
            with petsc_errors("the solve for the moments"):
                wedge, degrees = create_wedge(comm, breaks, order), Pair(degree, other_degree)
                found = solve_steady(
                    wedge, degrees, Pair(lineages, rougher), gauge, tolerance, methods.pop(0)
                )
            return WedgeErrors(comm, domain, gauge, found.fine, found.coarse)
        except ConvergenceError as error:
            if not methods:
                raise
            if objection := limits.objection(count, methods[0]):
                raise ConvergenceError(f"{error}, and {methods[0].value} needs {objection}") from error


def _other_degree(degree: int, fineness: float = 1.0, field_goal: float = 1.0) -> int:
    """The degree to compare with: two apart, so that neither an even nor an odd error hides.

    On a mesh that is `fineness` times finer than it need be, a lower and cheaper one is accurate enough.
    """
    other = degree - 2 if degree > 2 else degree + 2
    size = _SPARE * interval_scale(other, field_goal) / fineness
    while other - 2 >= _LOWEST_OTHER_DEGREE and interval_scale(other - 2, field_goal) > size:
        other -= 2
    return other


def _count_for(unknowns: int, order: int, degree: int) -> int:
    """The fewest intervals that give this many unknowns."""
    count = max(int((unknowns * math.factorial(order)) ** (1 / order) / degree) - 2, 1)
    while unknown_count(count, order, degree) < unknowns:
        count += 1
    return count


def _refined(estimate: WedgeErrors, rtol: float, field_goal: float) -> Floats:
    """Each run of marked intervals, cut anew. Halving them all would overshoot a thousandfold."""
    marks, power = estimate.marks(rtol, field_goal), max(estimate.solution.degree - 2, 2)
    # A near miss gets no more intervals than even refinement would need, and the worst places get them.
    enough = len(marks) * (1.5 * max(estimate.excess(rtol, field_goal))) ** (1 / power)
    while True:
        # Whole eighths keep rounding out of the mesh, which is then the same on any number of ranks.
        pieces = np.ceil(8 * np.clip(marks ** (1 / power), 1, 3)) / 8
        kept = estimate.breaks[1:-1][np.minimum(pieces[1:], pieces[:-1]) == 1]
        sizes = np.diff(estimate.breaks) / pieces
        breaks = graded(estimate.breaks.repeat(2)[1:-1], sizes.repeat(2), [*kept, *estimate.domain.anchors])
        if len(breaks) - 2 < enough or np.count_nonzero(marks > 1) <= 1:
            return breaks
        marks[np.where(marks > 1, marks, np.inf).argmin()] = 0


def _adapt(
    domain: WedgeDomain,
    breaks: Floats,
    cheaper: int,
    rtol: float,
    field_goal: float,
    limits: Limits,
    comm: MPI.Comm,
) -> WedgeErrors:
    other_degree = _other_degree(limits.degree)
    if cheaper < other_degree:
        estimate = _solve_on(domain, breaks, limits, cheaper, rtol, comm)
        if max(estimate.excess(rtol, field_goal)) <= 1:
            return estimate
        limits = replace(limits, halves=False)
    # A round may add only an interval or two, so patience is counted in unknowns.
    rule = StoppingRule(
        lambda finer: limits.objection(len(finer) - 1), patience=math.inf, idle_growth=_IDLE_GROWTH
    )

    if domain.rounding > max(rtol, _HOPELESS):
        rule.reason = "no mesh lessens that"
        state = f"at order {domain.order} rounding alone leaves a relative error of {domain.rounding:.0e}"
        raise rule.failure(rtol, state, further_advice(domain.first))

    def solve(breaks: Floats) -> Round[WedgeErrors]:
        estimate = _solve_on(domain, breaks, limits, other_degree, rtol, comm)

        def finer() -> Floats:
            if estimate.floor > rtol:
                rule.reason = "rounding and the ends of the mesh allow no more"
                return breaks
            return comm.bcast(_refined(estimate, rtol, field_goal))

        return Round(estimate, max(estimate.excess(rtol, field_goal)), finer, estimate.unknowns)

    if not (best := adapt(solve, breaks, rule)).excess <= 1:
        raise rule.failure(
            rtol,
            f"at order {domain.order} with {best.unknowns:,} unknowns the relative error is "
            f"{max(best.answer.relative_errors.values()):.1e} in the numbers and "
            f"{best.answer.field_error:.1e} in the fields (allowed: {field_goal:.1e})",
            further_advice(domain.first),
        )
    return best.answer


def solve_wedge_moments(
    first: FirstOrder,
    order: int,
    rtol: float,
    comm: MPI.Comm,
    options: MeshOptions = AUTOMATIC,
    *,
    fields: bool = True,
) -> WedgeMoments:
    """Refine until the estimates meet `rtol`. A given mesh is solved once, whatever its error.

    The window of order 3 is made to include the one asked for. That of order 2 is the window of `first`.
    Without `fields`, only the numbers must meet `rtol`.
    """
    if order not in DEFAULT_DEGREES or first.frame.jumps:
        raise InputError(
            "the wedge holds the moments of orders 2 and 3 under diffusion; "
            "spectrum and simulate take any order"
        )
    domain, degree = WedgeDomain(first, order, options.window), options.degree or DEFAULT_DEGREES[order]
    if not first.frame.diffusion_at(domain.x).min() > 0:
        raise InputError(f"order {order} without jumps needs diffusion everywhere; keep its factor above 0")
    limits, breaks = Limits.of(comm, domain, degree, options.max_unknowns), options.mesh
    fixed = breaks is not None
    breaks = (
        domain.first_mesh(domain.ends(rtol, field_tolerance(rtol)), field_tolerance(rtol), degree)
        if breaks is None
        else first.given_breaks(breaks)
    )
    count = max(len(breaks) - 1, _count_for(options.min_unknowns, order, degree))
    fineness = count / (len(breaks) - 1)
    other_degree = _other_degree(degree) if fixed else _other_degree(degree, fineness, field_tolerance(rtol))
    limits = replace(limits, halves=2 * other_degree <= degree)
    if objection := limits.objection(count):
        remedy = (
            "a smaller min_unknowns"
            if count >= len(breaks)
            else "a coarser mesh"
            if fixed
            else "a larger rtol"
        )
        raise InputError(f"order {order} needs {objection}; lift that limit, or ask for {remedy}")
    breaks = comm.bcast(split_into(breaks, count))
    if fixed:
        return _solve_on(domain, breaks, limits, other_degree, min(rtol, 1e-10), comm).result()
    field_goal = field_tolerance(rtol) if fields else math.inf
    return _adapt(domain, breaks, other_degree, rtol, field_goal, limits, comm).result()
