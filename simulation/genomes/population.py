"""One history of the rescaled population. `genomes.c` holds its loops, and explains each field."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.simulation.genomes.rescaling import LOCI, Rescaling
from tunedwaves.simulation.populations.library import Record, compiled, fields

SITES, SPAN, MOST_INDIVIDUALS = 16, 128, 2**16 - 1
POSITIONS = (np.arange(SITES) + 0.5) / SITES
_FITNESS_UNIT = 2.0**-24


class Population(Record):
    """It starts as a clone, whose members all branch from one ancestor at time 0."""

    _fields_ = fields(
        "#seed #size #pieces #capacity #kinds mutations exchanges tract *chances *changes *loci *sums *used "
        "*genomes *totals *weights *births *parents *times *scratch *lengths *pair_times "
        "#now #next_free #written root_times advance substitutions"
    )

    def __init__(self, rules: Rescaling, seed: int) -> None:
        size, rate = rules.size, float(rules.rates.sum())
        # Pieces in use, those written since the lost ones were freed, and those of one more generation.
        capacity = 9 * size * rules.pieces // 4 + 2
        comb = np.concatenate([[size], np.arange(size, 2 * size - 1), np.arange(size + 1, 2 * size + 1)])
        super().__init__(
            seed=seed,
            size=size,
            pieces=rules.pieces,
            capacity=capacity,
            kinds=len(rules.rates),
            mutations=rate,
            exchanges=rules.exchanges,
            tract=rules.tract,
            chances=np.cumsum(rules.rates) / (rate or 1),
            changes=(np.round(rules.effects / _FITNESS_UNIT).astype(np.int64) << 32) + (rules.counted > 0),
            loci=np.zeros((capacity, LOCI), np.int64),
            sums=np.zeros(capacity, np.int64),
            used=np.arange(capacity) == 0,
            genomes=np.zeros((2, size, rules.pieces), np.int32),
            totals=np.zeros((2, size), np.int64),
            weights=np.zeros(size, np.float32),
            births=np.zeros((SPAN, size, 3), np.uint16),
            parents=np.tile(comb.astype(np.int32), (SITES, 1)),
            times=np.zeros((SITES, 2 * size), np.int32),
            scratch=np.zeros(8 * size, np.int32),
            lengths=np.zeros(size + 1),
            pair_times=np.zeros(SITES),
        )

    def live(self, spans: int) -> None:
        for _ in range(spans):
            compiled(Path(__file__).with_name("genomes.c")).live(ctypes.byref(self))

    def forget(self) -> None:
        """Start the sums again."""
        self.arrays["lengths"][:] = self.arrays["pair_times"][:] = 0
        self.root_times = self.advance = self.substitutions = 0.0

    @property
    def rooted(self) -> float:
        """The share of the sites whose common ancestor lived after the start."""
        return float((self.arrays["times"][:, -2] > 0).mean())

    def sample_tree(self, site: int, count: int, random: np.random.Generator) -> tuple[Any, Floats, Floats]:
        """The parents and the ages of the nodes of a random sample's tree, and its members' fitness."""
        above, born = self.arrays["parents"][site], self.arrays["times"][site]
        members = random.choice(self.size, count, replace=False)
        # Each member climbs until it meets the path of an earlier one.
        first: dict[int, int] = {}
        meetings = []
        for leaf, node in enumerate(members.tolist()):
            while node not in first and node < len(above) - 1:
                first[node], node = leaf, int(above[node])
            if leaf:
                meetings.append((node, leaf, first[node]))
        parents, ages, tops = np.full(2 * count - 1, -1, np.int32), np.zeros(2 * count - 1), np.arange(count)
        for new, (node, leaf, other) in enumerate(sorted(meetings), count):
            parents[tops[[leaf, other]]], ages[new], tops[other] = new, self.now - born[node], new
        totals = self.arrays["totals"][0]
        fitness = (totals - totals[0]) * 2.0**-32 * _FITNESS_UNIT
        return parents, ages, fitness[members] - fitness.mean()
