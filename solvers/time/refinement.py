"""The mesh of a problem in time, as the adaptive loop refines and extends it."""

import math
from collections.abc import Callable
from typing import cast

from mpi4py import MPI

import numpy as np

from tunedwaves.meshes.grading import extended, split
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, refined
from tunedwaves.solvers.limits import Budget
from tunedwaves.solvers.line.coverage import far_cost
from tunedwaves.solvers.line.sketched import resolving
from tunedwaves.solvers.stopping import Round, StoppingRule, adapt
from tunedwaves.solvers.time.ends import Ends
from tunedwaves.solvers.time.fixation import TooCoarseError
from tunedwaves.solvers.time.memory import needed_bytes
from tunedwaves.solvers.time.mesh import first_breaks
from tunedwaves.solvers.time.problem import Problem
from tunedwaves.solvers.time.watch import Watch


def _most_unknowns(problem: Problem) -> int:
    """The default limit on the unknowns of all subpopulations, or on their square at order 2."""
    if problem.paired:
        return 2_000_000
    return (4_000 if any(model.kernel._jumps for model in problem.models) else 20_000) * len(
        problem.subpopulations
    )


class Refinement:
    """Without diffusion, a jump in the start travels for ever, and no mesh resolves it: it `has_edges`.

    Sizes converge all the same, since they weigh the field by smooth functions.
    """

    def __init__(self, problem: Problem, rtol: float, comm: MPI.Comm, limit: int | None) -> None:
        limit, self.has_edges = limit or _most_unknowns(problem), False
        budget = Budget.of(comm, limit)

        def objection(breaks: Floats) -> str | None:
            needed = needed_bytes(problem, breaks, comm.size, budget.machines) if problem.paired else 0
            return budget.objection(problem.unknowns(breaks), needed)

        self.rule = StoppingRule(objection)
        self._depth, self._fall = max(7 - math.log(rtol), 16), 12 * rtol**0.06
        fineness = min(rtol**-0.065, 4.0) * (0.7 if problem.paired else 1)
        breaks = first_breaks(problem, fineness, self._depth + 6)
        # With far costs the bulk is no measure of the room that the tip needs.
        self._longest_ahead = far_cost(problem.final_frame) if problem.is_wide else math.inf
        self.ends = Ends.of(problem, (breaks[0], breaks[-1]), comm)
        self._rtol = rtol
        self.first_breaks = self._fitted(breaks)
        if (needed := problem.unknowns(self.first_breaks)) > limit:
            raise InputError(
                f"this problem needs {needed} unknowns or more, and the limit is {limit}; "
                "max_unknowns lifts it"
            )
        if needs := objection(self.first_breaks):
            raise InputError(f"this problem needs {needs}")

    def reaches_an_end(self, watch: Watch) -> bool:
        return bool(watch.margins.max() > -self._depth)

    def improved(self, breaks: Floats, watch: Watch, enough: float) -> Floats:
        """With the cells rougher than `enough` cut, and the ends moved out."""
        breaks = refined(breaks, watch.indicator / enough, DEFAULT_DEGREE)
        # The noise of very rough cells looks like a population at the ends.
        if self.has_edges or watch.indicator.max() < 0.1:
            shares = np.where(watch.margins > -self._depth, 0.5 + 0.4 * watch.margins / self._depth, 0)
            behind, ahead = shares * np.minimum(np.ptp(breaks), [math.inf, self._longest_ahead])
            breaks = extended(breaks, breaks[0] - behind, breaks[-1] + ahead, 1.1)
        return self._fitted(breaks)

    def adapt[T](self, solve: Callable[[Floats], Round[T]], breaks: Floats) -> Round[T]:
        """The adaptive loop. Where w breaks down on a mesh, the cells around the tip are cut."""

        def guarded(breaks: Floats) -> Round[T | None]:
            try:
                return solve(breaks)
            except TooCoarseError as error:
                rough = np.convolve(error.roughness > 0.1 * error.roughness.max(), np.ones(5), "same") > 0
                return Round(None, math.inf, lambda: self._fitted(split(breaks, 1 + rough)), rank=math.inf)

        best = adapt(guarded, breaks, self.rule)
        if best.answer is None:
            raise self.lost_tip()
        return cast(Round[T], best)

    def lost_tip(self) -> ConvergenceError:
        return self.rule.failure(self._rtol, "the mesh cannot hold the tip")

    def _fitted(self, breaks: Floats) -> Floats:
        """Cut where the coefficients or the gauges need it."""
        problem = self.ends.problem
        for kind in range(len(problem.models)):
            breaks = resolving(problem.base_frame(kind), breaks, DEFAULT_DEGREE, self._rtol)
        return self.ends.fitted(breaks, DEFAULT_DEGREE, self._fall)
