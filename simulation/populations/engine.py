"""Runs one history with its trees. `engine.h` explains each field."""

import ctypes
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.simulation.populations.library import Record, compiled, fields

MOST_SITES, _QUANTILES = 8192, 4096
_HISTORY_FULL, _TOO_WIDE, _NO_MEMORY, _TOO_LONG = 1, 2, 3, 4
# The most that one history may take.
HISTORY_BYTES = 2**29


class Rules(Record):
    _fields_ = fields(
        "families *jumps #lowest #highest *start #start_width *gains half_growth half_loss #rests "
        "rest_tolerance *weights #points points_per_site back reserve sweep_wait sweep_steps sweep_e_fold "
        "*ages *clock #clock_points *normals"
    )

    def __init__(self, **values: Any) -> None:
        super().__init__(normals=normals(), **values)


class _Run(Record):
    _fields_ = fields(
        "#seed burn_in gap unsettled #trees #samples #kept #keep_every most_updates *memory #bytes *lengths "
        "*displacements *tree_parents *tree_times *tree_positions advance variance lead ancestor_time "
        "unfinished updates used"
    )


@dataclass(frozen=True)
class Schedule:
    """After `burn_in` steps come `trees` trees, `gap` steps apart. `kept` of them are returned whole."""

    burn_in: int
    gap: int
    trees: int
    samples: int
    kept: int = 0
    keep_every: int = 1
    most_updates: float = math.inf


@dataclass(frozen=True, eq=False)
class History:
    """Sums over the steps or the trees of one history, in steps and sites, and the trees that were kept."""

    schedule: Schedule
    advance: float
    variance: float
    lead: float
    ancestor_time: float
    unfinished: float
    updates: float
    used: float
    lengths: Floats
    displacements: Floats
    tree_parents: NDArray[np.int32]
    tree_times: Floats
    tree_positions: Floats


class Engine:
    """Holds the memory that one history after another fills."""

    def __init__(self) -> None:
        self._memory = np.empty(HISTORY_BYTES // 32, np.uint8)

    def run(self, rules: Rules, schedule: Schedule, seed: int) -> History:
        nodes = schedule.kept, 2 * schedule.samples - 1
        arrays: dict[str, Any] = {
            "lengths": np.zeros(schedule.samples - 1),
            "displacements": np.zeros(rules.highest - rules.lowest + 1),
            "tree_parents": np.full(nodes, -1, np.int32),
            "tree_times": np.zeros(nodes),
            "tree_positions": np.zeros((schedule.kept, schedule.samples)),
        }
        memory = {"memory": self._memory, "bytes": len(self._memory)}
        run = _Run(seed=seed, unsettled=schedule.burn_in // 2, **vars(schedule), **memory, **arrays)
        status = compiled(Path(__file__).with_name("backward.c")).simulate(
            ctypes.byref(rules), ctypes.byref(run)
        )
        if status == _HISTORY_FULL and len(self._memory) < HISTORY_BYTES:
            self._memory = np.empty(min(8 * len(self._memory), HISTORY_BYTES), np.uint8)
            return self.run(rules, schedule, seed)
        if status == _TOO_WIDE:
            raise ConvergenceError(f"the population has spread over more than {MOST_SITES} classes")
        if status in (_HISTORY_FULL, _NO_MEMORY, _TOO_LONG):
            raise InputError(
                "the history back to a common ancestor is too long to simulate: lineages merge very slowly, "
                "compared with the fastest growth in this population. Leave out the rarest or the weakest "
                "mutations, or use predict"
            )
        sums = "advance", "variance", "lead", "ancestor_time", "unfinished", "updates", "used"
        return History(schedule, **{name: getattr(run, name) for name in sums}, **arrays)


@cache
def normals() -> Floats:
    values = np.array([NormalDist().inv_cdf((k + 0.5) / _QUANTILES) for k in range(_QUANTILES)])
    return values / values.std()
