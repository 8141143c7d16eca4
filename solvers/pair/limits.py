"""How large order 2 with jumps may be: by the user's limit, and the memory that is free."""

from dataclasses import dataclass

from mpi4py import MPI

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.solvers.limits import Budget

# Time goes as the unknowns to the power 1.5. This many take minutes on one rank.
_MOST_UNKNOWNS = 2_000_000
# Dense matrices held at once: the powers of up to two Cayley transforms at two degrees, and work space.
_MATRICES = 80
# Dense matrices in a result: the spread, its form without the crease, that crease, and their errors.
_FINISHED_MATRICES = 6
# Fitted to runs: the peak for each entry of a matrix of ridges that is solved by iteration, result included.
_BYTES_FOR_EACH_ENTRY = 45
# Fitted too: the LU factors of a lattice's ridges, for each unknown times each of those that cut it in two.
_BYTES_OF_FACTORS = 14


def unknown_count(line_unknowns: int) -> int:
    """C is symmetric."""
    return line_unknowns * (line_unknowns + 1) // 2


def needed_bytes(unknowns: int, machines: int) -> float:
    """The peak over all ranks for the tensor space, with each machine's copy of the result."""
    return 16.0 * unknowns * (_MATRICES + _FINISHED_MATRICES * machines)


@dataclass(frozen=True)
class Limits:
    """An objection is collective, so that every rank refuses or none."""

    comm: MPI.Comm
    degree: int
    max_unknowns: int | None

    def unknowns(self, breaks: Floats) -> int:
        return unknown_count((len(breaks) - 1) * (self.degree + 1))

    def objection(self, unknowns: int) -> str | None:
        budget = Budget.of(self.comm, self.max_unknowns or _MOST_UNKNOWNS)
        return budget.objection(unknowns, needed_bytes(unknowns, budget.machines))


def affordable_entries(comm: MPI.Comm, wanted: int) -> int:
    """Collective: for scattered ridges. With fewer, more ridges are blurred, and the errors say so."""
    return int(min(wanted, Budget.of(comm).memory.free / _BYTES_FOR_EACH_ENTRY))


def check_room_for_lattice(comm: MPI.Comm, unknowns: float, entries: float, cut: float = 0.0) -> None:
    """Collective. A `cut` adds LU factors. Each machine keeps a copy of the result."""
    budget = Budget.of(comm)
    needed = _BYTES_FOR_EACH_ENTRY * entries + unknowns * (_BYTES_OF_FACTORS * cut + 20 * budget.machines)
    if objection := budget.objection(round(unknowns), needed):
        raise InputError(f"the ridges of order 2 need {objection}")
