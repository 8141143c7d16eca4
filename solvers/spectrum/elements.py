"""The spectrum on finite elements. Its mesh must resolve w, and hold and resolve every mode."""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.meshes.grading import extended, split
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.sketch import sketch_of
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, Pair, refined, roughness
from tunedwaves.solvers.limits import is_at_edge, most_line_unknowns
from tunedwaves.solvers.line.fixation import FixationSolver
from tunedwaves.solvers.line.pin import Pin
from tunedwaves.solvers.line.result import FirstOrder, log_w_on
from tunedwaves.solvers.line.sketched import resolving
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.spectrum.eigenvalues import Search
from tunedwaves.solvers.spectrum.mode_shapes import (
    ROUGH,
    WINDOW_DEPTH,
    Candidate,
    ModeShapes,
    envelope_of,
    shape_tolerance,
    with_unit_peak,
)
from tunedwaves.solvers.spectrum.result import Modes, Wanted
from tunedwaves.solvers.stopping import Round, StoppingRule, adapt, too_many

# A mode that is barely bound shows only in a box this many times as long as the wave.
_LONG_BOX = 300.0
# A rate below this share of the model's own, as of hops between patches, need only be right to its rounding.
_NEAR_ZERO = 1e-2
# The room beyond a place that a mesh must hold, as a share of its distance from the other end.
_MARGIN = 0.1
# The rtol to which new cells hold the coefficients.
_FIT = 1e-7


@dataclass(frozen=True)
class _OnMesh:
    found: list[Candidate]
    log_w: Piecewise
    domain: tuple[float, float]
    error: float


class _Study:
    """Each mesh starts from the w of the last. `count` falls if there are no more modes."""

    def __init__(self, first: FirstOrder, wanted: Wanted, comm: MPI.Comm) -> None:
        assert first.coarse is not None
        self._first, self._wanted, self._comm = first, wanted, comm
        self._log_w = Pair(first.log_w, first.coarse.log_w)
        self._at_edge = is_at_edge(first.frame, first.mean_w)
        self.search = Search.of(first, wanted.order, wanted.rtol)
        limit = wanted.mesh.max_unknowns or most_line_unknowns(first.frame.jumps)
        modes = first.log_w.degree + 1
        self.rule = StoppingRule(lambda breaks: too_many((len(breaks) - 1) * modes, limit), patience=3)
        self.count, self._counted, self._error = wanted.count, False, math.inf

    def _w_on(self, breaks: Floats) -> tuple[LineSpace, Pair[Piecewise]]:
        frame, known = self._first.frame, self._log_w.fine
        if np.array_equal(breaks, known.breaks):
            return LineSpace(breaks, known.degree, self._comm), self._log_w
        # At the edge, the frame alone would set the height of w only to its rounding over the margin.
        pin = Pin(frame, is_offset=True, place=sketch_of(frame).ancestral_home) if self._at_edge else None
        with PetscScope() as scope:
            guess = log_w_on(frame, known, breaks, known.degree)
            solver = FixationSolver(scope, frame, guess, self._comm, may_refine=True, pin=pin)
            return solver.space, Pair(solver.log_w, solver.coarse())

    def on(self, breaks: Floats, *, widened: bool = False) -> _OnMesh:
        (space, log_w), search = self._w_on(breaks), self.search
        self._log_w, values = log_w, search.slowest(space, log_w, self.count)
        shapes = ModeShapes(search, space, log_w, self._first.window, self._wanted.mesh.window or ())
        pairs = list(map(Pair, values.fine.tolist(), values.coarse.tolist()))
        envelopes = [envelope_of(space, search.frame, log_w.fine, search.order, each.fine) for each in pairs]
        ends = np.array([log_w.fine.ends, *map(shapes.domain, envelopes)])
        domain = ends[:, 0].min(), ends[:, 1].max()
        # While only the box is wanting, the shapes have nothing to say.
        accurate = (np.abs(values.fine - values.coarse) < search.rtol * np.abs(values.fine)).all()
        if accurate and domain != log_w.fine.ends and not widened and len(pairs) == self.count:
            wider = _extended(search.frame, space.breaks, *domain)
            if self.rule.objection(wider) is None:
                return self.on(wider, widened=True)
        found = [
            shapes.candidate(value, envelope, slowest=index == 0)
            for index, (value, envelope) in enumerate(zip(pairs, envelopes, strict=True))
        ]
        return _OnMesh(found, log_w.fine, domain, _relative_error(search, found))

    def round(self, breaks: Floats) -> Round[_OnMesh]:
        """It is done once the eigenvalues are accurate, and the shapes ask for no other mesh."""
        solved, before, rtol = self.on(breaks), self._error, self._wanted.rtol
        found, error, breaks = solved.found, solved.error, solved.log_w.breaks
        finer = _next_mesh(self.search, solved, stalled=error > max(rtol, before / 3))
        level = found[-1].mode.eigenvalue.real if len(found) == self.count > 0 else -math.inf
        finer = holding(self.search.frame, finer, self.search.wells_above(level))
        if len(found) < self.count and (error <= rtol or len(finer) == len(breaks)):
            if not self._counted:
                space, log_w = self._w_on(_longer(self.search.frame, finer, _LONG_BOX, 3))
                self.count = min(self.count, len(self.search.all_true_modes(space, log_w.fine)))
            self._counted = True
            if len(found) < self.count:
                finer = _longer(self.search.frame, finer, 1, 1.6)
        grows = (finer[0], finer[-1]) != solved.log_w.ends
        # Growing the box is progress, even while the error stands still. So is turning to the shapes.
        if grows or error <= rtol < before:
            self.rule.restart()
        self._error, excess = math.inf if grows else error, math.inf if grows else error / rtol
        if excess <= 1 and len(finer) > len(breaks):
            excess = 1 + max(each.roughness.max() for each in found) / shape_tolerance(rtol)
        return Round(solved, excess, lambda: finer, rank=(len(found) < self.count, not error <= rtol))


def solve_by_elements(first: FirstOrder, wanted: Wanted, comm: MPI.Comm) -> Modes:
    study, rtol = _Study(first, wanted, comm), wanted.rtol
    breaks = holding(first.frame, first.log_w.breaks, np.array(wanted.mesh.window or ()))
    if study.rule.refuses(breaks):
        raise study.rule.failure(rtol, "no mode was sought", ", or a larger max_unknowns")
    best = adapt(study.round, breaks, study.rule).answer
    unknowns = best.log_w.coefficients.size
    if not best.error <= rtol or len(best.found) < study.count:
        state = (
            f"{len(best.found)} of {study.count} modes were found, with a relative error of {best.error:.1e}"
        )
        raise study.rule.failure(rtol, f"{state} on {unknowns} unknowns", " or fewer modes")
    if (pieces := -(-wanted.mesh.min_unknowns // unknowns)) > 1:
        best = study.on(split(best.log_w.breaks, np.full(len(best.log_w.coefficients), pieces)))
    return Modes(
        tuple(with_unit_peak(each.mode) for each in best.found),
        *(best.found[0].coalescence if best.found else (np.inf, 0.0)),
        best.log_w.coefficients.size,
        best.log_w,
        study.search.oscillations.highest_frequency,
        rough_troughs=any(each.roughness.max() > ROUGH for each in best.found),
    )


def holding(frame: Frame, breaks: Floats, places: Floats) -> Floats:
    """The same cells, and as many more as hold these places well inside."""
    low, high = places.min(initial=np.inf), places.max(initial=-np.inf)
    if breaks[0] < low and high < breaks[-1]:
        return breaks
    return _extended(frame, breaks, low - _MARGIN * (breaks[-1] - low), high + _MARGIN * (high - breaks[0]))


def _longer(frame: Frame, breaks: Floats, lengths: float, growth: float) -> Floats:
    added = lengths * np.ptp(breaks)
    return _extended(frame, breaks, breaks[0] - added, breaks[-1] + added, growth)


def _extended(frame: Frame, breaks: Floats, low: float, high: float, growth: float = 1.3) -> Floats:
    """The new cells hide no feature of the coefficients."""
    wide = extended(breaks, low, high, growth)
    return breaks if len(wide) == len(breaks) else resolving(frame, wide, DEFAULT_DEGREE, _FIT)


def _relative_error(search: Search, found: list[Candidate]) -> float:
    if not found:
        return 0.0
    rates, roundings = np.array([(abs(each.mode.eigenvalue.real), each.rounding) for each in found]).T
    rates[1:] = np.maximum(rates, np.minimum(10 * roundings / search.rtol, _NEAR_ZERO))[1:]
    if search.order == 1:
        # This eigenvalue is 0, so it is judged against the model's own rates.
        rates[0] = max(search.target, abs(search.frame.lowest_symbol), 1.0)
    time, time_error = found[0].coalescence
    return float(max((np.array([each.mode.error for each in found]) / rates).max(), time_error / abs(time)))


def _next_mesh(search: Search, solved: _OnMesh, *, stalled: bool) -> Floats:
    found, log_w, overshoot = solved.found, solved.log_w, solved.error / search.rtol
    if not found:
        return log_w.breaks
    of_modes = np.max([each.roughness for each in found], axis=0)
    marks = of_modes / shape_tolerance(search.rtol)
    if overshoot > 1 and solved.domain == log_w.ends:
        indicator = np.maximum(of_modes, roughness(log_w))
        marks = np.maximum(marks, indicator / indicator.max() * min(5 * overshoot, 1e3))
    if stalled:
        # The eigenproblem has another gauge than the modes, whose indicators can therefore miss its error.
        marks = np.maximum(marks, 2 * (np.max([each.envelope.cell_weights for each in found], axis=0) > -30))
    breaks = refined(log_w.breaks, marks, log_w.degree)
    if wavenumber := search.oscillations.wavenumber_within(-found[-1].mode.eigenvalue.real):
        # A ripple that the mesh cannot carry would be damped by it, and so be missed.
        slowest = found[0].envelope
        weight = np.interp((breaks[1:] + breaks[:-1]) / 2, slowest.x.ravel(), slowest.weight.ravel())
        pieces = np.ceil((weight > -WINDOW_DEPTH) * np.diff(breaks) * wavenumber / log_w.degree)
        breaks = split(breaks, np.maximum(pieces, 1).astype(np.int64))
    return _extended(search.frame, breaks, *solved.domain)
