"""How large a wedge may be: the user's limit on the unknowns, and the memory that is free."""

import math
from dataclasses import dataclass

from mpi4py import MPI

from tunedwaves.meshes.wedge import unknown_count
from tunedwaves.solvers.limits import Memory, free_memory
from tunedwaves.solvers.stopping import too_many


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
    memory: Memory

    @classmethod
    def of(cls, comm: MPI.Comm, order: int, degree: int, max_unknowns: int | None) -> "Limits":
        """The ranks agree on the limits, so that all of them refuse or none."""
        return cls(order, degree, max_unknowns, free_memory(comm))

    def objection(self, count: int) -> str | None:
        """Why a wedge with this many intervals along an axis cannot be solved."""
        unknowns, needed = (
            unknown_count(count, self.order, self.degree),
            needed_bytes(count, self.order, self.degree),
        )
        if objection := too_many(unknowns, self.max_unknowns):
            return objection
        if needed > self.memory.free:
            return f"{unknowns:,} unknowns and about {needed / 1e9:,.1f} GB, but {self.memory}"
        return None
