"""This process's place among the MPI ranks, found without starting MPI."""

import os
import sys
from typing import Any

_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")


def running_world() -> Any:
    """COMM_WORLD if MPI is running, or else None."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def launched() -> bool:
    """Whether mpiexec or srun started this process."""
    return any(name in os.environ for name in _RANK_VARIABLES)


def is_first() -> bool:
    """Whether this is rank 0, the one that prints and writes."""
    if (world := running_world()) is not None:
        return world.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def rank_count() -> int:
    world = running_world()
    return 1 if world is None else world.size
