"""Order 1, with its spectrum, does not depend on the number of ranks."""

import pytest

from tests.ranks import answers_on_ranks

SCRIPT = """
import time
import tunedwaves as tw
from mpi4py import MPI
world, answer = MPI.COMM_WORLD, {}
model = tw.Model(kernel=tw.Exponential(0.01, -0.001) + tw.Staircase(0.002, -1))
patches = tw.Model(
    growth=tw.GrowthTable([-14, -9, -4, 4, 9, 14], [-3, 1, -3, -3, 1, -3]),
    kernel=tw.Diffusion(1) + tw.Modulated(tw.Staircase(0.1, 1), ([-1, 1], [1, 2])),
)

def in_detail(comm):
    numbers = []
    for kernel, speed in ((tw.Diffusion(1), 6), (tw.Exponential(0.1, 1) + tw.Staircase(0.1, -1), 4)):
        model = tw.Model(kernel=kernel, offspring_variance=100)
        wave = tw.solve(model, speed=speed, comm=comm)
        modes = tw.spectrum(model, speed=speed, count=2, comm=comm)
        numbers += [wave.unknowns, wave.log_mean_size, wave.log_w(0), wave.log_density(8), modes.unknowns]
        numbers += [*abs(modes.eigenvalues), modes.modes[1].log_abs(3), wave.relative_fixation(40)]
    try:
        tw.solve(tw.Model(kernel=tw.Diffusion(1)), speed=6, rtol=1e-15, comm=comm)
    except tw.ConvergenceError:
        return numbers

details = {}
for ranks in (1, 2, 3, 4, 8):
    comm = world.Split(0 if world.rank < ranks else MPI.UNDEFINED)
    if comm != MPI.COMM_NULL:
        wave = tw.solve(model, speed=-3e-6, rtol=1e-3, comm=comm)
        answer[ranks] = [wave.log_mean_size, wave.tip, wave.log_w(0.0), wave.unknowns]
        if ranks < 3:
            wave = tw.solve(patches, speed=0.1, mean_size=1e6, rtol=1e-3, comm=comm)
            answer[ranks].append(wave.growth_offset)
        if ranks < 4:
            details[ranks] = in_detail(comm)
    # Ranks that wait would spin, and take the cores from those that work.
    barrier = world.Ibarrier()
    while not barrier.Test():
        time.sleep(0.02)
answer = answer, details
"""


def test_the_answers_are_the_same_on_1_2_3_4_and_8_ranks():
    answers, details = zip(*answers_on_ranks(8, SCRIPT), strict=True)
    assert list(answers[0]) == ["1", "2", "3", "4", "8"]
    for on_rank in answers:
        for numbers in on_rank.values():
            assert numbers == pytest.approx(answers[0]["1"][: len(numbers)], rel=1e-9)
    for ranks in (2, 3):
        assert [each[str(ranks)] for each in details[:ranks]] == [details[0][str(ranks)]] * ranks
        assert details[0][str(ranks)] == pytest.approx(list(details[0]["1"]), rel=1e-8)
