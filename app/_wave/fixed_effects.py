"""The distribution of the effects that fix, in reduced units."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from tunedwaves._wave.newcomers import RelativeFixation
from tunedwaves.fem.fields import Piecewise
from tunedwaves.models import panels
from tunedwaves.models.arrays import Floats, expand_ranges
from tunedwaves.models.curves import Curve
from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import Atoms, Jumps
from tunedwaves.solvers.line.coverage import far_cost
from tunedwaves.solvers.steady.result import Steady

# About as many as a picture shows.
_BINS = 50
# Mutations that fix less often than this share of the neutral rate need only be right in absolute terms.
_RARE = 1e-3
# In a slow wave the odds bend sharply at effects near 0, where the rules need cuts.
_NEAR_NEUTRAL = np.outer([-1, 1], np.geomspace(1e-4, 1, 7)).ravel()


def fixed_effects(steady: Steady, rtol: float, edges: Floats | None) -> tuple[Floats, Floats]:
    """Effects, or the centres of bins, and the rate at which mutations of each fix."""
    frame = steady.first.frame
    reach = far_cost(frame) if steady.first.tilt else math.inf
    cuts = min(reach, 1) * _NEAR_NEUTRAL
    # Jumps with one factor have the same odds.
    parts = list(zip(frame.jumps, frame.jump_factors, strict=True))
    fluxes = [
        _flux(steady, rtol, tuple(part for part, own in parts if own == factor), factor, cuts, reach)
        for factor in dict.fromkeys(frame.jump_factors)
    ]
    effects, flux = np.hstack([each(None) for each in fluxes])
    if edges is None and all(isinstance(part, Atoms) for part in frame.jumps):
        distinct = np.unique(frame.mutations()[0])
        return distinct, np.bincount(np.searchsorted(distinct, effects), flux, len(distinct)).astype(float)
    if edges is None:
        rising = np.argsort(effects)
        low, high = np.interp([1e-7, 1 - 1e-7], np.cumsum(flux[rising]) / flux.sum(), effects[rising])
        step = (max(high, 0) - min(low, 0)) / _BINS
        edges = step * np.arange(math.floor(min(low / step, 0)), math.ceil(max(high / step, 0)) + 1.0)
    effects, flux = np.hstack([each(edges) for each in fluxes])
    return (edges[1:] + edges[:-1]) / 2, np.histogram(effects, edges, weights=flux)[0]


def _flux(
    steady: Steady, rtol: float, jumps: tuple[Jumps, ...], factor: Curve | None, cuts: Floats, reach: float
) -> Callable[[Floats | None], Floats]:
    """Effects and the rates at which they fix, as two rows, from a rule that respects any given edges."""
    own = Frame(steady.first.frame.growth, 0.0, jumps, 0.0)
    common, common_rates = _worthwhile(steady, *own.mutations(cuts), reach)
    log_odds = _interpolated(RelativeFixation(steady, rtol, factor=factor), common, common_rates, rtol)

    def flux(edges: Floats | None) -> Floats:
        effects, rates = (common, common_rates) if edges is None else own.mutations(np.union1d(edges, cuts))
        return np.array([effects, rates * np.exp(log_odds(effects.clip(common[0], common[-1])))])

    return flux


def _worthwhile(steady: Steady, effects: Floats, rates: Floats, reach: float) -> tuple[Floats, Floats]:
    """Without costs beyond `reach`, or far tails: no mutant beats one that lands ahead of the tip."""
    first = steady.first
    best = first.log_size + np.log(1 + np.abs(effects) + abs(first.tip))
    kept = np.log(rates) + np.maximum(best, 0) * (effects > 0) > math.log(rates.sum()) - 30
    kept &= effects >= min(-reach, effects[-1])
    return effects[kept], rates[kept]


def _interpolated(
    odds: RelativeFixation, effects: Floats, rates: Floats, rtol: float
) -> Callable[[Floats], Floats]:
    """ln of the odds against the effect. Each exact value is an integral, and there may be many effects."""

    def exact(shifts: Floats) -> Floats:
        return odds.log_odds(shifts.ravel(), _RARE)[0].reshape(shifts.shape)

    total = 0.0

    def judge(low: Floats, high: Floats) -> tuple[Floats, np.ndarray]:
        nonlocal total
        logs, misfit = panels.probe(exact, low, high)
        fits = panels.coefficients_of(logs)
        cell, effect = expand_ranges(np.searchsorted(effects, low), np.searchsorted(effects, high, "right"))
        local = (effects[effect] - low[cell]) / (high - low)[cell]
        flux = np.bincount(
            cell, rates[effect] * np.exp(np.vecdot(fits[cell], panels.polynomials(local))), len(low)
        )
        total = total or flux.sum()
        return fits, misfit * flux <= rtol * total

    breaks = np.union1d(np.linspace(effects[0], effects[-1], 4), np.clip(0, effects[0], effects[-1]))
    # Beyond this, the panels and those that were halved to reach them cost more than the exact values.
    most_panels = len(effects) // (2 * panels.NODES)
    with suppress(panels.TooRoughError):
        if most_panels:
            return Piecewise(*panels.halved("the odds", judge, breaks, most_panels))
    return exact
