"""The theory of recombination against simulated populations that are not in its fit, and what it costs."""

import time
import warnings
from dataclasses import replace

import numpy as np

import tunedwaves as tw
from benchmarks.recombining_populations import FAMILIES, populations

NAMES, AIM = ("speed", "pair_time", "substitution_rate"), 0.10


def timed(model, size):
    start = time.process_time()
    found = tw.predict(model, fixed_size=size, method="theory", progress=False)
    return found, time.process_time() - start


def judged(case):
    """For each name: the miss, the simulation's standard error, and the bar."""
    found, seconds = timed(case.model, case.size)
    row = {"seconds": seconds, "cost": seconds / timed(replace(case.model, recombination=None), case.size)[1]}
    for name in NAMES:
        miss = abs(case.miss(name, getattr(found, name)))
        row[name] = miss, case.noise(name), found.errors[name] / case.scale(name)
    if "near_end" in case.measured:
        row["near_end"] = abs(case.miss("near_end", found.pair_time_at(1 / 32) / found.pair_time))
    return row | {"family": case.family, "enough": max(row["speed"][2], row["pair_time"][2]) <= AIM}


def summary(title, rows, names=NAMES[:2]):
    cells = [title, len(rows), sum(row["enough"] for row in rows)]
    for name in names:
        miss, noise, bar = np.transpose([row[name] for row in rows])
        worst = f"{miss.max():.1%} ± {noise[miss.argmax()]:.1%}"
        cells += [f"{np.median(miss):.1%}", worst, f"{np.mean(miss <= bar + 2 * noise):.0%}"]
    print("|", " | ".join(map(str, cells)), "|")


def main():
    warnings.simplefilter("ignore")
    timed(tw.Model(kernel=tw.Staircase(1e-4, 0.01)), 1e6)
    rows, beyond = ([judged(case) for case in populations(which)] for which in ("judged", "beyond"))
    print("Count; bars within the aim; for the speed and the pair time: median miss, worst, bars that hold")
    for family in FAMILIES:
        summary(family, [row for row in rows if row["family"] == family])
    summary("all", rows)
    summary("all whose bars are within the aim", [row for row in rows if row["enough"]])
    summary("beyond the tested range", beyond)
    summary("substitution rate", [row for row in rows if row["family"] != "background"], NAMES[2:])
    for name, unit in ("near_end", ".1%"), ("seconds", ".3f"), ("cost", ".1f"):
        values = [row[name] for row in rows if name in row]
        print(f"{name}: median {np.median(values):{unit}}, largest {max(values):{unit}}")
    print("cost above 10:", sum(row["cost"] > 10 for row in rows))
