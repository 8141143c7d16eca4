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
local, jumping = tw.Model(kernel=tw.Diffusion(1)), tw.Model(kernel=tw.Diffusion(1) + tw.Staircase(0.2, 4))
options = {"speed": 2, "times": [0, 0.02], "rtol": 0.1, "progress": False}
types = tw.transient(local, order=2, variants={"twin": local}, start={"resident": 2, "twin": 1}, **options)
pulse = tw.transient(jumping, order=2, control=([0, 0.02], [0, -0.1]), **options)
labels = tw.diversity(local, split=1, **options)
modes = tw.spectrum(local, speed=2, count=2)
slow = tw.spectrum(tw.Model(kernel=tw.Staircase(1e-3, 1)), speed=0.02, count=1, rtol=1e-2)
answer = [*types.size_cv2, types.moment(0, 1)[1, 12, 20], *pulse.log_mean_size, pulse.moment()[1, 20, 12]]
answer += [*labels.heterozygosity, *modes.times, float(modes.modes[1](0.5)), *slow.times]
"""


@cache
def alone():
    return answers_on_ranks(1, SCRIPT)[0]


@pytest.mark.parametrize("ranks", [2, 3, 4, 8])
def test_ranks_agree_with_one_process(ranks):
    first, *others = answers_on_ranks(ranks, SCRIPT)
    assert others == [first] * (ranks - 1)
    assert first == pytest.approx(alone(), rel=1e-6)
