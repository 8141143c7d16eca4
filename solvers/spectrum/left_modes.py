"""The left mode φ of a known mode f: A†φ = λφ, with ∫φ f dx = 1."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.errors import AccuracyWarning, warn
from tunedwaves.solvers.degrees import refined
from tunedwaves.solvers.limits import most_line_unknowns
from tunedwaves.solvers.line.inverse_iteration import mode_ratio
from tunedwaves.solvers.spectrum.envelope import POINTS
from tunedwaves.solvers.spectrum.mode_shapes import ROUGH, envelope_of, shape_tolerance
from tunedwaves.solvers.spectrum.result import Eigenmode, relative_roughness
from tunedwaves.solvers.stopping import Round, StoppingRule, adapt, too_many


def left_mode(mode: Eigenmode, log_w: Piecewise, rtol: float, comm: MPI.Comm) -> Eigenmode:
    """In a gauge of its own, on the mode's mesh or a finer one, and as accurate on the mode's window."""
    frame, order, value, degree = mode.frame, mode.order, mode.eigenvalue, log_w.degree
    space, (low, high) = LineSpace(log_w.breaks, degree, comm), mode.window
    gauge = envelope_of(space, frame, log_w, order, value).gauge(left=True)
    limit = max(most_line_unknowns(frame.jumps), 2 * log_w.coefficients.size)
    rule = StoppingRule(lambda finer: too_many((len(finer) - 1) * space.modes, limit), gain=1)

    def solve(breaks: Floats) -> Round[Piecewise]:
        # The transpose of A in the gauge −G is A† in the gauge G.
        opposite = Piecewise.project(lambda x: -gauge(x), breaks, gauge.degree)
        operator = ForwardOperator(LineSpace(breaks, degree, comm), frame, opposite)
        ratio = mode_ratio(operator, Piecewise.project(log_w, breaks, degree), order, value, left=True)
        marks = relative_roughness(ratio) * (breaks[1:] > low) * (breaks[:-1] < high) / shape_tolerance(rtol)
        return Round(ratio, marks.max(), lambda: refined(breaks, marks, degree))

    best = adapt(solve, log_w.breaks, rule)
    if (rough := best.excess * shape_tolerance(rtol)) > ROUGH:
        warn(
            f"the left mode is uncertain by a share of up to {rough:.1g} in its deep troughs, as "
            "between the fitness classes of a slow wave",
            AccuracyWarning,
        )
    return _normalised(replace(mode, gauge=gauge, ratio=best.answer), mode)


def _normalised(left: Eigenmode, right: Eigenmode) -> Eigenmode:
    breaks = left.ratio.breaks
    x, widths = gauss_on(breaks[:-1], breaks[1:], 2 * POINTS)
    logs = left.gauge(x) + right.gauge(x)
    overlap = (widths * np.exp(logs - logs.max()) * left.ratio(x) * right.ratio(x)).sum()
    ratio = Piecewise(breaks, left.ratio.coefficients / overlap)
    return replace(left, gauge=left.gauge.rescaled(offset=-logs.max()), ratio=ratio)
