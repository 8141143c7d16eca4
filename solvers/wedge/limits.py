"""How large a wedge may be: the user's limit on the unknowns, and the memory that is free."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from tunedwaves.meshes.wedge import unknown_count
from tunedwaves.solvers.stopping import too_many


def _free_bytes() -> float:
    """The memory of this node that is not in use, within any limit of a container or a batch job."""
    free = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if (table := Path("/proc/meminfo")).exists() and "MemAvailable:" in (words := table.read_text().split()):
        free = 1024.0 * int(words[words.index("MemAvailable:") + 1])
    if (limit := Path("/sys/fs/cgroup/memory.max")).exists() and (
        text := limit.read_text().strip()
    ).isdigit():
        free = min(free, int(text))
    return free


def needed_bytes(count: int, order: int, degree: int) -> float:
    """The peak memory over all ranks, fitted to runs: the cells' blocks, and nested dissection."""
    nodes = math.comb(degree + order, order)
    edge = nodes - math.comb(degree - 1, order)
    side = float(count * degree)
    factors = 30 * side**2 * math.log2(count + 1) if order == 2 else 20 * side**4
    return float(count) ** order * (8 * edge * nodes + 38 * edge**2 + 64 * nodes) + factors


@dataclass(frozen=True)
class Limits:
    order: int
    degree: int
    max_unknowns: int | None
    memory: float

    @classmethod
    def of(cls, comm: MPI.Comm, order: int, degree: int, max_unknowns: int | None) -> "Limits":
        """The ranks agree on the limits, so that all of them refuse or none."""
        nodes = dict(comm.allgather((MPI.Get_processor_name(), _free_bytes())))
        return cls(order, degree, max_unknowns, len(nodes) * min(nodes.values()))

    def objection(self, count: int) -> str | None:
        """Why a wedge with this many intervals along an axis cannot be solved."""
        unknowns, needed = (
            unknown_count(count, self.order, self.degree),
            needed_bytes(count, self.order, self.degree),
        )
        if objection := too_many(unknowns, self.max_unknowns):
            return objection
        if needed > self.memory:
            return (
                f"{unknowns:,} unknowns and about {needed / 1e9:,.1f} GB, "
                f"but {self.memory / 1e9:.1f} GB are free (more nodes give more)"
            )
        return None
