"""One mesh for all times. It holds the tip of every type wherever the parameters may take it."""

from dataclasses import replace

import numpy as np

from tunedwaves.fem.time.samples import corners, smooth_stretches
from tunedwaves.meshes.grading import graded
from tunedwaves.models.arrays import Floats
from tunedwaves.models.speeds import speeds_of
from tunedwaves.solvers.line.coverage import Coverage, Extent, far_cost, importance, is_wide
from tunedwaves.solvers.line.outline import Outline
from tunedwaves.solvers.line.wkb import wkb_wave
from tunedwaves.solvers.time.problem import Parameters, Problem

# A wave feels the parameters of about this much reduced time. A shorter pulse moves it less.
_MEMORY = 1.0
# A start with more corners than this is a table of a smooth curve, and gets no vertex for each.
_MOST_ANCHORS, _BINS = 12, 32
# The same for a growth law, whose kinks matter more.
_MOST_KINKS = 200


def has_wave(problem: Problem, kind: int, parameters: Parameters) -> bool:
    """Whether there is a steady wave whose w vanishes behind."""
    model, frame = problem.model_for(kind, parameters), problem.frame_for(kind, parameters)
    if not (frame.diffusion or frame.jumps) or model.growth._peak <= 0:
        return False
    if not frame.in_closed_form:
        return model.growth._floor <= 0 and speeds_of(model.growth, model.kernel).admit(parameters.speed)
    slowest, fastest = model.speed_range
    margin = 1e-4 * min(float(frame.symbol(0.0, 2)), fastest - slowest, 1)
    return bool(
        slowest + margin < parameters.speed < fastest and frame.growth(-1e30) < -0.9 * frame.lowest_symbol
    )


def _extremes(problem: Problem) -> list[Parameters]:
    """Those at both ends, where the running mean of each is least and greatest, and with each profile."""
    first, last = problem.first_time, problem.final_time
    times = np.linspace(first, last, 2001)
    values = np.stack([each(times) for each in problem.schedules], axis=1)
    count = int(np.clip(2000 * _MEMORY / max(last - first, _MEMORY), 1, 2000))
    sums = np.cumsum(np.vstack([0 * values[0], values - values[0]]), axis=0)
    means = values[0] + (sums[count:] - sums[:-count]) / count
    varying = np.ptp(values, axis=0) > 0
    chosen = np.append(means.argmin(axis=0)[varying], means.argmax(axis=0)[varying])
    middles = times[chosen + count // 2].tolist()
    found = [problem.first_parameters, problem.final_parameters]
    found += map(Parameters.of, means[chosen].tolist(), middles)
    if problem.habitat is None:
        return list(dict.fromkeys(replace(each, time=0.0) for each in found))
    return found + list(map(problem.parameters, problem.habitat.times[1:-1].tolist()))


def outlines_of(problem: Problem, kind: int) -> list[Outline]:
    frames = (problem.frame_for(kind, each) for each in _extremes(problem) if has_wave(problem, kind, each))
    return list(map(wkb_wave, frames))


def reach_of(problem: Problem) -> tuple[float, float]:
    """The range of the resident's steady waves, and as far again to either side as one of them is wide."""
    lows, highs = np.transpose(
        [each.domain for each in outlines_of(problem, 0) or [wkb_wave(problem.final_frame)]]
    )
    return float((2 * lows - highs).min()), float((2 * highs - lows).max())


def _domain(wkb: Outline, depth: float, beyond_tip: float) -> tuple[float, float]:
    near, frame = wkb, wkb.frame
    if is_wide(frame):
        # Far costs lengthen the mesh behind, but they take no ancestor ahead.
        near = wkb_wave(frame, extent=replace(Extent.of(frame, Coverage.TIP), reach=far_cost(frame)))
    x = np.union1d(np.linspace(*wkb.domain, 2000), np.linspace(*near.domain, 2000))
    log_density = wkb.log_density(x)
    low, high = x[importance(wkb.frame.growth, x, wkb.log_w(x), log_density) > -depth][[0, -1]]
    return low, max(high + near.longest_step, min(wkb.tip + beyond_tip * wkb.tip_width, x[-1]))


def default_bins(problem: Problem) -> Floats:
    """Equal bins across the steady waves of every type, and across the user's start."""
    outlines = [each for kind in range(len(problem.models)) for each in outlines_of(problem, kind)]
    ends = [end for outline in outlines for end in _domain(outline, 7, 2)]
    ends += [
        np.mean(subpopulation.support) for subpopulation in problem.subpopulations if subpopulation.support
    ]
    return np.linspace(min(ends), max(ends), _BINS + 1)


def first_breaks(problem: Problem, fineness: float, depth: float) -> Floats:
    """As fine as each steady mesh, and as fine between a type's tips as at them."""
    meshes, anchors, ends = [], [], problem.bins.tolist()
    for kind in range(len(problem.models)):
        outlines = outlines_of(problem, kind)
        ends += [end for wkb in outlines for end in _domain(wkb, depth, 10)]
        meshes += [wkb.breaks(fineness) for wkb in outlines]
        anchors += [kink for wkb in outlines[:1] if len(wkb.kinks) < _MOST_KINKS for kink in wkb.kinks]
        if len(outlines) > 1:
            tips = [wkb.tip + wkb.tip_width for wkb in outlines]
            size = 1.6 * min(wkb.tip_width for wkb in outlines) / fineness
            meshes.append(np.arange(min(tips), max(tips) + 1.01 * size, size))
    if (habitat := problem.habitat) is not None:
        meshes.append(smooth_stretches(habitat.shape, *habitat.shape.ends))
        anchors += habitat.kinks
    anchors, kinks = _distinct(anchors), []
    for subpopulation in problem.subpopulations:
        kinks += corners(subpopulation.share).tolist()
        if subpopulation.profile is not None:
            kinks += corners(subpopulation.profile).tolist()
        ends += subpopulation.support
    x = np.unique(
        np.clip(np.concatenate([*meshes, np.linspace(min(ends), max(ends), 400)]), min(ends), max(ends))
    )
    sizes = np.array([_sizes(breaks, x) for breaks in meshes], dtype=float).min(axis=0)
    kinks = np.unique(np.round(kinks, 8)).tolist()
    spaced = [kink for kink in kinks if np.abs(np.array([x[0], x[-1], *anchors]) - kink).min() > 1e-3]
    return graded(x, 1.05 * sizes, anchors + (spaced if len(kinks) <= _MOST_ANCHORS else []))


def _distinct(points: list[float]) -> list[float]:
    """Of two that are the same kink, the first is the more exact."""
    kept: list[float] = []
    for point in points:
        kept += [point] * all(abs(point - other) > 1e-3 for other in kept)
    return kept


def _sizes(breaks: Floats, x: Floats) -> Floats:
    beyond = np.abs(x - np.clip(x, breaks[0], breaks[-1]))
    return np.interp(x, (breaks[1:] + breaks[:-1]) / 2, np.diff(breaks)) + 0.4 * beyond
