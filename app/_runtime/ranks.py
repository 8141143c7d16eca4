"""This process's place among the MPI ranks, found without starting MPI."""

import os
import sys
from typing import Any

# The first that is set counts: under Slurm, mpiexec's ranks inherit the number of their node's one task.
_RANK_VARIABLES = (
    *("PMI_RANK", "PMI_ID", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK"),
    *("PALS_RANKID", "SLURM_PROCID"),
)
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def _launcher_says(variables: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in variables if os.getenv(name, "").isdecimal()), None)


def running_world() -> Any:
    """COMM_WORLD if MPI is running, or else None."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def launched() -> bool:
    """Whether mpiexec or srun started this process."""
    return _launcher_says(_RANK_VARIABLES) is not None


def launched_count() -> int:
    """How many processes the launcher says that it started, which an MPI foreign to it does not learn."""
    return _launcher_says(_SIZE_VARIABLES) or 1


def is_first() -> bool:
    """Whether this is rank 0, the one that prints and writes."""
    if (world := running_world()) is not None:
        return world.rank == 0
    return not _launcher_says(_RANK_VARIABLES)


def rank_count() -> int:
    world = running_world()
    return 1 if world is None else world.size
