"""Which solver a wedge gets, and how large it may be: by the user's limit, and the memory that is free."""

import math
from dataclasses import dataclass

from mpi4py import MPI

from tunedwaves.meshes.wedge import unknown_count
from tunedwaves.solvers.limits import Budget
from tunedwaves.solvers.wedge.domain import WedgeDomain

# By order: with fewer unknowns, factors cost less than multigrid.
_FEWEST_FOR_MULTIGRID = {2: 50_000, 3: 20_000}
# A wave that magnifies errors more than this needs hundreds of steps, which only factors make cheap.
_SLOWEST_FOR_MULTIGRID = 150.0


@dataclass(frozen=True)
class Limits:
    """`multigrid` says whether this wave suits multigrid at all."""

    order: int
    degree: int
    multigrid: bool
    budget: Budget

    @classmethod
    def of(cls, comm: MPI.Comm, domain: WedgeDomain, degree: int, max_unknowns: int | None) -> "Limits":
        """The ranks agree on the limits, so that all of them refuse or none."""
        multigrid = domain.amplification < _SLOWEST_FOR_MULTIGRID
        return cls(domain.order, degree, multigrid, Budget.of(comm, max_unknowns))

    def takes_multigrid(self, count: int) -> bool:
        unknowns = unknown_count(count, self.order, self.degree)
        return self.multigrid and unknowns >= _FEWEST_FOR_MULTIGRID[self.order]

    def needed_bytes(self, count: int) -> float:
        """The peak memory over all ranks, fitted to runs, with each machine's copy of the result."""
        order, side = self.order, float(count * self.degree)
        nodes = math.comb(self.degree + order, order)
        edge = nodes - math.comb(self.degree - 1, order)
        each_cell, factors = 8 * edge * (nodes - edge) + (64 + 8 * self.budget.machines) * nodes, 0.0
        if self.takes_multigrid(count):
            each_cell += 26 * edge**2
        else:
            each_cell += 46 * edge**2
            factors = 30 * side**2 * math.log2(count + 1) if order == 2 else 20 * side**4
        return float(count) ** order * each_cell + factors

    def objection(self, count: int) -> str | None:
        """Why a wedge with this many intervals along an axis cannot be solved."""
        return self.budget.objection(unknown_count(count, self.order, self.degree), self.needed_bytes(count))
