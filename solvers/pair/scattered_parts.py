"""C for discrete effects on no lattice: its heavy ridges, and the light ones blurred in the tensor space."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tunedwaves.fem.pair.scattered import RidgeMesh
from tunedwaves.fem.pair.scattered_equations import RidgeSet
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.degrees import Pair
from tunedwaves.solvers.pair.closure import Closure
from tunedwaves.solvers.pair.limits import affordable_entries
from tunedwaves.solvers.pair.mesh import PairMesh
from tunedwaves.solvers.pair.result import PairMoments
from tunedwaves.solvers.pair.ridge_choice import choose_ridges
from tunedwaves.solvers.pair.scattered import MODES, HeavyRidges

# The error of a blurred ridge falls only as 1/degree, and is this many times the gap between two degrees.
_BLUR = 8
# This many times the work must make the heaviest ridge that is left out as many times lighter.
_WORTH = 4
# In units of the window's width. Pairs that are farther apart seldom both come back into it.
_REACH = 1.3
# In units of that width times rtol. Lighter ridges move no bin of a map by its tolerance.
_FINEST_GRAIN = 0.1


class ScatteredParts:
    """The matrix of the ridges has at most about `entries`. They lie on the line `breaks`, thinned."""

    def __init__(
        self, mesh: PairMesh, closures: Pair[Closure], breaks: Floats, rtol: float, entries: int
    ) -> None:
        self._mesh, self._closures, self._rtol = mesh, closures, rtol
        frame, fine, coarse = mesh.first.frame, closures.fine, closures.coarse
        comm = fine.space.rows.comm
        # A kink that is left inside a patch spoils its quadrature far more than its polynomial.
        breaks = comm.bcast(mesh.thinned(breaks, MODES - 1, rtol / 10))
        chosen = comm.bcast(self._chosen(breaks, affordable_entries(comm, entries)))
        algebra = tolerances.for_algebra(max(rtol, 1e-8), amplification=1000)
        self._heavy = HeavyRidges.solve(frame, chosen, mesh.gauge(breaks), fine, algebra)
        source = self._heavy.outflow(frame, fine.space)
        self._rest = Pair(
            fine.lyapunov.solve(source), coarse.lyapunov.solve(fine.space.truncated(source, coarse.space))
        )

    def size_moment(self) -> tuple[float, float]:
        """The mean of N² over N̄², and its error."""
        closures, weight = self._closures, self._mesh.first.frame.growth._size_weight
        exact, error = self._heavy.integral(weight, 2 * closures.fine.log_mean_size)
        rest = closures.fine.moments_of(self._rest.fine)[1]
        blur = _BLUR * abs(rest - closures.coarse.moments_of(self._rest.coarse)[1])
        moment = (exact + rest) / self._constraint
        return float(moment), float(error + blur + moment * abs(self._constraint - 1))

    def added_to(self, moments: PairMoments) -> PairMoments:
        return replace(
            moments,
            scattered=self._heavy.finished(),
            spread=self._closures.fine.space.finished(self._rest.fine, self._rest.coarse),
            grain=self._heavy.chosen.grain,
            defect=abs(self._constraint - 1),
        )

    @cached_property
    def _constraint(self) -> float:
        """⟨u u|C⟩. It is 1 but for the errors of the ridges, which add up until two lines coalesce."""
        fine = self._closures.fine
        exact = self._heavy.integral(lambda x: 2 / 3 * np.exp(fine.log_w(x)), 0.0)[0]
        return float(exact + fine.moments_of(self._rest.fine)[0])

    def _chosen(self, breaks: Floats, entries: int) -> RidgeSet:
        """With many effects the ridges get lighter only slowly, and then a few do nearly as well."""
        many = self._within(breaks, entries)
        few = self._within(breaks, entries // _WORTH)
        return many if _WORTH * many.grain <= few.grain else few

    def _within(self, breaks: Floats, entries: int) -> RidgeSet:
        first, span, rate = self._mesh.first, float(np.ptp(breaks)), self._closures.fine.coalescence_rate
        width, most = float(np.ptp(first.window)), max(entries // (len(breaks) * MODES**2), 1)
        reach, grain = min(_REACH * width, span), _FINEST_GRAIN * self._rtol * width
        while True:
            chosen = choose_ridges(first.frame, span, reach, rate, grain, most)
            links = 2 + np.count_nonzero(chosen.neighbours >= 0, axis=(1, 2))
            needed = MODES**2 * links @ np.diff(RidgeMesh(breaks, chosen.distances).starts)
            if needed <= entries or most == 1:
                return chosen
            most = max(int(0.95 * len(chosen.distances) * entries / needed), 1)
