"""The true error of uniform and of adaptive meshes, measured against a finer solution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from tunedwaves.meshes.grading import graded
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.adaptive import solve_on_mesh
from tunedwaves.solvers.line.fixation import solve_fixation
from tunedwaves.solvers.line.result import FirstOrder, log_w_on
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.spectrum.eigenvalues import Search
from tunedwaves.solvers.spectrum.elements import solve_by_elements
from tunedwaves.solvers.spectrum.result import Wanted
from tunedwaves.solvers.spectrum.slow_waves import has_long_steps, is_slow
from tunedwaves.solvers.steady.orders import solve_steady
from tunedwaves.solvers.steady.result import Steady
from tunedwaves.solvers.tolerances import for_part

# From one uniform mesh to the next, the unknowns grow by this factor.
_GROWTH = 1.6


@dataclass(frozen=True)
class Sample:
    """The `numbers` that one mesh gave, and their estimated `errors`."""

    first: FirstOrder
    breaks: Floats
    unknowns: int
    numbers: NDArray[Any]
    errors: Floats


@dataclass(frozen=True)
class MeshStudy(ABC):
    """Every method is collective. A series ends at the reference's own error, or at the `budget`."""

    frame: Frame
    order: int
    rtol: float
    max_unknowns: int | None
    comm: MPI.Comm

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    @abstractmethod
    def _scales(self) -> Floats:
        """What the errors of the numbers are relative to."""

    @abstractmethod
    def _solve(self, rtol: float, options: MeshOptions) -> Sample: ...

    @abstractmethod
    def _on(self, breaks: Floats, degree: int) -> Sample: ...

    @cached_property
    def reference(self) -> Sample:
        return self._solve(for_part(self.rtol), MeshOptions())

    @cached_property
    def floor(self) -> float:
        """The estimated error of the reference."""
        return float((self.reference.errors / self._scales).max())

    @property
    def budget(self) -> int:
        if self.dimension > 1:
            return self.max_unknowns or max(self.reference.unknowns, 20_000)
        return self.max_unknowns or (2 if self.frame.jumps else 10) * max(self.reference.unknowns, 500)

    def error(self, sample: Sample) -> float:
        """The largest relative error among the numbers."""
        if len(sample.numbers) != len(self._scales):
            return math.inf
        return float((np.abs(sample.numbers - self.reference.numbers) / self._scales).max())

    def adaptive(self, degree: int) -> Iterator[Sample]:
        """The solver's own meshes, for ever smaller tolerances."""
        unknowns = 0
        for rtol in np.geomspace(0.1, self.rtol, 1 + math.ceil(math.log10(0.1 / self.rtol) - 1e-9)).tolist():
            try:
                sample = self._solve(rtol, MeshOptions(degree=degree, max_unknowns=self.budget))
            except (ConvergenceError, InputError):
                return
            if sample.unknowns > self.budget:
                return
            if sample.unknowns != unknowns and math.isfinite(self.error(sample)):
                unknowns = sample.unknowns
                yield sample
            if self.error(sample) <= self.floor:
                return

    def uniform(self, degree: int) -> Iterator[Sample]:
        """On the reference's domain. Meshes that are too coarse to have a solution are left out."""
        root = 1 / self.dimension
        finest = (self.budget * math.factorial(self.dimension)) ** root / (degree + 1)
        for cells in np.unique((finest / _GROWTH ** (root * np.arange(10 - 2 * self.dimension))).astype(int)):
            sample = self.on_equal_cells(cells, degree) if cells >= 4 else None
            if sample is not None:
                yield sample
                if self.error(sample) <= self.floor:
                    return

    def on_equal_cells(self, cells: int, degree: int) -> Sample | None:
        ends = self.reference.breaks[[0, -1]]
        # Without a vertex at each kink, no degree would converge at its own rate.
        breaks = graded(ends, np.full(2, np.ptp(ends) / cells), self.frame.kinks)
        try:
            with np.errstate(all="ignore"):
                sample = self._on(breaks, degree)
        except ConvergenceError:
            return None
        return sample if math.isfinite(self.error(sample)) else None


class SizeStudy(MeshStudy):
    """The numbers are ln of the mean size, and at order 2 the size's CV²."""

    @property
    def dimension(self) -> int:
        return self.order

    @property
    def _scales(self) -> Floats:
        return np.append(1, self.reference.numbers[1:])

    def _solve(self, rtol: float, options: MeshOptions) -> Sample:
        return _sizes(solve_steady(self.frame, self.order, rtol, self.comm, options, fields=False))

    def _on(self, breaks: Floats, degree: int) -> Sample:
        if self.order == 1:
            return _sizes(Steady(solve_on_mesh(self.reference.first, breaks, degree, self.comm), 1))
        return self._solve(for_part(self.rtol), MeshOptions(degree=degree, mesh=breaks))


def _sizes(steady: Steady) -> Sample:
    numbers, breaks = [(steady.log_mean_size, steady.log_size_error)], steady.first.log_w.breaks
    if (moments := steady.moments) is not None:
        numbers, breaks = [*numbers, (moments.size_cv2, moments.errors["size_cv2"])], moments.breaks
    return Sample(steady.first, breaks, steady.unknowns, *np.transpose(numbers))


@dataclass(frozen=True)
class SpectrumStudy(MeshStudy):
    """The numbers are the `count` slowest eigenvalues."""

    count: int

    @property
    def dimension(self) -> int:
        return 1

    @property
    def _scales(self) -> Floats:
        """At order 1 the first is 0, and is judged against the model's own rate."""
        rates = np.abs(self.reference.numbers.real)
        return np.append(1, rates[1:]) if self.order == 1 else rates

    def _solve(self, rtol: float, options: MeshOptions) -> Sample:
        first = solve_steady(self.frame, 1, rtol, self.comm, options).first
        if is_slow(self.frame, self.order) and has_long_steps(first):
            raise InputError(
                "this wave is so slow that its spectrum is not solved on one mesh; ask for a faster wave, or "
                "leave out count"
            )
        found = solve_by_elements(first, Wanted(self.order, self.count, rtol, options), self.comm)
        if not found.modes:
            raise InputError("this wave has no mode above its continuum; leave out count")
        values, errors = np.array([(mode.eigenvalue, mode.error) for mode in found.modes]).T
        return Sample(first, found.log_w.breaks, found.unknowns, values, errors.real)

    def _on(self, breaks: Floats, degree: int) -> Sample:
        first = self.reference.first
        guess = log_w_on(self.frame, first.log_w, breaks, degree)
        space, log_w = solve_fixation(self.frame, guess, self.comm, may_refine=False)
        values = Search.of(first, self.order, self.rtol).slowest(space, log_w, len(self._scales))
        return Sample(
            first, breaks, guess.coefficients.size, values.fine, np.abs(values.fine - values.coarse)
        )
