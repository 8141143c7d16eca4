"""w for a variant in the resident's frame. Unlike a resident, a variant may outrun the frame."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.sketch import sketch_of
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, Pair, refined, roughness
from tunedwaves.solvers.limits import most_line_unknowns
from tunedwaves.solvers.line.adaptive import first_mesh
from tunedwaves.solvers.line.fixation import solve_fixation
from tunedwaves.solvers.line.outline import Outline
from tunedwaves.solvers.line.result import log_w_with_tails, projected_log_w
from tunedwaves.solvers.line.sketched import SketchedWave
from tunedwaves.solvers.line.wkb import WKBWave
from tunedwaves.solvers.stopping import Round, StoppingRule, adapt, too_many


def solve_variant(frame: Frame, cover: tuple[float, float], rtol: float, comm: MPI.Comm) -> Pair[Piecewise]:
    """ln w on a mesh that holds `cover` well inside. The caller judges the result by its two degrees."""
    margin = 0.15 * (cover[1] - cover[0])
    low, high = cover[0] - margin, cover[1] + margin
    outline: Outline
    if frame.in_closed_form and frame.symbol(0.0, 1) < -1e-4 * min(float(frame.symbol(0.0, 2)), 1):
        outline = WKBWave(frame)
        first, last = 0.0, outline.tip
    else:
        outline, (first, last) = SketchedWave(frame), sketch_of(frame).extent
    ends = (
        min(low, first - margin),
        max(high, last + 14 * outline.tip_width + 2 * outline.longest_step + margin),
    )
    guess: Callable[[Floats], Floats] = outline.log_w

    def solve(breaks: Floats) -> Round[Pair[Piecewise]]:
        nonlocal guess
        log_w = solve_fixation(frame, projected_log_w(guess, breaks, DEFAULT_DEGREE), comm)[1]
        breaks, guess = log_w.fine.breaks, partial(log_w_with_tails, frame, log_w.fine)
        # The conditions at the ends make layers that matter to nothing inside.
        inner = (breaks[1:] > breaks[0] + margin) & (breaks[:-1] < breaks[-1] - margin)
        marks = inner * roughness(log_w.fine) / rtol
        return Round(log_w, marks.max(), lambda: refined(breaks, marks, DEFAULT_DEGREE))

    rule = StoppingRule(lambda finer: too_many(len(finer) * DEFAULT_DEGREE, most_line_unknowns(frame.jumps)))
    return adapt(solve, first_mesh(outline, rtol, DEFAULT_DEGREE, ends), rule).answer
