"""Order 2 at two degrees on one mesh: the numbers, their errors, and the cells that cause them."""

from dataclasses import replace
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.fem.pair.transport import local_factors
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.degrees import Pair, roughness, top_modes
from tunedwaves.solvers.moments import LEAST_CV2, felt_defect, has_valley, unsettled_shares
from tunedwaves.solvers.pair.closure import Closure
from tunedwaves.solvers.pair.limits import unknown_count
from tunedwaves.solvers.pair.mesh import PairMesh
from tunedwaves.solvers.pair.parts import Parts, spread_of
from tunedwaves.solvers.pair.result import PairMoments
from tunedwaves.solvers.pair.ridges import RidgeSolver
from tunedwaves.solvers.pair.scattered_parts import BLUR, ScatteredParts
from tunedwaves.solvers.tolerances import field_tolerance

# Ridges that are blurred err where they cross an edge of the size that is narrower than this.
_SHARP_EDGE = 0.1
# What rounding leaves after all the doublings.
_ROUNDING = 1e-12


class PairErrors:
    """The lower degree is solved from the coarser w, so that the difference covers both errors."""

    def __init__(
        self, mesh: PairMesh, breaks: Floats, degree: int, rtol: float, comm: MPI.Comm, *, fields: bool
    ) -> None:
        self._fields = fields
        self._mesh, self.breaks, self._rtol, first = mesh, breaks, rtol, mesh.first
        self._space = LineSpace(breaks, degree, comm)
        self._gauge = mesh.gauge(breaks)
        operator = ForwardOperator(self._space, first.frame, self._gauge)
        self._tolerance = tolerances.for_algebra(max(rtol, 1e-10))
        guess = Piecewise.project(np.ones_like, breaks, top_modes(degree).start - 1)
        coarse = Closure(operator, (first.coarse or first).log_w, guess, self._tolerance)
        guess = coarse.ratio.with_degree(degree)
        if has_valley(first.log_w):
            # A residual cannot show that the shares of the blocks are unsettled, but another start does.
            guess.coefficients[:] *= np.linspace(0.5, 1.5, len(breaks) - 1)[:, None]
        self._closures = Pair(Closure(operator, first.log_w, guess, self._tolerance), coarse)
        self.unknowns = unknown_count(self._closures.fine.ratio.coefficients.size)
        straight = not (first.frame.diffusion or local_factors(first.frame))
        solver = RidgeSolver.of(mesh, breaks, comm) if straight else None
        self._scattered = solver is not None and solver.lattice is None and len(first.frame.atoms[0]) > 0
        self._parts = Pair(
            *(
                Parts(first.frame, each, None if self._scattered else solver, field_tolerance(rtol))
                for each in (self._closures.fine, coarse)
            )
        )
        self._cv2 = Pair(self._parts.fine.size_moment() - 1, self._parts.coarse.size_moment() - 1)
        sharp = first.frame.growth._transition_width < _SHARP_EDGE
        self._blurred = sharp and (self._scattered or not (straight or first.frame.diffusion))

    def _over_shape(self, closure: Closure, x: Floats) -> Floats:
        """The mean density over c₁."""
        first, x = self._mesh.first, np.clip(x, *self._gauge.ends)
        return np.exp(np.clip(self._gauge(x) - first.gauge(x), -600, 600)) * closure.ratio(x) / first.ratio(x)

    @cached_property
    def _density_errors(self) -> Floats:
        """By cell, on the window."""
        fine, coarse = (
            each.ratio(each.space.points) for each in (self._closures.fine, self._closures.coarse)
        )
        x, (low, high) = self._closures.fine.space.points, self._mesh.first.window
        inside = (x >= low) & (x <= high)
        return np.minimum(inside * np.abs(fine - coarse) / np.maximum(fine, 1e-300), 1).max(axis=1)

    @cached_property
    def errors(self) -> dict[str, float]:
        return self._errors((BLUR if self._blurred else 2) * abs(self._cv2.fine - self._cv2.coarse))

    def _errors(self, of_cv2: float) -> dict[str, float]:
        fine, coarse = self._closures.fine, self._closures.coarse
        gap = abs(fine.log_mean_size - coarse.log_mean_size)
        # Each number guards the other against two degrees that agree on it by chance.
        shared = self._mesh.truncation(self.breaks) + 10 * self._tolerance + _ROUNDING
        shared += felt_defect(float(fine.defect), self._cv2.fine, self._cv2.coarse)
        shared += unsettled_shares(
            self._mesh.first, *(partial(self._over_shape, each) for each in (fine, coarse))
        )
        first = self._mesh.first.errors
        errors = {
            "log_mean_size": max(2 * gap + shared, first["log_size"]),
            "size_cv2": of_cv2 + (shared + gap) * (1 + abs(self._cv2.fine)) - min(self._cv2.fine, 0),
            "log_density": float(self._density_errors.max()) + first["log_shape"],
        }
        return {name: float(error) for name, error in errors.items()}

    @property
    def excess(self) -> tuple[float, float]:
        """How many times too large the errors of the numbers, and of the mean density, are."""
        # What the algebra leaves is no reason to refine.
        cv2 = (self.errors["size_cv2"] - 10 * self._tolerance) / max(self._cv2.fine, LEAST_CV2)
        # No mesh that can be afforded cures a blur. The result takes the heavy ridges out of it.
        numbers = max(self.errors["log_mean_size"], 0 if self._blurred else cv2) / self._rtol
        return numbers, self._fields * 1.1 * self._density_errors.max() / field_tolerance(self._rtol)

    def marks(self) -> Floats:
        """How many times too large each cell's indicator is."""
        fine = self._closures.fine
        of_ancestry, of_size = fine.roughness()
        least = np.abs(fine.ratio(fine.space.points)).min(axis=1)
        of_density = np.maximum(np.minimum(roughness(fine.ratio) / (least + 1e-300), 1), of_ancestry)
        x = fine.space.points
        weights = np.exp(self._mesh.importance(x)).max(axis=1), self._mesh.influence(x).max(axis=1)
        marks = np.zeros(len(of_size))
        indicators = (
            np.maximum(of_size * (not self._blurred), weights[0] * of_density),
            weights[1] * of_density,
        )
        for indicator, excess in zip(indicators, self.excess, strict=True):
            if excess > 1:
                marks = np.maximum(marks, min(5 * excess, 100) * indicator / indicator.max())
        return marks

    def result(self, start: Floats, entries: int) -> PairMoments:
        """Scattered ridges are solved for on the mesh `start`, with about these `entries` in their matrix."""
        fine, first = self._closures.fine, self._mesh.first

        window = max(first.window[0], float(self.breaks[0])), min(first.window[1], float(self.breaks[-1]))
        moments = PairMoments(
            fine.log_mean_size,
            max(self._cv2.fine, 0.0),
            None,
            self.errors,
            self.unknowns,
            self.breaks,
            window,
            Piecewise.project(
                lambda x: np.log(np.abs(self._over_shape(fine, x)) + 1e-300),
                self.breaks,
                self._space.degree + 4,
            ),
            density_errors=self._density_errors,
        )
        if self._scattered and (self._blurred or self._fields):
            parts = ScatteredParts(self._mesh, self._closures, start, self._rtol, entries)
            if self._blurred:
                moment, error = parts.size_moment()
                moments = replace(moments, size_cv2=moment - 1, errors=self._errors(error))
            return parts.added_to(moments) if self._fields else moments
        if not self._fields:
            return moments
        spread, subtracted = spread_of(self._parts, window)
        solver, ridges = self._parts.fine.ridge_solver, self._parts.fine.ridges
        spacing = solver.lattice.spacing if solver and solver.lattice else None
        return replace(
            moments,
            lattice_spacing=spacing,
            ridges=ridges.finished() if ridges else None,
            spread=spread,
            subtracted=subtracted,
            defect=float(fine.defect),
        )
