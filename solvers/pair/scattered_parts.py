"""C for discrete effects on no lattice: its heavy ridges, and the light ones blurred in the tensor space."""

from bisect import bisect
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from tunedwaves.fem.pair.scattered import RidgeMesh
from tunedwaves.fem.pair.scattered_equations import RidgeSet
from tunedwaves.meshes.grading import split
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.degrees import Pair
from tunedwaves.solvers.pair.closure import Closure
from tunedwaves.solvers.pair.limits import affordable_entries
from tunedwaves.solvers.pair.mesh import PairMesh
from tunedwaves.solvers.pair.result import PairMoments
from tunedwaves.solvers.pair.ridge_choice import Ranking, rank_ridges
from tunedwaves.solvers.pair.ridges import RidgeSolver
from tunedwaves.solvers.pair.scattered import MODES, HeavyRidges

# The error of a blurred ridge falls only as 1/degree, and is this many times the gap between two degrees.
BLUR = 8
# Two degrees may agree on it by chance. Fitted: it is below this share of the blurred part of N², times the
# share of the size that lies within one grain of the edge.
_GRAININESS = 0.02
# This many times the work must make the heaviest ridge that is left out as many times lighter.
_WORTH = 4
# Fitted: while the frame crosses a cell, at most this many jumps may arrive. At 20, ripples begin to grow.
_JUMPS_IN_A_CELL = 12
# A cell is cut into no more pieces for that, and only if it has this influence on the window.
_MOST_PIECES, _LEAST_INFLUENCE = 8, 0.01
# In units of the window's width. Pairs that are farther apart seldom both come back into it.
_REACH = 1.3
# In units of that width times rtol. Lighter ridges move no bin of a map by its tolerance.
_FINEST_GRAIN = 0.1


class ScatteredParts:
    """The matrix of the ridges has at most about `entries`. They lie on the line `breaks`, adapted."""

    def __init__(
        self, mesh: PairMesh, closures: Pair[Closure], breaks: Floats, rtol: float, entries: int
    ) -> None:
        self._mesh, self._closures, self._rtol = mesh, closures, rtol
        frame, fine, coarse = mesh.first.frame, closures.fine, closures.coarse
        comm = fine.space.rows.comm
        breaks = self._line(breaks)
        chosen = comm.bcast(self._chosen(breaks, affordable_entries(comm, entries)))
        algebra = tolerances.for_algebra(max(rtol, 1e-8), amplification=1000)
        solve = partial(HeavyRidges.solve, frame, gauge=mesh.gauge(breaks), closure=fine, tolerance=algebra)
        try:
            self._heavy = solve(chosen)
        except ConvergenceError:
            # One ridge needs no iteration. The errors then count all others as blurred.
            self._heavy = solve(comm.bcast(self._chosen(breaks, 0)))
        source = self._heavy.outflow(frame, fine.space)
        self._rest = Pair(
            fine.lyapunov.solve(source), coarse.lyapunov.solve(fine.space.truncated(source, coarse.space))
        )

    def size_moment(self) -> tuple[float, float]:
        """The mean of N² over N̄², and its error."""
        closures, weight = self._closures, self._mesh.first.frame.growth._size_weight
        exact, error = self._heavy.integral(weight, 2 * closures.fine.log_mean_size)
        rest = closures.fine.moments_of(self._rest.fine)[1]
        blur = BLUR * abs(rest - closures.coarse.moments_of(self._rest.coarse)[1])
        blur += _GRAININESS * abs(rest) * self._heavy.chosen.grain * self._share_at_edge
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

    @property
    def _share_at_edge(self) -> float:
        """The mean density there, over the mean size."""
        fine, edges = self._closures.fine, np.array(self._mesh.first.frame.growth._edges)
        return float(np.abs(fine.ratio(edges)) @ np.exp(fine.space.gauge(edges) - fine.log_mean_size))

    @cached_property
    def _constraint(self) -> float:
        """⟨u u|C⟩. It is 1 but for the errors of the ridges, which add up until two lines coalesce."""
        fine = self._closures.fine
        exact = self._heavy.integral(lambda x: 2 / 3 * np.exp(fine.log_w(x)), 0.0)[0]
        return float(exact + fine.moments_of(self._rest.fine)[0])

    def _line(self, breaks: Floats) -> Floats:
        """As few cells as resolve the ridge on x = y, and keep the others steady."""
        mesh, fine = self._mesh, self._closures.fine
        comm, tolerance = fine.space.rows.comm, tolerances.field_tolerance(self._rtol)
        # A kink that is left inside a patch spoils its quadrature far more than its polynomial.
        breaks = comm.bcast(self._steadied(mesh.thinned(breaks, MODES - 1, tolerances.for_part(self._rtol))))
        # That solver goes by two top modes, which are several times the error of scattered ridges.
        lone = RidgeSolver(mesh, breaks, None, comm, MODES)
        return lone.solve(fine.log_w, fine.space.gauge, fine.ratio, 3 * tolerance).gauge.breaks

    def _steadied(self, breaks: Floats) -> Floats:
        """Jumps are collocated, which lets ripples grow unless cells are short enough for upwinding."""
        frame, gauge = self._mesh.first.frame, self._mesh.gauge(breaks)
        (effects, rates), x = frame.atoms, (breaks[1:] + breaks[:-1]) / 2
        origins = x[:, None] - effects
        inside = (origins > breaks[0]) & (origins < breaks[-1])
        gains = np.exp(np.where(inside, gauge(origins) - gauge(x)[:, None], -np.inf)) @ rates
        arrivals = (
            np.diff(breaks)
            * gains
            / (abs(frame.speed) + 1e-100)
            * (self._mesh.influence(x) > _LEAST_INFLUENCE)
        )
        return split(breaks, np.clip(np.ceil(arrivals / _JUMPS_IN_A_CELL), 1, _MOST_PIECES).astype(np.int64))

    def _chosen(self, breaks: Floats, entries: int) -> RidgeSet:
        """With many effects the ridges get lighter only slowly, and then a few do nearly as well."""
        first, span, rate = self._mesh.first, float(np.ptp(breaks)), self._closures.fine.coalescence_rate
        # A ridge has about a patch for each vertex, which is tied to itself, one upwind and a ridge or more.
        width, most = float(np.ptp(first.window)), max(entries // (3 * len(breaks) * MODES**2), 1)
        reach, grain = min(_REACH * width, span), _FINEST_GRAIN * self._rtol * width
        ranking = rank_ridges(first.frame, span, reach, rate, grain, most)
        many, few = (_within(ranking, breaks, each) for each in (entries, entries // _WORTH))
        return many if _WORTH * many.grain <= few.grain else few


def _within(ranking: Ranking, breaks: Floats, entries: int) -> RidgeSet:
    """The most ridges whose matrix has no more than these entries, but at least that on x = y."""

    def needed(count: int) -> int:
        chosen = ranking.heaviest(count)
        links = 2 + np.count_nonzero(chosen.neighbours >= 0, axis=(1, 2))
        return int(MODES**2 * links @ np.diff(RidgeMesh(breaks, chosen.distances).starts))

    return ranking.heaviest(max(bisect(range(1, len(ranking.distances) + 1), entries, key=needed), 1))
