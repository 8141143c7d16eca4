"""The slowest mode alone, by inverse iteration in a gauge that follows it. It is for order 2 and above.

In the saddle's gauge the eigenvalues of a slow wave are ill-conditioned, and crowd together. But the slowest
mode is positive, so its logarithm can be the gauge, and λ₀ = −1/τ_c needs no search.
"""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.meshes.grading import extended, split_into
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.degrees import Pair, refined, roughness
from tunedwaves.solvers.line.fixation import solve_fixation
from tunedwaves.solvers.line.gauges import improved_gauge
from tunedwaves.solvers.line.inverse_iteration import InverseIteration
from tunedwaves.solvers.line.result import FirstOrder, log_w_on
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.spectrum.elements import holding
from tunedwaves.solvers.spectrum.mode_shapes import coalescence_time, with_unit_peak
from tunedwaves.solvers.spectrum.result import Eigenmode, Modes, Wanted
from tunedwaves.solvers.stopping import Round, StoppingRule, adapt, too_many

# Each shift is the last estimate of the eigenvalue, so that few are needed once the mesh is fine enough.
_MOST_SHIFTS, _SETTLED = 8, 1e-11
# While the gauge is far off, the estimates can agree to a few digits by chance. More unknowns seldom help it.
_CONVINCING, _MOST_UNKNOWNS = 1e-6, 2500
# Samples of a cell, for the size of a field there.
_POINTS = 8
# As shares of the mesh: the stretch at an end whose weight counts as error, and what is then added there.
_END, _EXTENSION = 0.01, 0.15


@dataclass(frozen=True)
class _OnMesh:
    """The `ratio` to the gauge, an `indicator` of the error for each cell, and the weight near either end."""

    eigenvalue: float
    error: float
    ratio: Piecewise
    indicator: Floats
    margins: Floats


def _solve_on(operator: ForwardOperator, log_w: Pair[Piecewise], order: int, shift: float) -> _OnMesh:
    """The identity leads to the positive mode, and then checks Rayleigh's quotient."""
    gauge, sizes = operator.gauge, operator.space.cell_sizes
    with PetscScope() as scope:
        iteration = InverseIteration(scope, operator, "mode_")
        for _ in range(_MOST_SHIFTS):
            ratio, before = iteration.ratio(log_w.fine, order, shift), shift
            shift = -1 / abs(coalescence_time(log_w.fine, gauge, ratio, order))
            if abs(shift - before) < -_SETTLED * shift:
                break
        adjoint = iteration.adjoint()
        fine = before + iteration.correction(ratio, adjoint)
        lower = iteration.ratio(log_w.coarse, order, fine, coarse=True)
        coarse = fine + iteration.correction(lower, iteration.adjoint())
    # Each cell's share in the eigenvalue, and in the identity.
    norms = [np.linalg.norm(each.coefficients, axis=1) + 1e-300 for each in (ratio, adjoint)]
    logs = (gauge.at_gauss_points(_POINTS) + log_w.fine.at_gauss_points(_POINTS)).max(axis=1)
    parts = norms[0] * sizes * np.array([norms[1], np.exp(logs - logs.max())])
    shares = (parts / parts.sum(axis=1, keepdims=True)).max(axis=0)
    rough = roughness(ratio) / norms[0] + roughness(adjoint) / norms[1] + roughness(log_w.fine)
    breaks, stretch = operator.space.breaks, _END * np.ptp(operator.space.breaks)
    margins = np.array(
        [shares[breaks[:-1] < breaks[0] + stretch].sum(), shares[breaks[1:] > breaks[-1] - stretch].sum()]
    )
    error = 2 * abs(fine - coarse) + abs(fine - shift) - shift * (_SETTLED + 10 * margins.sum())
    return _OnMesh(fine if fine < 0 else shift, float(error), ratio, np.sqrt(shares) * rough, margins)


def solve_positive_mode(first: FirstOrder, wanted: Wanted, comm: MPI.Comm) -> Modes:
    """It starts from the density of order 1, on that mesh."""
    frame, degree, order, mesh = first.frame, first.log_w.degree, wanted.order, wanted.mesh
    aim, limit = (
        min(wanted.rtol, _CONVINCING),
        mesh.max_unknowns or max(_MOST_UNKNOWNS, 3 * mesh.min_unknowns),
    )
    rule = StoppingRule(lambda breaks: too_many((len(breaks) - 1) * (degree + 1), limit), gain=1, patience=6)
    known, gauge, ratio, shift = first.log_w, first.gauge, first.ratio, 0.0

    def solve(breaks: Floats) -> Round[_OnMesh]:
        nonlocal known, gauge, ratio, shift
        space, log_w = solve_fixation(frame, log_w_on(frame, known, breaks, degree), comm)
        gauge = improved_gauge(Piecewise.project(gauge, space.breaks, 2), gauge, ratio)
        found = _solve_on(ForwardOperator(space, frame, gauge), log_w, order, shift)
        known, ratio, error = log_w.fine, found.ratio, -found.error / found.eigenvalue
        shift = found.eigenvalue if error < 0.1 else 0.0
        finer = refined(space.breaks, 30 * found.indicator / found.indicator.max(), degree)
        behind, ahead = _EXTENSION * np.ptp(finer) * (found.margins > 0.01 * aim)
        return Round(found, error / aim, lambda: extended(finer, finer[0] - behind, finer[-1] + ahead))

    breaks = holding(frame, known.breaks, np.array(mesh.window or ()))
    best = adapt(solve, split_into(breaks, max(-(-mesh.min_unknowns // (degree + 1)), len(breaks) - 1)), rule)
    found, unknowns = best.answer, ratio.coefficients.size
    if not best.excess <= 1:
        raise rule.failure(wanted.rtol, f"the slowest mode has not settled on {unknowns} unknowns")
    low, high = known.breaks[[1, -2]].tolist()
    mode = Eigenmode(frame, order, complex(found.eigenvalue), found.error, gauge, ratio, (low, high))
    time = -1 / found.eigenvalue
    return Modes(
        (with_unit_peak(mode),), time, time**2 * found.error, unknowns, known, math.inf, rough_troughs=True
    )
