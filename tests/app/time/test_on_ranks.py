"""Spectra and waves in time give the same answers on any number of ranks."""

from functools import cache

import pytest
from ranks import answers_on_ranks

SCRIPT = """
import warnings
import tunedwaves as tw
from tunedwaves.fem import node_copy

warnings.simplefilter("ignore")
node_copy.SMALLEST_SHARED_BYTES = 0
local = tw.Model(kernel=tw.Diffusion(1))
options, dip = {"speed": 2, "times": [0, 0.02], "rtol": 0.1, "progress": False}, ([0, 0.02], [0, -0.1])
first = tw.transient(local, control=dip, **options)
second = tw.transient(local, order=2, start=([-1, 0, 1], [0, 1, 0]), **options)
modes = tw.spectrum(local, speed=2, count=2)
answer = [*first.log_mean_size, *second.log_mean_size, second.size_cv2[1], second.moment()[1, 12, 14]]
answer += [*modes.times, float(modes.modes[1](0.5))]
"""
# Ranks that share a core pay for every message, so the other paths get one uneven count.
OTHER_PATHS = """
types = tw.transient(local, order=2, variants={"twin": local}, start={"resident": 2, "twin": 1}, **options)
jumps = tw.transient(tw.Model(kernel=tw.Diffusion(1) + tw.Staircase(0.2, 4)), order=2, control=dip, **options)
labels = tw.diversity(local, split=1, **options)
answer += [*types.size_cv2, types.moment(0, 1)[1, 12, 20], *jumps.log_mean_size, jumps.moment()[1, 20, 12]]
answer += [*labels.heterozygosity]
# The search of a long box, the fitness classes, and the positive mode.
steps = tw.Staircase(1e-3, 1)
answer += [*tw.spectrum(tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(1)), speed=1.7, count=4).times]
for kernel in (steps, steps + tw.Diffusion(1e-5)):
    answer += [*tw.spectrum(tw.Model(kernel=kernel), speed=0.02, count=1, rtol=1e-2).times]
"""


@cache
def alone():
    return answers_on_ranks(1, SCRIPT + OTHER_PATHS)[0]


@pytest.mark.parametrize("ranks", [2, 3, 4, 8])
def test_ranks_agree_with_one_process(ranks):
    first, *others = answers_on_ranks(ranks, SCRIPT + OTHER_PATHS * (ranks == 3))
    assert others == [first] * (ranks - 1)
    assert first == pytest.approx(alone()[: len(first)], rel=1e-6)
