"""Which solver a wedge gets, and how large it may be: by the user's limit, and the memory that is free."""

import math
from dataclasses import dataclass
from enum import Enum

from mpi4py import MPI

from tunedwaves.meshes.wedge import unknown_count
from tunedwaves.solvers.limits import Budget
from tunedwaves.solvers.petsc import user_options
from tunedwaves.solvers.wedge.domain import WedgeDomain

# By order: with fewer unknowns, factors cost less than multigrid.
_FEWEST_FOR_MULTIGRID = {2: 50_000, 3: 20_000}
# A wave that magnifies errors more than this needs hundreds of steps, which only factors make cheap.
_SLOWEST_FOR_MULTIGRID = 150.0
# For each node of each cell: the vectors of GMRES, and the multigrid of half the degree.
_BYTES_WITHOUT_MATRIX = 360


class Method(Enum):
    # The first goes on with multigrid if it is slow. The second has no room for that.
    MATRIX_FREE = "multigrid after a solve without a matrix"
    ONLY_MATRIX_FREE = "a solve without a matrix"
    MULTIGRID = "multigrid"
    FACTORS = "a direct solve"


@dataclass(frozen=True)
class Limits:
    """`multigrid` says whether this wave suits multigrid at all."""

    order: int
    degree: int
    multigrid: bool
    budget: Budget
    # Whether the mesh is so fine that it is compared with half the degree.
    halves: bool = False

    @classmethod
    def of(cls, comm: MPI.Comm, domain: WedgeDomain, degree: int, max_unknowns: int | None) -> "Limits":
        """The ranks agree on the limits, so that all of them refuse or none."""
        multigrid = domain.amplification < _SLOWEST_FOR_MULTIGRID
        return cls(domain.order, degree, multigrid, Budget.of(comm, max_unknowns))

    def methods(self, count: int) -> list[Method]:
        """The cheapest first. Each takes over if the one before fails."""
        if (
            not self.multigrid
            or unknown_count(count, self.order, self.degree) < _FEWEST_FOR_MULTIGRID[self.order]
        ):
            return [Method.FACTORS]
        # A weak preconditioner from the user would hide the residual that it is judged by.
        if self.order > 2 or not self.halves or user_options("multigrid_"):
            return [Method.MULTIGRID, Method.FACTORS]
        if self.objection(count, Method.MATRIX_FREE):
            return [Method.ONLY_MATRIX_FREE, Method.MULTIGRID]
        return [Method.MATRIX_FREE, Method.FACTORS]

    def needed_bytes(self, count: int, method: Method) -> float:
        """The peak memory over all ranks, fitted to runs, with each machine's copy of the result."""
        order, side = self.order, float(count * self.degree)
        nodes = math.comb(self.degree + order, order)
        edge = nodes - math.comb(self.degree - 1, order)
        each_cell, factors = 8 * edge * (nodes - edge) + (64 + 8 * self.budget.machines) * nodes, 0.0
        if method is Method.ONLY_MATRIX_FREE:
            each_cell = (_BYTES_WITHOUT_MATRIX + 8 * self.budget.machines) * nodes
        elif method is not Method.FACTORS:
            each_cell += 26 * edge**2
        else:
            each_cell += 46 * edge**2
            factors = 30 * side**2 * math.log2(count + 1) if order == 2 else 20 * side**4
        return float(count) ** order * each_cell + factors

    def objection(self, count: int, method: Method | None = None) -> str | None:
        """Why a wedge with this many intervals along an axis cannot be solved."""
        needed = self.needed_bytes(count, method or self.methods(count)[0])
        return self.budget.objection(unknown_count(count, self.order, self.degree), needed)
