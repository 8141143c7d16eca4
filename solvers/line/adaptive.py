"""The adaptive loop for w and the order-1 density: solve, estimate, mark, refine."""

from dataclasses import replace
from typing import Protocol

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.meshes.grading import extended, split
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, Pair, refined
from tunedwaves.solvers.limits import most_line_unknowns
from tunedwaves.solvers.line.coverage import Coverage, Extent
from tunedwaves.solvers.line.errors import DEEP, SHALLOW, FirstOrderErrors, end_depth
from tunedwaves.solvers.line.on_mesh import WaveOnMesh
from tunedwaves.solvers.line.outline import Outline
from tunedwaves.solvers.line.pin import Pin
from tunedwaves.solvers.line.result import FirstOrder, log_w_on, projected_log_w
from tunedwaves.solvers.line.sketched import resolving
from tunedwaves.solvers.line.wkb import wkb_wave
from tunedwaves.solvers.mesh_options import AUTOMATIC, MeshOptions
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.stopping import Round, StoppingRule, adapt, too_many

# With jumps, the window is made shallow if a deep one would take more unknowns than this.
_DEEP_BUDGET = 1200


class Tuning(Protocol):
    """Makes a parameter an unknown, which is settled on each mesh before its error is estimated."""

    @property
    def pin(self) -> Pin | None: ...

    def tune(self, mesh: WaveOnMesh) -> None: ...

    def gives_up(self, wave: FirstOrder, error: float) -> bool:
        """Whether a wave with this error in ln N is so far off that a finer mesh would tell no more."""


def _solve_on(
    frame: Frame,
    guess: Piecewise,
    comm: MPI.Comm,
    earlier: FirstOrder | None,
    tilt: float,
    tuning: Tuning | None = None,
    *,
    may_refine: bool,
) -> Pair[FirstOrder]:
    with PetscScope() as scope:
        pin = tuning.pin if tuning else None
        mesh = WaveOnMesh(scope, frame, guess, comm, earlier, tilt, may_refine=may_refine, pin=pin)
        if tuning is not None:
            tuning.tune(mesh)
        return mesh.pair()


def _is_similar(known: FirstOrder, frame: Frame) -> bool:
    """Whether the tip will have moved by less than its width, and the wave kept its scales."""
    other = known.frame
    if not frame.in_closed_form:
        return other == frame
    if other.growth != frame.growth or (frame.growth._edges and other.jumps != frame.jumps):
        return False
    scales = [(each.saddle, each.lowest_symbol, each.speed) for each in (other, frame)]
    shift = abs(other.lowest_symbol - frame.lowest_symbol)
    return shift < 0.5 * known.mean_w and np.allclose(scales[0], scales[1], rtol=0.1, atol=0)


def first_mesh(wkb: Outline, rtol: float, degree: int, domain: tuple[float, float] | None = None) -> Floats:
    """A mesh that is often fine enough at once, since a round of refinement costs more than a few cells."""
    breaks = wkb.breaks(min(1.05 * rtol ** (-0.55 / max(degree, 5)), 3.5), domain)
    return resolving(wkb.frame, breaks, degree, rtol)


def solve_first_order(
    frame: Frame,
    rtol: float,
    comm: MPI.Comm,
    options: MeshOptions = AUTOMATIC,
    *,
    depth: float = DEEP,
    aim: float | None = None,
    start: FirstOrder | None = None,
    coverage: Coverage = Coverage.WHOLE,
    tuning: Tuning | None = None,
) -> FirstOrder:
    """Refine until the estimates meet `rtol`, and on towards the smaller `aim` for as long as that helps.

    A given `domain` is kept, and its truncation is not counted. The window reaches to `depth`, and over
    any that was asked for. `start` solves another problem, and serves as a guess if that is similar enough.
    Only ln N must meet `rtol`: the caller checks the fields. With `tuning`, the frame is only a start.
    """
    degree, domain, cover = options.degree or DEFAULT_DEGREE, options.domain, options.window
    aim, limit = aim or rtol, options.max_unknowns or most_line_unknowns(frame.jumps)
    extent = Extent.of(frame, coverage)
    suits = start is not None and bool(start.tilt) == bool(extent.tilt) and _is_similar(start, frame)
    earlier = start if suits else None
    guess = _first_guess(
        wkb_wave(frame, end_depth(depth, aim) + 8, extent), earlier, aim, degree, domain, cover
    )
    if guess.coefficients.size > limit:
        raise InputError(
            f"this wave needs {guess.coefficients.size} unknowns or more, and the limit is {limit}; "
            "max_unknowns lifts it"
        )
    # Rounds on a line are cheap, so that any gain is worth another.
    rule = StoppingRule(lambda breaks: too_many((len(breaks) - 1) * (degree + 1), limit), gain=1)
    pinned = bool(tuning and tuning.pin)
    latest: FirstOrder | None = None

    def solve(breaks: Floats) -> Round[FirstOrderErrors | FirstOrder]:
        nonlocal depth, latest
        if latest is None:
            pair = _solve_on(frame, guess, comm, earlier, extent.tilt, tuning, may_refine=True)
        else:
            known = log_w_on(latest.frame, latest.log_w, breaks, degree)
            pair = _solve_on(latest.frame, known, comm, latest, extent.tilt, tuning, may_refine=True)
        latest, estimate = pair.fine, FirstOrderErrors(pair, depth, cover, domain is not None, extent, pinned)
        if tuning is not None and tuning.gives_up(latest, estimate.errors["log_size"]):
            return Round(estimate.result(), 0, lambda: breaks, rank=(0, False))
        finer = _next_breaks(estimate, aim)
        if frame.jumps and depth > SHALLOW and len(finer) * (degree + 1) > _DEEP_BUDGET:
            # Slow waves of rare mutations have fine detail all through their tails, which no number needs.
            rule.restart()
            estimate = replace(estimate, depth=(depth := SHALLOW))
            if not np.array_equal(finer := _next_breaks(estimate, aim), latest.log_w.breaks):
                finer = estimate.trimmed(finer, aim)
        # A mesh that is too short is not done, whatever its error.
        excess = max(
            *estimate.overshoot(aim).values(), 1.001 * (not np.array_equal(finer, latest.log_w.breaks))
        )
        return Round(estimate, excess, lambda: finer, rank=(depth, not estimate.errors["log_size"] <= rtol))

    estimate = adapt(solve, guess.breaks, rule).answer
    if isinstance(estimate, FirstOrder):
        return estimate
    if not (error := estimate.errors["log_size"]) <= rtol:
        unknowns = estimate.pair.fine.unknowns
        raise rule.failure(rtol, f"the error of the mean size is {error:.1e} with {unknowns} unknowns")
    fine = estimate.pair.fine
    if (pieces := -(-options.min_unknowns // fine.unknowns)) > 1:
        breaks = split(fine.log_w.breaks, np.full(len(fine.log_w.coefficients), pieces))
        guess = Piecewise.project(fine.log_w, breaks, degree)
        pair = _solve_on(
            fine.frame, guess, comm, fine, fine.tilt, tuning if pinned else None, may_refine=False
        )
        estimate = replace(estimate, pair=pair)
    return estimate.result()


def _next_breaks(estimate: FirstOrderErrors, rtol: float) -> Floats:
    log_w = estimate.pair.fine.log_w
    breaks = extended(
        refined(log_w.breaks, estimate.marks(rtol), log_w.degree), *estimate.needed_domain(rtol)
    )
    if (breaks[0], breaks[-1]) == log_w.ends:
        return breaks
    return resolving(estimate.pair.fine.frame, breaks, log_w.degree, rtol)


def _first_guess(
    wkb: Outline,
    similar: FirstOrder | None,
    rtol: float,
    degree: int,
    domain: tuple[float, float] | None,
    cover: tuple[float, float] | None,
) -> Piecewise:
    breaks = first_mesh(wkb, rtol, degree, domain)
    if cover is not None and domain is None:
        breaks = extended(breaks, cover[0] - 5 * wkb.tip_width, cover[1] + 5 * wkb.tip_width)
        breaks = resolving(wkb.frame, breaks, degree, rtol)
    if similar is None:
        return projected_log_w(wkb.log_w, breaks, degree)
    known = similar.log_w.breaks
    # A mesh that was refined has learnt where the detail is.
    if domain is None and cover is None and len(known) > 0.9 * len(breaks) and similar.log_w.degree == degree:
        breaks = known
    return log_w_on(similar.frame, similar.log_w, breaks, degree)


def solve_on_mesh(known: FirstOrder, breaks: Floats, degree: int, comm: MPI.Comm) -> FirstOrder:
    """The solution on a given mesh, from a `known` one. Its truncation is not counted."""
    guess = log_w_on(known.frame, known.log_w, breaks, degree)
    return FirstOrderErrors(
        _solve_on(known.frame, guess, comm, known, known.tilt, may_refine=False),
        DEEP,
        None,
        True,
        Extent.of(known.frame, Coverage.BULK if known.tilt else Coverage.WHOLE),
    ).result()
