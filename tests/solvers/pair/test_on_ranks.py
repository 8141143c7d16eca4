"""Order 2 with jumps gives the same answers on any number of ranks, each of which holds only its share."""

from functools import cache

import pytest
from ranks import answers_on_ranks

# The short mesh has five cells, so that some of eight ranks have none.
SCRIPT = """
import tracemalloc, warnings
import tunedwaves as tw
from tunedwaves._runtime.stack import load_stack
load_stack()
from tunedwaves.fem import node_copy
from tunedwaves.solvers.pair import adaptive, ridge_system
warnings.simplefilter("ignore")
node_copy.SMALLEST_SHARED_BYTES, adaptive._ENTRIES = 0, 100_000
numbers = []

def solve(kernel, growth=tw.Linear(), speed=1.5, **options):
    wave = tw.solve(tw.Model(growth=growth, kernel=kernel), speed=speed, order=2, rtol=1e-2, **options)
    moments = wave.log_moment(2, [2.2, 1], bin_width=0.5).tolist()
    numbers.extend([wave.log_mean_size, wave.size_cv2, wave.unknowns, wave.singular_part(1.0), *moments])

short = {"mesh": [-4, -2, 0, 2, 4, 6], "degree": 6}
solve(tw.Staircase(0.1, 1), **short)
solve(tw.Diffusion(0.5) + tw.Staircase(0.1, -1), **short)
solve(tw.Tabulated([1, -(0.5**0.5)], [0.5, 0.5]), tw.Step(1), 0.8, **short)
tracemalloc.start()
solve(tw.Exponential(0.1, 0.5), min_unknowns=40_000)
peak = tracemalloc.get_traced_memory()[1]
tracemalloc.stop()
# The iteration fails, so that factors take over.
ridge_system._MOST_STEPS = 1
solve(tw.Staircase(0.1, 1), **short)
answer = numbers, peak
"""


@cache
def on_one_rank():
    return answers_on_ranks(1, SCRIPT)[0]


@pytest.mark.parametrize("ranks", [2, 3, 4, 8])
def test_ranks_share_the_memory_and_agree_even_without_cells(ranks):
    numbers, peaks = zip(*answers_on_ranks(ranks, SCRIPT), strict=True)
    serial, whole = on_one_rank()
    assert all(each == numbers[0] for each in numbers)
    assert numbers[0] == pytest.approx(serial, rel=1e-6)
    assert max(peaks) < (1 / ranks + 0.1) * whole
