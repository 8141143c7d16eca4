"""Simulated populations that recombine, against which predictions are fitted and judged.

recombining_fitted.jsonl, _judged.jsonl and _beyond.jsonl hold one on each line, with each number as
[mean, standard error]. They ran in this package's simulator of whole genomes, which shares no code with the
theory, for about two seconds each. `bias` is what it expects of its own rescaling, and errors are from 20
blocks. Only Ns, NU and NR matter, so all have N = 1e6, where separate generations would change nothing.

    python -m benchmarks.recombining_populations fitted|judged|beyond COUNT

appends rows until that file has the first COUNT draws, less those too large to simulate.
"""

import json
import math
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import tunedwaves as tw
from benchmarks.populations import NAMES, Population
from tunedwaves.simulation.genomes import population as genomes
from tunedwaves.simulation.genomes.pilot import Pilot, TooLarge
from tunedwaves.simulation.mutations import guess_pair_time

SIZE, SEEDS = 1e6, {"fitted": 22, "judged": 2023, "beyond": 7}
# Those beyond the tested range have only gains, this many times as strong, and run this many times as long.
STRONGER, LONGER = 8, 4
UPDATES, BLOCKS, BURN_IN, LONGEST = 1e8, 20, 7, 1500
FAMILIES = (
    "weak costs",
    "wave",
    "spread costs",
    "sweeps",
    "mixed",
    "background",
    "spread wave",
    "weak gains",
)
PLACES = {"near_end": [0, 15], "in_middle": [6, 7, 8, 9]}


def drawn(which, index):
    random = np.random.default_rng([SEEDS[which], index])

    def between(low, high, over=SIZE):
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))) / over:.3g}")

    def term(rate, effect, shape=None):
        if shape is None:
            return {"type": "Staircase", "rate": rate, "effect": effect}
        return {"type": "Gamma", "rate": rate, "mean": effect, "shape": shape}

    shape = between(0.5, 3, 1) if random.random() < 0.4 else 1.0
    either = shape if random.random() < 0.5 else None
    family = FAMILIES[index % len(FAMILIES)]
    if which == "beyond":
        family, effect = "strong gains", between(50, 160, SIZE / STRONGER)
        kernel = [term(between(2, 100), effect / (2 if either else 1), either)]
    elif family == "weak costs":
        kernel = [term(between(15, 400), -between(1, 25))]
    elif family == "background":
        kernel = [term(between(0.8, 6, 1 / (cost := between(12, 130))), -cost)]
    elif family == "spread costs":
        kernel = [term(between(30, 500), -between(5, 150), between(0.18, 1.5, 1))]
    elif family == "wave":
        kernel = [term(between(0.7, 100), between(12, 160))]
    elif family == "spread wave":
        kernel = [term(between(0.7, 100), between(6, 70), shape)]
    elif family == "sweeps":
        kernel = [term(between(0.02, 0.7), between(15, 160) / (2 if either else 1), either)]
    elif family == "weak gains":
        kernel = [term(between(1, 60), between(1, 12), either)]
    else:
        costs = term(
            between(10, 250), -between(5, 70), between(0.25, 1, 1) if random.random() < 0.7 else None
        )
        kernel = [term(between(0.1, 10), between(4, 50), either or 1.0), costs]
    # Recombination begins to matter at about this rate.
    asexual = guess_pair_time(model_of({"kernel": kernel}), SIZE)
    time = 1 / (1 / asexual + abs(kernel[0].get("effect") or kernel[0]["mean"]) / 10)
    tract = between(0.015, 0.2, 1)
    recombination = [
        {"type": "Crossover", "map_length": between(1, 150, time)},
        {"type": "Outcrossing", "rate": between(0.3, 25, time)},
        {"type": "Crossover", "map_length": between(1, 50, time)},
        {"type": "GeneConversion", "rate": between(0.15, 8, time * tract), "tract": tract},
    ][index // (1 if which == "beyond" else len(FAMILIES)) % 4]
    return {"index": index, "family": family, "size": SIZE, "kernel": kernel, "recombination": recombination}


def model_of(row):
    def part(type, **numbers):
        return getattr(tw, type)(**numbers)

    kernel = sum(part(**term) for term in row["kernel"])
    recombination = part(**row["recombination"]) if "recombination" in row else None
    return tw.Model(kernel=kernel, recombination=recombination, offspring_variance=1)


def measured(row, updates):
    model = model_of(row)
    pilot = Pilot.of(model, row["size"], 2, 150 if row["kernel"][0]["rate"] * SIZE > 3 else 400, 2 * updates)
    rules, blocks = pilot.rules, []
    population = genomes.Population(rules, row["index"] + 1)
    population.live(math.ceil(BURN_IN * pilot.spans))
    spans = math.ceil(min(max(updates / pilot.updates, 60), LONGEST) * pilot.spans / BLOCKS)
    for _ in range(BLOCKS):
        population.forget()
        population.live(spans)
        time, sites = spans * genomes.SPAN * rules.step, population.arrays["pair_times"] * rules.step / spans
        speed = population.advance / rules.step / time + rules.drift
        variance = speed - float(model.kernel._cumulant(0.0, 1))
        numbers = [speed, variance, population.substitutions / time + rules.fine_rate, sites.mean()]
        blocks.append(numbers + [sites[chosen].mean() / sites.mean() for chosen in PLACES.values()])
    pairs = zip(np.mean(blocks, 0), np.std(blocks, 0, ddof=1) / BLOCKS**0.5, strict=True)
    names = NAMES + tuple(PLACES) * ("map_length" in row["recombination"])
    found = {name: [float(f"{a:.4g}"), float(f"{b:.2g}")] for name, (a, b) in zip(names, pairs, strict=False)}
    return row | found | {"bias": round(rules.bias, 3)}


def _path(which):
    return Path(__file__).with_name(f"recombining_{which}.jsonl")


def rows(which):
    return [json.loads(line) for line in _path(which).read_text(encoding="utf-8").splitlines()]


@dataclass(frozen=True)
class Recombining(Population):
    family: str
    bias: float

    def scale(self, name):
        """A speed near 0 is judged against a twentieth of the variance too."""
        return max(super().scale(name), (name == "speed") * self.measured["fitness_variance"][0] / 20)

    def noise(self, name):
        """The expected bias of the rescaling is about two standard errors."""
        return math.hypot(super().noise(name), self.bias / 2 * (name != "fitness_variance"))


def populations(which):
    def measured(row):
        return {name: row[name] for name in (*NAMES, *PLACES) if name in row}

    return [
        Recombining(model_of(row), row["size"], measured(row), row["family"], row["bias"])
        for row in rows(which)
    ]


if __name__ == "__main__":
    which, count = sys.argv[1], int(sys.argv[2])
    _path(which).touch()
    for index in range(max((row["index"] + 1 for row in rows(which)), default=0), count):
        try:
            line = json.dumps(measured(drawn(which, index), UPDATES * (LONGER if which == "beyond" else 1)))
        except TooLarge:
            continue
        with _path(which).open("a", encoding="utf-8") as file:
            print(line, file=file)
