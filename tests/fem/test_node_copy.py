"""A finished field is whole on every rank, and held once on each node."""

from ranks import answers_on_ranks

SCRIPT = """
import numpy as np
from mpi4py import MPI
from tunedwaves.fem import node_copy as module

comm, whole = MPI.COMM_WORLD, np.arange(21.0).reshape(7, 3)
mine = np.arange(7)[::-1][comm.rank :: comm.size]
small = module.node_copy(comm, 7, mine, whole[mine])
# Ranks 0 and 1 stand for one node, and rank 2 for another.
module.SMALLEST_SHARED_BYTES, module._split_by_node = 0, lambda comm: comm.Split(comm.rank // 2)
large = module.node_copy(comm, 7, mine, whole[mine])
right = np.array_equal(small, whole) and np.array_equal(large, whole)
comm.Barrier()
if comm.rank == 0:
    large[0, 0] = -1
comm.Barrier()
answer = right, large[0, 0]
"""


def test_the_ranks_of_a_node_share_one_copy():
    assert answers_on_ranks(3, SCRIPT) == [[True, -1], [True, -1], [True, 0]]
