"""One mesh for all times. It holds the tip of every type wherever the parameters may take it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tunedwaves.fem.time.samples import corners
from tunedwaves.meshes.grading import graded
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.coverage import Coverage, Extent, far_cost, importance, is_wide
from tunedwaves.solvers.line.wkb import WKBWave
from tunedwaves.solvers.time.problem import Problem

# A wave feels the parameters of about this much reduced time. A shorter pulse moves it less.
_MEMORY = 1.0
# A start with more corners than this is a table of a smooth curve, and gets no vertex for each.
_MOST_ANCHORS, _BINS = 12, 32


def has_wave(problem: Problem, kind: int, parameters: Floats) -> bool:
    """Whether there is a steady wave whose w vanishes behind."""
    model, frame = problem.model_for(kind, parameters), problem.frame_for(kind, parameters)
    if not (frame.diffusion or frame.jumps) or model.growth._ceiling <= 0:
        return False
    slowest, fastest = model.speed_range
    margin = 1e-4 * min(float(frame.symbol(0.0, 2)), fastest - slowest, 1)
    return bool(
        slowest + margin < parameters[0] < fastest and frame.growth(-1e30) < -0.9 * frame.lowest_symbol
    )


def _extremes(problem: Problem) -> Floats:
    """The parameters at both ends, and where the running mean of each is least and greatest."""
    first, last = problem.first_time, problem.final_time
    times = np.linspace(first, last, 2001)
    values = np.stack([each(times) for each in problem.schedules], axis=1)
    count = int(np.clip(2000 * _MEMORY / max(last - first, _MEMORY), 1, 2000))
    sums = np.cumsum(np.vstack([0 * values[0], values - values[0]]), axis=0)
    means = values[0] + (sums[count:] - sums[:-count]) / count
    varying = np.ptp(values, axis=0) > 0
    chosen = np.append(means.argmin(axis=0)[varying], means.argmax(axis=0)[varying])
    return np.unique(np.vstack([problem.first_parameters, problem.final_parameters, means[chosen]]), axis=0)


def _frames(problem: Problem, kind: int) -> Iterator[Frame]:
    return (problem.frame_for(kind, each) for each in _extremes(problem) if has_wave(problem, kind, each))


def _domain(wkb: WKBWave, depth: float, beyond_tip: float) -> tuple[float, float]:
    near, frame = wkb, wkb.frame
    if is_wide(frame):
        # Far costs lengthen the mesh behind, but they take no ancestor ahead.
        near = WKBWave(frame, extent=replace(Extent.of(frame, Coverage.TIP), reach=far_cost(frame)))
    x = np.union1d(np.linspace(*wkb.domain, 2000), np.linspace(*near.domain, 2000))
    log_density = np.interp(x, wkb._samples, wkb._log_density)
    low, high = x[importance(wkb.frame.growth, x, wkb.log_w(x), log_density) > -depth][[0, -1]]
    return low, max(high + near.longest_step, min(wkb.tip + beyond_tip * wkb.tip_width, x[-1]))


def default_bins(problem: Problem) -> Floats:
    """Equal bins across the steady waves of every type, and across the user's start."""
    frames = [frame for kind in range(len(problem.models)) for frame in _frames(problem, kind)]
    ends = [end for frame in frames for end in _domain(WKBWave(frame), 7, 2)]
    ends += [
        np.mean(subpopulation.support) for subpopulation in problem.subpopulations if subpopulation.support
    ]
    return np.linspace(min(ends), max(ends), _BINS + 1)


def first_breaks(problem: Problem, fineness: float, depth: float) -> Floats:
    """As fine as each steady mesh, and as fine between a type's tips as at them."""
    meshes, anchors, ends = [], [], problem.bins.tolist()
    for kind in range(len(problem.models)):
        wkb_waves = [WKBWave(frame) for frame in _frames(problem, kind)]
        ends += [end for wkb in wkb_waves for end in _domain(wkb, depth, 10)]
        meshes += [wkb.breaks(fineness) for wkb in wkb_waves]
        anchors += [kink for wkb in wkb_waves[:1] for kink in wkb.kinks]
        if len(wkb_waves) > 1:
            tips = [wkb.tip + wkb.tip_width for wkb in wkb_waves]
            size = 1.6 * min(wkb.tip_width for wkb in wkb_waves) / fineness
            meshes.append(np.arange(min(tips), max(tips) + 1.01 * size, size))
    kinks = []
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


def _sizes(breaks: Floats, x: Floats) -> Floats:
    beyond = np.abs(x - np.clip(x, breaks[0], breaks[-1]))
    return np.interp(x, (breaks[1:] + breaks[:-1]) / 2, np.diff(breaks)) + 0.4 * beyond
