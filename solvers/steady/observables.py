"""Averages over a wave, each with its error."""

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.jump_term import JumpTerm, reach_ahead
from tunedwaves.meshes.grading import extended
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.line.result import POINTS_PER_CELL, FirstOrder, log_w_on
from tunedwaves.solvers.steady.result import Steady


def observables(steady: Steady) -> dict[str, tuple[float, float]]:
    fine, coarse = steady.first, steady.first.coarse
    assert coarse is not None
    found = {"tip": (fine.tip, fine.errors["tip"])}

    def with_error(value: float, other: float) -> tuple[float, float]:
        return value, 2 * abs(value - other) + value * steady.relative_error

    if fine.has_variance:
        found["fitness_variance"] = with_error(
            *(
                each.variance_of(_log_density(steady, each)) if steady.order > 1 else each.variance
                for each in (fine, coarse)
            )
        )
    if fine.frame.jumps:
        # With the density of a higher order, the substitutions would not add up to the speed.
        found["substitution_rate"] = with_error(*_substitution_rates(steady.at_order_1, fine, coarse))
    return found


def approximate_coalescence_time(steady: Steady, order: int) -> tuple[float, float]:
    """b(n + 1)²/(2(n − 1)⟨w²|c̄⟩). Since ⟨u|c̄⟩ = 1, that is (n + 1)/(n − 1) over the ancestors' mean w."""
    assert steady.first.coarse is not None
    time, other = (
        (order + 1) / (order - 1) / _over_ancestors(steady, each, np.exp(each.sampled_log_w))
        for each in (steady.first, steady.first.coarse)
    )
    return time, 2 * abs(time - other) + time * steady.relative_error


def _over_ancestors(steady: Steady, first: FirstOrder, values: Floats) -> float:
    logs = _log_density(steady, first) + first.sampled_log_w
    return float(np.average(values, weights=first.signed_widths * np.exp(logs - logs.max())))


def _log_density(steady: Steady, first: FirstOrder) -> Floats:
    return first.sampled_log_shape + steady.log_ratio(first.quadrature[0])


def _substitution_rates(steady: Steady, *solutions: FirstOrder) -> list[float]:
    """The mean over the ancestors of their rate of jumps, ∫μ(y) w(x + y)/w(x) dy."""
    rates, term, mesh = [], None, None
    for first in solutions:
        frame, own = first.frame, first.log_w
        breaks = extended(own.breaks, own.breaks[0], own.breaks[-1] + reach_ahead(frame.jumps))
        log_w = log_w_on(frame, own, breaks, own.degree)
        if term is None or mesh is not own.breaks:
            term, mesh = (
                JumpTerm(frame.jumps, log_w, np.arange(len(own.breaks) - 1), +1, frame.jump_factors),
                own.breaks,
            )
        term.weigh(log_w.coefficients)
        jump_rate = Piecewise(own.breaks, term.totals() / np.diff(own.breaks)[:, None])
        rates.append(_over_ancestors(steady, first, jump_rate.at_gauss_points(POINTS_PER_CELL)))
    return rates
