"""The adaptive loop for the spectrum. Its mesh must resolve w, and hold and resolve every mode."""

from contextlib import suppress
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.meshes.grading import extended, split
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.degrees import Pair, refined, roughness
from tunedwaves.solvers.limits import most_line_unknowns
from tunedwaves.solvers.line.fixation import solve_fixation
from tunedwaves.solvers.line.result import FirstOrder, log_w_on
from tunedwaves.solvers.spectrum import slow_waves
from tunedwaves.solvers.spectrum.eigenvalues import Search
from tunedwaves.solvers.spectrum.mode_shapes import WINDOW_DEPTH, Candidate, ModeShapes, log_weight
from tunedwaves.solvers.spectrum.positive_mode import solve_positive_mode
from tunedwaves.solvers.spectrum.result import Modes
from tunedwaves.solvers.stopping import StoppingRule, too_many

# A mode that is barely bound shows only in a box this many times as long as the wave.
_LONG_BOX = 300.0
# Unknowns. If a slow wave needs more, its modes are too ill-conditioned for elements.
_WORTH_TRYING = 1000


def solve_spectrum(
    first: FirstOrder, order: int, count: int, rtol: float, comm: MPI.Comm, max_unknowns: int | None = None
) -> Modes:
    """Up to `count` modes. There are fewer if no more lie above the continuum, or with a `shortfall`."""
    if not slow_waves.is_slow(first.frame, order):
        return _by_elements(first, order, count, rtol, comm, max_unknowns)
    try:
        if slow_waves.has_few_classes(first):
            return slow_waves.solve_slow_spectrum(first, order, count, rtol, comm)
        if count == 1:
            return _slowest_alone(first, order, rtol, comm, max_unknowns)
        limit = max_unknowns or (_WORTH_TRYING if slow_waves.has_a_near_lattice(first) else None)
        return _by_elements(first, order, count, rtol, comm, limit)
    except ConvergenceError as error:
        if count == 1 and not slow_waves.has_few_classes(first):
            raise
        slowest = _slowest_alone(first, order, rtol, comm, max_unknowns)
        return replace(slowest, shortfall=str(error) if count > 1 else "")


def _slowest_alone(
    first: FirstOrder, order: int, rtol: float, comm: MPI.Comm, max_unknowns: int | None
) -> Modes:
    """Of a slow wave. Classes reach any speed, but off a lattice they misplace the effects."""
    if slow_waves.has_few_classes(first):
        return slow_waves.solve_slowest_mode(first, order, rtol, comm)
    if order > 1 and (max_unknowns or not slow_waves.is_beyond_elements(first)):
        with suppress(ConvergenceError):
            return solve_positive_mode(first, order, rtol, comm, max_unknowns)
    try:
        if slow_waves.has_a_near_lattice(first):
            return slow_waves.solve_slowest_mode(first, order, rtol, comm)
        return _by_elements(first, order, 1, rtol, comm, max_unknowns)
    except ConvergenceError as error:
        raise ConvergenceError(
            "this wave is too slow for a kernel that lies on no coarse lattice. Round the effects to "
            "multiples of one step and leave out any diffusion, or ask for a faster wave. "
            f"The last attempt: {error}"
        ) from None


def _by_elements(
    first: FirstOrder, order: int, count: int, rtol: float, comm: MPI.Comm, max_unknowns: int | None
) -> Modes:
    assert first.coarse is not None
    frame, degree, limit = (
        first.frame,
        first.log_w.degree,
        max_unknowns or most_line_unknowns(first.frame.jumps),
    )
    search = Search(frame, order, min(first.mean_w, abs(frame.lowest_symbol)))
    space, log_w = LineSpace(first.log_w.breaks, degree, comm), Pair(first.log_w, first.coarse.log_w)

    def solve_on(breaks: Floats) -> tuple[LineSpace, Pair[Piecewise]]:
        guess = log_w_on(frame, log_w.fine, breaks, degree)
        return solve_fixation(frame, guess, comm)

    rule = StoppingRule(lambda breaks: too_many((len(breaks) - 1) * (degree + 1), limit), patience=3)
    if rule.refuses(space.breaks):
        raise rule.failure(rtol, "no mode was sought")
    before, counted = np.inf, False
    while True:
        values, shapes = (
            search.slowest(space, log_w, count),
            ModeShapes(frame, order, space, log_w, first.window),
        )
        found = [
            shapes.candidate(Pair(complex(fine), complex(coarse)), slowest=index == 0)
            for index, (fine, coarse) in enumerate(zip(values.fine, values.coarse, strict=True))
        ]
        error = _relative_error(search, found)
        stalled = error > max(rtol, before / 3)
        breaks = _next_mesh(search, found, log_w.fine, error / rtol, rtol, stalled=stalled)
        if len(found) < count and (error <= rtol or len(breaks) == len(space.breaks)):
            if not counted:
                long_space, long_w = solve_on(_longer(breaks, _LONG_BOX, 3))
                count, counted = min(count, len(search.all_true_modes(long_space, long_w.fine))), True
            if len(found) < count:
                breaks = _longer(breaks, 1, 1.6)
        before = error
        if (breaks[0], breaks[-1]) != log_w.fine.ends:
            # Growing the box is progress, even while the error stands still.
            rule.restart()
            before = np.inf
        if rule.stops(before / rtol, space.breaks, breaks):
            break
        space, log_w = solve_on(breaks)
    unknowns = log_w.fine.coefficients.size
    if not error <= rtol or len(found) < count:
        state = f"{len(found)} of {count} modes were found, with a relative error of {error:.1e}"
        raise rule.failure(rtol, f"{state} on {unknowns} unknowns", " or fewer modes")
    coalescence = found[0].coalescence if found else (np.inf, 0.0)
    return Modes(
        tuple(each.mode for each in found), *coalescence, unknowns, search.oscillations.highest_frequency
    )


def _longer(breaks: Floats, lengths: float, growth: float) -> Floats:
    added = lengths * np.ptp(breaks)
    return extended(breaks, breaks[0] - added, breaks[-1] + added, growth)


def _relative_error(search: Search, found: list[Candidate]) -> float:
    if not found:
        return 0.0
    rates = np.array([abs(each.mode.eigenvalue.real) for each in found])
    if search.order == 1:
        # This eigenvalue is 0, so it is judged against the model's own rates.
        rates[0] = max(search.target, abs(search.frame.lowest_symbol), 1.0)
    time, time_error = found[0].coalescence
    return float(max((np.array([each.mode.error for each in found]) / rates).max(), time_error / time))


def _next_mesh(
    search: Search, found: list[Candidate], log_w: Piecewise, overshoot: float, rtol: float, *, stalled: bool
) -> Floats:
    if not found:
        return log_w.breaks
    of_modes = np.max([each.roughness for each in found], axis=0)
    marks = of_modes / min(rtol**0.4 / 4, 1e-2)
    ends = np.array([each.domain for each in found])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    if overshoot > 1 and (low, high) == log_w.ends:
        indicator = np.maximum(of_modes, roughness(log_w))
        marks = np.maximum(marks, indicator / indicator.max() * min(5 * overshoot, 1e3))
    if stalled:
        # The eigenproblem has another gauge than the modes, whose indicators can therefore miss its error.
        middles, fastest = (log_w.breaks[1:] + log_w.breaks[:-1]) / 2, found[-1].mode.eigenvalue.real
        weight = log_weight(search.frame, log_w(middles), middles, search.order, fastest)
        marks = np.maximum(marks, 2 * (weight > -30))
    breaks = refined(log_w.breaks, marks, log_w.degree)
    if wavenumber := search.oscillations.wavenumber_within(-found[-1].mode.eigenvalue.real):
        # A ripple that the mesh cannot carry would be damped by it, and so be missed.
        middles = (breaks[1:] + breaks[:-1]) / 2
        weight = log_weight(search.frame, log_w(middles), middles, search.order, 0.0)
        pieces = np.ceil((weight > -WINDOW_DEPTH) * np.diff(breaks) * wavenumber / log_w.degree)
        breaks = split(breaks, np.maximum(pieces, 1).astype(np.int64))
    return extended(breaks, low, high)
