"""Rough steady waves at the two ends of a problem in time, and the gauges that they suggest."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.meshes.grading import split
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.gauges import density_gauge
from tunedwaves.solvers.line.result import log_w_on
from tunedwaves.solvers.line.variants import solve_variant
from tunedwaves.solvers.time.mesh import has_wave, outlines_of
from tunedwaves.solvers.time.problem import Problem, Subpopulation

# Ranges of the logarithm of a tilted field.
_DEEP, _DEEPEST = 120.0, 680.0
# A patch wanders if it goes where the first ancestors have fallen by the exponential of this.
_WANDERING = 12.0


@dataclass(frozen=True)
class Ends:
    """ln w of each type that keeps up, at the end, and of the resident at the start."""

    problem: Problem
    final: dict[int, Piecewise]
    first: Piecewise | None

    @classmethod
    def of(cls, problem: Problem, cover: tuple[float, float], comm: MPI.Comm) -> "Ends":
        frames = {
            kind: problem.frame_for(kind, problem.final_parameters)
            for kind in range(len(problem.models))
            if problem.keeps_up(kind)
        }
        final = {kind: solve_variant(frame, cover, 1e-3, comm).fine for kind, frame in frames.items()}
        if all(subpopulation.profile is not None for subpopulation in problem.subpopulations):
            return cls(problem, final, None)
        frame = problem.first_frame
        return cls(
            problem, final, final[0] if frame == frames[0] else solve_variant(frame, cover, 1e-3, comm).fine
        )

    def gauge(self, subpopulation: Subpopulation, breaks: Floats, degree: int) -> Piecewise:
        return self._gauge_and_falls(subpopulation, breaks, degree)[0]

    def fitted(self, breaks: Floats, degree: int, largest_fall: float) -> Floats:
        """The same mesh, cut where the gauges leave the polynomials too steep an exponential to follow."""
        falls = np.max(
            [self._gauge_and_falls(each, breaks, degree)[1] for each in self.problem.subpopulations], axis=0
        )
        return split(breaks, np.maximum(np.ceil(falls / largest_fall), 1).astype(np.int64))

    @cached_property
    def _wanders(self) -> bool:
        """Whether a patch moves so far that the steady shape at the start no longer suits the field."""
        problem = self.problem
        if problem.habitat is None or not problem.final_frame.growth._has_maximum:
            return False
        first, *others = outlines_of(problem, 0)
        tips = np.array([each.tip for each in (first, *others)])
        return bool(np.ptp(first.log_w(tips) + first.log_density(tips)) > _WANDERING)

    def _steady_wave(self, kind: int) -> tuple[Frame, Piecewise]:
        if kind == 0 and self.first is not None:
            return self.problem.first_frame, self.first
        return self.problem.frame_for(kind, self.problem.final_parameters), self.final[kind]

    def _gauge_and_falls(
        self, subpopulation: Subpopulation, breaks: Floats, degree: int
    ) -> tuple[Piecewise, Floats]:
        """The steady shape suits a field that stays close to it.

        One that does not, such as a user's start or the ridge ahead of the tip, is weighed by w where
        ancestors are rare. The gauge is then tilted, so that weight and field each take half the fall.
        """
        problem = self.problem
        has_own = has_wave(problem, subpopulation.kind, problem.final_parameters)
        frame, rough = self._steady_wave(subpopulation.kind if has_own else 0)
        log_w = log_w_on(frame, rough, breaks, degree)
        slope = density_gauge(frame, log_w).with_degree(degree).derivative().coefficients
        ancestry = slope + log_w.derivative().coefficients
        if subpopulation.kind in self.final and not has_own:
            # A type that outruns the frame leaves the resident's bulk for ever, and has no tail to follow.
            slope, tilts = slope * (slope[:, :1] > 0), np.zeros(len(slope))
        elif subpopulation.profile is not None or not has_own or self._wanders:
            tilts = np.full(len(slope), 0.5)
        else:
            tilts = 0.5 * problem.paired * np.logical_and.accumulate(ancestry[::-1, 0] < 0)[::-1]
        gauge = Piecewise(breaks, (slope - tilts[:, None] * ancestry)[:, :-1]).antiderivative()
        gauge = gauge.rescaled(offset=-(gauge.coefficients[:, 0] + log_w.coefficients[:, 0]).max())
        steepness = tilts * np.abs(ancestry[:, 0])
        if self._wanders:
            # Wherever the patch is by then, the field is as steep as it is around the first.
            near = gauge.coefficients[:, 0] + log_w.coefficients[:, 0] > -2 * _WANDERING
            steepness = np.minimum(steepness, steepness[near].max())
        elif tilts.all():
            depth = np.ptp(gauge.coefficients[:, 0] + log_w.coefficients[:, 0])
            if depth > _DEEPEST / (1 + problem.paired):
                raise InputError(
                    "this wave is too large to follow from a density of your own in double precision, and no "
                    "option lifts this limit; start from the steady wave, or lower the speed"
                )
            if depth > _DEEP:
                # Ripples fall by a factor of 40 from cell to cell, and neither weight may rise faster.
                steepness = 1.6 * np.maximum(steepness, np.abs(gauge.derivative().coefficients[:, 0]))
        if problem.paired:
            # Behind the bulk too, the ridge outweighs the rest of C where individuals are few.
            sparse = (np.minimum(gauge(breaks[1:]), gauge(breaks[:-1])) < 4) & (tilts == 0)
            binned = (breaks[1:] > problem.bins[0] - 1) & (breaks[:-1] < problem.bins[-1])
            steepness = np.maximum(steepness, sparse * np.where(binned, 2, 0.4) * np.abs(slope[:, 0]))
        return gauge, steepness * np.diff(breaks)
