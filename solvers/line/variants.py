"""w for a variant in the resident's frame. Unlike a resident, a variant may outrun the frame."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.meshes.grading import graded
from tunedwaves.models.arrays import Floats, integral
from tunedwaves.models.frame import Frame
from tunedwaves.models.sketch import sketch_of
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, Pair, refined, roughness
from tunedwaves.solvers.limits import most_line_unknowns
from tunedwaves.solvers.line.adaptive import first_mesh
from tunedwaves.solvers.line.fixation import solve_fixation
from tunedwaves.solvers.line.result import log_w_with_tails, projected_log_w
from tunedwaves.solvers.line.sketched import SketchedWave
from tunedwaves.solvers.line.wkb import WKBWave
from tunedwaves.solvers.stopping import StoppingRule, too_many


def solve_variant(frame: Frame, cover: tuple[float, float], rtol: float, comm: MPI.Comm) -> Pair[Piecewise]:
    """ln w on a mesh that holds `cover` well inside. The caller judges the result by its two degrees."""
    margin = 0.15 * (cover[1] - cover[0])
    low, high = cover[0] - margin, cover[1] + margin
    guess: Callable[[Floats], Floats]
    if not frame.in_closed_form:
        sketched, (first, last) = SketchedWave(frame), sketch_of(frame).extent
        ends = min(low, first - margin), max(high, last + margin + 14 * sketched.tip_width)
        breaks, guess = first_mesh(sketched, rtol, DEFAULT_DEGREE, ends), sketched.log_w
    elif frame.symbol(0.0, 1) < -1e-4 * min(float(frame.symbol(0.0, 2)), 1):
        wkb = WKBWave(frame)
        high = max(high, wkb.tip + 14 * wkb.tip_width + 2 * wkb.longest_step + margin)
        breaks, guess = (
            first_mesh(wkb, rtol, DEFAULT_DEGREE, (min(low, -margin), high)),
            wkb.log_w,
        )
    else:
        breaks, guess = _outrunning(frame, low, high)
    rule = StoppingRule(lambda finer: too_many(len(finer) * DEFAULT_DEGREE, most_line_unknowns(frame.jumps)))
    while True:
        log_w = solve_fixation(frame, projected_log_w(guess, breaks, DEFAULT_DEGREE), comm)[1]
        breaks = log_w.fine.breaks
        # The conditions at the ends make layers that matter to nothing inside.
        inner = (breaks[1:] > breaks[0] + margin) & (breaks[:-1] < breaks[-1] - margin)
        marks = inner * roughness(log_w.fine) / rtol
        breaks = refined(breaks, marks, DEFAULT_DEGREE)
        if rule.stops(marks.max(), log_w.fine.breaks, breaks):
            return log_w
        guess = partial(log_w_with_tails, frame, log_w.fine)


def _outrunning(frame: Frame, low: float, high: float) -> tuple[Floats, Callable[[Floats], Floats]]:
    """A mesh and a guess where mutation alone keeps up with the frame, so that w saturates near x = 0."""
    gain, spread = max(float(frame.symbol(0.0, 1)), 0), float(frame.symbol(0.0, 2))
    level = min(gain**0.5 + 0.5 * spread ** (1 / 3), frame.growth._ceiling)
    length = level if frame.growth._is_fitness else max(level, spread**0.5)
    steps = 0.1 * length * 1.15 ** np.arange(200)
    x = np.unique(np.clip([*-steps, 0, *steps], min(low, -30 * length), max(high, 30 * length)))
    k = np.geomspace(1e-6, 1e6, 400)
    slopes = np.interp(-frame.growth(x), np.maximum.accumulate(frame.symbol(k)), k, left=0)
    fall = integral(x, slopes)

    def guess(z: Floats) -> Floats:
        growth = np.maximum(frame.growth(z), 0)
        return np.log(growth / 2 + np.hypot(growth / 2, level)) + np.interp(z, x, fall - fall[-1])

    return graded(x, 0.7 * length + 0.4 * np.abs(x), [0.0]), guess
