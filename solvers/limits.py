"""What can be solved: the speeds, in reduced units, the unknowns of a line, and the memory that is free."""

import math
import os
import resource
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.sketch import sketch_of
from tunedwaves.solvers.stopping import too_many

if TYPE_CHECKING:
    from mpi4py import MPI

# Rounding in ln w grows with its range, and in the balance of growth and mutation with the inverse gap.
LARGEST_LOG_W, _SMALLEST_GAP = 1e6, 1e-7
# The peaks of a ratchet's fitness classes narrow with the root of its speed.
_SLOWEST_RATCHET = 2e-6
# Of the model's rates. A smaller margin magnifies the errors of the operator too much to be left to itself.
_EDGE = 1e-4


def is_at_edge(frame: Frame, mean_w: float) -> bool:
    """Whether the wave barely exists, like a large population in a patch. Then w is about the margin."""
    return not frame.in_closed_form and mean_w < _EDGE * sketch_of(frame).rate


def most_line_unknowns(jumps: object) -> int:
    """The default limit. Jumps couple distant cells, so that their cost grows faster."""
    return 8_000 if jumps else 200_000


def speed_limits(model: Model, typical: Frame | None = None) -> tuple[float, float]:
    """The part of the model's range of speeds in which double precision is enough.

    The upper limit is costly to find, so it is left open if it lies far above a `typical` frame.
    """
    low, high = model.speed_range
    spread = float(model.kernel._cumulant(0.0, 2))
    slowest = low + max(1e-4 * min(spread, high - low, 1), _SMALLEST_GAP * abs(low))
    if high == model.kernel._drift:
        return slowest, high - min(_SLOWEST_RATCHET * (high - low), _slowest_wide_ratchet(model))
    if math.isfinite(high):
        return slowest, high - _SMALLEST_GAP * (high - low)
    if typical is not None and _range_of_log_w(typical) < 1e-3 * LARGEST_LOG_W:
        return slowest, high
    if low < model.kernel._drift:
        return slowest, _fastest_with_costs(model)
    gap = max(spread, 0.5)
    while _range_of_log_w(Frame.of(model.growth, model.kernel, low + 4 * gap)) < LARGEST_LOG_W:
        gap *= 4
    return slowest, low + gap


def _fastest_with_costs(model: Model) -> float:
    """By the saddle, since costs that never fix can set the slowest speed, and then give no scale."""
    at_rest = Frame.of(model.growth, model.kernel, model.kernel._drift)

    def excess(k: Floats | float) -> Floats:
        with np.errstate(over="ignore"):
            return np.minimum(k * (k * at_rest.symbol(k, 1) - at_rest.symbol(k)) / LARGEST_LOG_W, 2) - 1

    k = at_rest.saddles
    after = max(int(np.argmax(np.append(excess(k[:-1]) > 0, True))), 1)
    saddle = rising_root(lambda k: float(excess(k)), k[after - 1], k[after])
    return model.kernel._drift + float(at_rest.symbol(saddle, 1))


def _slowest_wide_ratchet(model: Model) -> float:
    """The same limit for the costs that still fix, which may be a tiny part of the mutation pressure."""
    if not model.growth._is_fitness:
        return math.inf
    at_rest = Frame.of(model.growth, model.kernel, model.kernel._drift)
    k = at_rest.saddles
    value, slope, curvature = (at_rest.symbol(k, derivative) for derivative in range(3))
    clicks = k * curvature < math.log(_SLOWEST_RATCHET) * slope
    return float((-slope[clicks & (k * (k * slope - value) < LARGEST_LOG_W)]).min(initial=math.inf))


def _range_of_log_w(frame: Frame) -> float:
    return -frame.lowest_symbol * frame.saddle


class Memory(NamedTuple):
    """Bytes that are free, and the words for what limits them."""

    free: float
    source: str

    def __str__(self) -> str:
        return f"{self.free / 1e9:,.1f} GB are free {self.source}"


@dataclass(frozen=True)
class Budget:
    """How large a problem may be, by the user's limit and the free memory. The ranks agree on it."""

    max_unknowns: int | None
    memory: Memory
    # Each keeps its own copy of a finished field.
    machines: int

    @classmethod
    def of(cls, comm: "MPI.Comm", max_unknowns: int | None = None) -> "Budget":
        """Collective. What earlier meshes still hold is not free."""
        return cls(max_unknowns, free_memory(comm), machine_count(comm))

    def objection(self, unknowns: int, needed_bytes: float) -> str | None:
        """What a problem needs, and why it cannot have that."""
        if objection := too_many(unknowns, self.max_unknowns):
            return objection
        if needed_bytes > self.memory.free:
            return (
                f"{unknowns:,} unknowns and about {needed_bytes / 1e9:,.1f} GB of memory, but {self.memory}"
            )
        return None


def free_memory(comm: "MPI.Comm") -> Memory:
    """Collective: what the ranks can still allocate, in even shares. It is the same on all of them."""
    from mpi4py import MPI

    ranks = comm.allgather((MPI.Get_processor_name(), min(node_memory()), list(process_memory())))
    neighbours = Counter(node for node, _, _ in ranks)
    shares = [shared._replace(free=shared.free / neighbours[node]) for node, shared, _ in ranks]
    least = min(shares + [limit for _, _, own in ranks for limit in own])
    return least._replace(free=max(least.free, 0) * comm.size)


def machine_count(comm: "MPI.Comm") -> int:
    """Collective."""
    from mpi4py import MPI

    return len(set(comm.allgather(MPI.Get_processor_name())))


def node_memory(root: Path = Path("/")) -> Iterator[Memory]:
    """Limits that the ranks of a node share: its own memory, and those of this cgroup and its parents."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    available = _counts(root / "proc/meminfo").get("MemAvailable", installed)
    yield Memory(available, "in memory (more nodes give more)")
    for group in _cgroups(root):
        # Only anonymous pages count as used, since cached files make way.
        for name, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            if (limit := _text(group / name).strip()).isdigit():
                free = int(limit) - _counts(group / "memory.stat").get(used, 0)
                yield Memory(free, "under the memory limit of this job or container (ask it for more)")


def process_memory() -> Iterator[Memory]:
    """Limits that each rank has to itself."""
    status = _counts(Path("/proc/self/status"))
    for kind, used, flag in ((resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Memory(limit - status.get(used, 0), f"under the memory limit of `ulimit {flag}` (raise it)")


def _cgroups(root: Path) -> Iterator[Path]:
    """The folders of this process's memory cgroups, of version 1 or 2, and of their parents."""
    own = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, system = (part.split() for part in line.split(" - ", 1))
        if (path_in_tree := own.get(system[0])) is not None:
            # A container mounts only its own branch of the tree, and may not be told where that lies.
            branch, folder = Path(mount[3]), root / mount[4].lstrip("/")
            inner = path_in_tree.relative_to(branch) if path_in_tree.is_relative_to(branch) else Path()
            yield from (folder / part for part in (inner, *inner.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _counts(path: Path) -> dict[str, int]:
    """Bytes by name, from one of the kernel's tables."""
    rows = (line.split() for line in _text(path).splitlines())
    return {
        row[0].rstrip(":"): int(row[1]) * (1024 if row[2:] == ["kB"] else 1)
        for row in rows
        if row[1:] and row[1].isdigit()
    }
