"""Spectra and waves in time give the same answers on any number of ranks."""

from functools import cache

import pytest
from ranks import answers_on_ranks

# Starting a rank costs as much as its solves, so one launch is split into groups of every size.
SCRIPT = """
import time
import warnings
import numpy as np
import tunedwaves as tw
from mpi4py import MPI
from tunedwaves.fem import node_copy

warnings.simplefilter("ignore")
node_copy.SMALLEST_SHARED_BYTES = 0
local = tw.Model(kernel=tw.Diffusion(1))
options, dip = {"speed": 2, "times": [0, 0.02], "rtol": 0.1, "progress": False}, ([0, 0.02], [0, -0.1])

def main_paths(comm):
    first = tw.transient(local, control=dip, comm=comm, **options)
    second = tw.transient(local, order=2, start=lambda x: np.exp(-x * x / 4), comm=comm, **options)
    modes = tw.spectrum(local, speed=2, count=2, comm=comm)
    found = [*first.log_mean_size, *second.log_mean_size, second.size_cv2[1], second.moment()[1, 12, 14]]
    return [*found, *modes.times, float(modes.modes[1](0.5))]

def other_paths(comm):
    twins = {"variants": {"twin": local}, "start": {"resident": 2, "twin": 1}}
    types = tw.transient(local, order=2, comm=comm, **twins, **options)
    mixed = tw.Model(kernel=tw.Diffusion(1) + tw.Staircase(0.2, 4))
    jumps = tw.transient(mixed, order=2, control=dip, comm=comm, **options)
    found = [*types.size_cv2, types.moment(0, 1)[1, 12, 20], *jumps.log_mean_size, jumps.moment()[1, 20, 12]]
    found += [*tw.diversity(local, split=1, comm=comm, **options).heterozygosity]
    # The search of a long box, the fitness classes, and the positive mode.
    invasion, steps = tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(1)), tw.Staircase(1e-3, 1)
    found += [*tw.spectrum(invasion, speed=1.7, count=4, comm=comm).times]
    for kernel in (steps, steps + tw.Diffusion(1e-5)):
        found += [*tw.spectrum(tw.Model(kernel=kernel), speed=0.02, count=1, rtol=1e-2, comm=comm).times]
    # An open model, whose left modes one rank finds alone.
    patch = tw.Model(growth=tw.Optimum(2, 1), kernel=tw.Modulated(local.kernel + steps, ([-1, 1], [1, 2])))
    modes = tw.spectrum(patch, speed=0, count=2, rtol=1e-2, comm=comm)
    found += [*modes.times, comm.bcast(modes.left_modes[1].log_abs(1.0) if comm.rank == 0 else None)]
    found += [modes.operators(comm).B.getDiagonal().sum()]
    slower = options | {"speed": 1, "control": lambda x, t: 20 * t * np.sin(x)}
    found += [*tw.transient(patch, comm=comm, **slower).mean_size]
    return found

world, answer = MPI.COMM_WORLD, {}
for members in (range(8), range(4), range(4, 7), range(2), range(7, 8)):
    comm = world.Split(0 if world.rank in members else MPI.UNDEFINED)
    if world.rank in members:
        # Ranks that share a core pay for every message, so the other paths get one uneven count.
        answer[comm.size] = main_paths(comm) + (other_paths(comm) if comm.size in (1, 3) else [])
    # A rank that waited inside MPI would spin.
    everyone = world.Ibarrier()
    while not everyone.Test():
        time.sleep(0.02)
"""


@cache
def launch():
    return answers_on_ranks(8, SCRIPT)


def answers(ranks):
    return [each[str(ranks)] for each in launch() if str(ranks) in each]


@pytest.mark.parametrize("ranks", [2, 3, 4, 8])
def test_ranks_agree_with_one_process(ranks):
    (alone,), (first, *others) = answers(1), answers(ranks)
    assert others == [first] * (ranks - 1)
    assert first == pytest.approx(alone[: len(first)], rel=1e-6)
