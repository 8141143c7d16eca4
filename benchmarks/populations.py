"""Simulated populations of fixed size, against which predictions are fitted and judged.

populations.jsonl holds one on each line, with each number as [mean, standard error]. Even lines are fitted,
and odd ones judged. The parameters are `random_populations.drawn()`, and the offspring variance is 1.

Invasions and mixtures ran in this package's simulator, for up to 3e8 updates. The rest ran as Wright–Fisher
populations of separate generations, in C programs that share no code with it, for a few seconds each:
as counts on a lattice of log fitness with the given `spacing`, or as individuals where there is none.
Errors are from 20 blocks, after a burn-in of at least 15 pair times. The substitution rate includes the
mutations that the lattice rounds to 0, and is left out where too few were counted.
"""

import json
import math
from dataclasses import dataclass
from pathlib import Path

from scipy import stats

import tunedwaves as tw

NAMES = ("speed", "fitness_variance", "substitution_rate", "pair_time")


def _part(type, **numbers):
    if type == "Lognormal":
        return tw.Distribution(numbers["rate"], stats.lognorm(numbers["sigma"], scale=-numbers["median"]), -1)
    return getattr(tw, type)(**numbers)


@dataclass(frozen=True)
class Population:
    model: tw.Model
    size: float
    measured: dict

    def scale(self, name):
        """A speed of adaptation near 0 is judged against 1/T₂²."""
        still = name == "speed" and self.model.growth._is_fitness
        return max(abs(self.measured[name][0]), self.measured["pair_time"][0] ** -2 if still else 1e-300)

    def miss(self, name, value, forgiven=0):
        """Relative, and less `forgiven` standard errors of the simulation."""
        mean, noise = self.measured[name]
        return math.copysign(max(abs(value - mean) - forgiven * noise, 0), value - mean) / self.scale(name)

    def noise(self, name):
        return self.measured[name][1] / self.scale(name)


def populations(*, fitted):
    lines = Path(__file__).with_suffix(".jsonl").read_text(encoding="utf-8").splitlines()
    for row in map(json.loads, lines[not fitted :: 2]):
        model = tw.Model(
            growth=_part(**row.get("growth", {"type": "Linear"})),
            kernel=sum(_part(**term) for term in row["kernel"]),
            offspring_variance=1,
        )
        yield Population(model, row["size"], {name: row[name] for name in NAMES if name in row})
