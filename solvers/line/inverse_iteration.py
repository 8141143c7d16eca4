"""The solution of A f = λ f for a known λ, to the same relative accuracy in the bulk and at the tip."""

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.arrays import Floats, gauss, log_sum_exp
from tunedwaves.models.sketch import distant_peaks
from tunedwaves.solvers.degrees import drop_top_modes, top_modes
from tunedwaves.solvers.petsc import PetscScope, direct_solver, solve

_STEPS = 4
# Keeps the matrix from being exactly singular.
_OFFSET = 1e-11
_POINTS = 16


class InverseIteration:
    """For a real λ. The operator may change between calls, if its jumps do not."""

    def __init__(self, scope: PetscScope, operator: ForwardOperator, prefix: str) -> None:
        self._operator, self._matrix = operator, scope.own(operator.create_matrix())
        self._ksp = direct_solver(scope, operator.space.comm, self._matrix, prefix, small=True)

    def ratio(self, log_w: Piecewise, order: int, eigenvalue: float, *, coarse: bool = False) -> Piecewise:
        """The solution over exp(gauge), up to a factor."""
        space = self._operator.space
        mass = _mass(space)
        self._operator.assemble(self._matrix, log_w, order, eigenvalue + _offset(space))
        if coarse:
            drop_top_modes(space, self._matrix)
            mass[:, top_modes(space.degree)] = 0
        return Piecewise(space.breaks, _iterate(self._ksp, space, mass))

    def density(self, log_w: Piecewise, *, coarse: bool = False) -> Piecewise:
        """The ratio at order 1. Each distant well has an eigenvalue that rounding cannot tell from 0.

        So the line of descent is stopped in each well, which leaves a regular problem. The shares of the
        wells then follow from its chances to get from one to another, however small those are.
        """
        space, operator = self._operator.space, self._operator
        weights = log_w.at_gauss_points(_POINTS) + operator.gauge.at_gauss_points(_POINTS)
        if operator.frame.in_closed_form or len(wells := distant_peaks(weights.mean(axis=1))) < 2:
            return self.ratio(log_w, 1, 0.0, coarse=coarse)
        operator.assemble(self._matrix, log_w, 1)
        for row in np.intersect1d(wells, space.owned) * space.modes:
            self._matrix.setValue(row, row, -1.0, addv=True)
        self._matrix.assemble()
        if coarse:
            drop_top_modes(space, self._matrix)
        parts = np.zeros((len(wells), space.cell_count, space.modes))
        with PetscScope() as scope:
            for part, well in zip(parts, wells, strict=True):
                part[well, 0] = -1
                solve(
                    self._ksp,
                    scope.own(space.vector(part)),
                    found := scope.own(space.vector()),
                    "the density",
                )
                part[:] = space.share(found)
        levels = np.array([log_sum_exp(row, gauss(_POINTS)[1]) for row in weights[wells]])
        chances = np.abs(parts[:, wells, 0]) * np.exp(np.clip(levels - levels[:, None], -600, 600))
        shares = _stationary(chances) * np.exp(np.maximum(levels.min() - levels, -600))
        return Piecewise(space.breaks, np.tensordot(shares / shares.max(), parts, axes=1))

    def adjoint(self) -> Piecewise:
        """The left eigenvector of the last problem, times exp(gauge), up to a factor."""
        space = self._operator.space
        return Piecewise(space.breaks, _iterate(self._ksp, space, _mass(space), transposed=True))

    def correction(self, ratio: Piecewise, adjoint: Piecewise) -> float:
        """What the eigenvalue of the last problem lacked, by Rayleigh's quotient."""
        space = self._operator.space
        with PetscScope() as scope:
            vector, image = scope.own(space.vector(ratio.coefficients)), scope.own(space.vector())
            self._matrix.mult(vector, image)
            residual = np.vdot(adjoint.coefficients, space.share(image))
        return float(residual / np.vdot(adjoint.coefficients, _mass(space) * ratio.coefficients)) + _offset(
            space
        )


def _stationary(chances: Floats) -> Floats:
    """Of a chain from rows to columns, by Grassmann, Taksar and Heyman's method, which never subtracts."""
    chances, shares = chances + 1e-300, np.ones(len(chances))
    for last in range(len(chances) - 1, 0, -1):
        chances[:last, last] /= chances[last, :last].sum()
        chances[:last, :last] += np.outer(chances[:last, last], chances[last, :last])
    for last in range(1, len(chances)):
        shares[last] = shares[:last] @ chances[:last, last]
    return shares


def mode_ratio(
    operator: ForwardOperator, log_w: Piecewise, order: int, eigenvalue: complex, *, left: bool = False
) -> Piecewise:
    """The mode over exp(gauge), or the `left` one times it, up to a factor. It is complex if λ is."""
    space = operator.space
    mass = _mass(space)
    with PetscScope() as scope:
        matrix = scope.own(operator.create_matrix())
        operator.assemble(matrix, log_w, order, eigenvalue.real + _offset(space))
        if not eigenvalue.imag:
            ksp = direct_solver(scope, space.comm, matrix, "mode_", small=True)
            return Piecewise(space.breaks, _iterate(ksp, space, mass, transposed=left))
        doubled = _with_imaginary_diagonal(scope, matrix, -eigenvalue.imag * mass[space.owned].ravel())
        ksp = direct_solver(scope, space.comm, doubled, "mode_", small=False)
        parts = _iterate(ksp, space, np.repeat(mass, 2, axis=1), transposed=left)
        # The transpose of the real form is the conjugate transpose.
        return Piecewise(space.breaks, parts[:, ::2] + (-1j if left else 1j) * parts[:, 1::2])


def _offset(space: LineSpace) -> float:
    """Where costs set the units, the whole wave can be far smaller than 1."""
    return _OFFSET * min(float(np.ptp(space.breaks)), 1)


def _mass(space: LineSpace) -> Floats:
    """The diagonal of the mass matrix, which is all of it."""
    return space.cell_sizes[:, None].repeat(space.modes, axis=1)


def _iterate(ksp: PETSc.KSP, space: LineSpace, mass: Floats, *, transposed: bool = False) -> Floats:
    start = np.zeros_like(mass)
    start[:, 0] = 1
    with PetscScope() as scope:
        solution, source = map(scope.own, scope.own(ksp.getOperators()[0]).createVecs())
        weights = scope.own(source.duplicate())
        weights.array[:], solution.array[:] = mass[space.owned].ravel(), start[space.owned].ravel()
        for _ in range(_STEPS):
            source.pointwiseMult(weights, solution)
            source.scale(1 / (source.norm(PETSc.NormType.INFINITY) or 1))
            solve(ksp, source, solution, "inverse iteration", transposed=transposed)
        ratio = space.share(solution)
    return ratio / ratio[np.abs(ratio[:, 0]).argmax(), 0]


def _with_imaginary_diagonal(scope: PetscScope, matrix: PETSc.Mat, diagonal: Floats) -> PETSc.Mat:
    """matrix + i·diagonal for a real PETSc: each entry becomes a block of two by two."""
    starts, columns, values = scope.own(matrix.convert("aij", PETSc.Mat())).getValuesCSR()
    rows = np.repeat(np.arange(len(diagonal)), np.diff(starts))
    imaginary = np.where(rows + matrix.getOwnershipRange()[0] == columns, diagonal[rows], 0)
    blocks = np.stack([values, -imaginary, imaginary, values], axis=1)
    sizes = tuple(2 * size for size in matrix.getSizes()[0])
    doubled = scope.own(PETSc.Mat().createBAIJ((sizes, sizes), 2, csr=(starts, columns), comm=matrix.comm))
    rows = (rows + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
    if len(rows):
        doubled.setValuesBlockedRCV(rows[:, None], columns[:, None], blocks)
    doubled.assemble()
    return doubled
