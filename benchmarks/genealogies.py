"""What genealogies cost as N and the sample grow, and against SLiM 5 with tree recording if it is on PATH."""

import math
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tskit

import tunedwaves as tw
from benchmarks import slim
from benchmarks.timing import verdict

_RATE, _EFFECT, _SAMPLES = 2e-3, 0.02, 20
_MODEL = tw.Model(kernel=tw.Staircase(_RATE, _EFFECT), offspring_variance=1)
# SLiM's sizes and processor seconds. A run too short for an error borrows that of the last, per pair time.
_SLIM_RUNS = (1_000, 8), (10_000, 35), (100_000, 10)
# In pair times: SLiM's burn-in, which is not charged to it, and blocks that are nearly independent.
_BURN_IN, _BLOCK = 6, 4
# Samples are remembered as the run goes, so that one history serves many trees.
_SAMPLING = """
1:100000000 late() {
    if (sim.cycle % GAP == 0)
        sim.treeSeqRememberIndividuals(p1.sampleIndividuals(SAMPLES));
    if (clock() > SECONDS) {
        catn("\\n" + sim.cycle + " " + clock());
        sim.treeSeqOutput("run.trees");
        sim.simulationFinished();
    }
}
"""


@dataclass(frozen=True)
class _SlimRun:
    """`blocks` holds the mean pair time in each block after the burn-in."""

    seconds_per_generation: float
    blocks: np.ndarray


def _slim(size: int, seconds: float, pair_time: float) -> _SlimRun:
    gap = math.ceil(pair_time / 4)
    given = {"N": size, "RATE": _RATE, "EFFECT": _EFFECT, "SAMPLES": _SAMPLES, "GAP": gap, "SECONDS": seconds}
    with tempfile.TemporaryDirectory() as folder:
        printed, _ = slim.run(slim.CLONAL + _SAMPLING, folder, TREES=1, **given)
        trees = tskit.load(Path(folder, "run.trees"))
    generations, spent = map(float, printed.split()[-2:])
    # A haploid has a second node, which is vacant.
    nodes = np.intersect1d(trees.samples(), trees.edges_child)
    ages = trees.nodes_time[nodes]
    settled = [age for age in np.unique(ages) if 0 < age < generations - _BURN_IN * pair_time]
    count = len(settled) // (4 * _BLOCK)
    samples = [nodes[ages == age] for age in settled[: count * 4 * _BLOCK]]
    times = trees.diversity(samples, mode="branch") / 2 if count else np.empty(0)
    return _SlimRun(spent / generations, times.reshape(count, 4 * _BLOCK).mean(axis=1))


def _timed(size: float, **options: float) -> tuple[tw.Genealogies, float]:
    start = time.process_time()
    found = tw.genealogies(_MODEL, fixed_size=size, progress=False, **options)
    return found, time.process_time() - start


def _against_slim() -> None:
    print("Seconds for a standard error of 1% in the pair time (target: 10 times as fast at N = 1e4)")
    pair_times_needed = math.nan
    for size, seconds in _SLIM_RUNS:
        found, spent = _timed(size, samples=_SAMPLES)
        pair_time, error = found.pair_time, found.errors["pair_time"]
        ours, run = spent * (error / pair_time / 0.01) ** 2, _slim(size, seconds, pair_time)
        answer = "only timed"
        if len(run.blocks) > 3:
            mean, spread = run.blocks.mean(), run.blocks.std(ddof=1)
            pair_times_needed = _BLOCK * (spread / mean / 0.01) ** 2
            answer = f"{mean:.0f} ± {spread / math.sqrt(len(run.blocks)):.0f}"
        theirs = pair_times_needed * pair_time * run.seconds_per_generation
        print(
            f"  N = {size:<7} here {ours:.3f} s ({pair_time:.1f} ± {error:.1f}), SLiM {theirs:.0f} s "
            f"({answer}): {theirs / ours:.0f} times as fast, {verdict(theirs > 10 * ours)}",
            flush=True,
        )


def main() -> None:
    warnings.simplefilter("ignore", tw.ModelWarning)
    _timed(100, trees=1)
    print("Seconds to the default rtol")
    for size in 1e2, 1e4, 1e8, 1e12:
        print(f"  N = {size:<7g}{_timed(size, samples=_SAMPLES)[1]:6.2f}", flush=True)
    print("Microseconds for each tree and sample, at N = 1e6")
    for samples, trees in (10, 5000), (100, 2000), (1000, 400), (10_000, 64):
        spent = _timed(1e6, samples=samples, trees=trees, keep=0)[1]
        print(f"  {samples:<6} samples{1e6 * spent / (samples * trees):6.2f}", flush=True)
    if slim.installed():
        _against_slim()
    else:
        print(slim.MISSING)
