"""Simulated populations of fixed size, against which predictions are fitted and judged.

populations.jsonl holds those that the constants are fitted to, and populations.judged.jsonl those that had no
part in any formula. Each line has the parameters from `random_populations.drawn`, and each number as
[mean, standard error]. The offspring variance is 1. `python -m benchmarks.populations SEED` prints a new set.

The first 156 fitted lines, but for their invasions, ran as Wright–Fisher populations of separate generations,
in C programs that share no code with this package, for a few seconds each: as counts on a lattice of log
fitness with the given `spacing`, or as individuals where there is none. Their errors are from 20 blocks,
after a burn-in of at least 15 pair times. The rest ran in this package's simulator, for up to 3e8 updates.
The substitution rate is left out where too few were counted.
"""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

from scipy import stats

import tunedwaves as tw
from benchmarks.random_populations import JUDGED, drawn

NAMES = ("speed", "fitness_variance", "substitution_rate", "pair_time")
# In a pair time. With fewer, a run counts too few to know their error.
FEWEST_SUBSTITUTIONS = 0.03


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

    def miss(self, name, value):
        return (value - self.measured[name][0]) / self.scale(name)

    def noise(self, name):
        return self.measured[name][1] / self.scale(name)


def model_of(row):
    growth = _part(**row.get("growth", {"type": "Linear"}))
    return tw.Model(growth=growth, kernel=sum(_part(**term) for term in row["kernel"]), offspring_variance=1)


def populations(*, fitted):
    lines = Path(__file__).with_suffix(".jsonl" if fitted else ".judged.jsonl").read_text(encoding="utf-8")
    for row in map(json.loads, lines.splitlines()):
        yield Population(model_of(row), row["size"], {name: row[name] for name in NAMES if name in row})


def main(seed):
    from tunedwaves.simulation.populations.survey import measure

    (order,) = JUDGED.values()
    for index, row in enumerate(drawn({seed: order})):
        run = measure(model_of(row), row["size"], 0.007, seed + index, max_updates=3e8)
        found = {name: [run.values[name], run.errors[name]] for name in NAMES if name in run.values}
        rate, error = found["substitution_rate"]
        if rate * found["pair_time"][0] < FEWEST_SUBSTITUTIONS or error < 1e-4 * rate:
            del found["substitution_rate"]
        print(json.dumps(row | found, separators=(",", ":")), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]))
