"""B on diploid chromosomes, by `predict`, by SLiM 5 and by Bvalcalc. The last two are used if on the PATH.

SLiM runs diploids with additive effects, rescaled to `simulated` individuals as is usual, so it also checks
the conversion to haploid genomes. Bvalcalc gets the chromosome as one selected element.
"""

import shutil
import subprocess
import tempfile
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tskit

import tunedwaves as tw
from benchmarks import slim

BASES = 10**6
# In units of SLiM's 2N generations: the burn-in, the measurement, and the time between two samples.
BURN_IN, LENGTH, GAP = 5, 12, 0.25


@dataclass(frozen=True)
class Chromosome:
    """Rates are for one copy, and effects are those in a heterozygote."""

    diploids: int
    simulated: int
    centimorgans: float
    rate: float
    mean_cost: float
    shape: float
    gain_rate: float = 0.0
    gain: float = 0.0

    @property
    def model(self):
        kernel = tw.Gamma(self.rate, -self.mean_cost, self.shape) + tw.Staircase(self.gain_rate, self.gain)
        return tw.Model(
            kernel=kernel, recombination=tw.Crossover(self.centimorgans / 100), offspring_variance=1
        )


# 10 Mb with 5% of its sites selected, and the costs of Kim, Huber and Lohmueller, Genetics 206:345 (2017).
HUMAN = Chromosome(12_378, 1000, 10, 1e7 * 0.05 * 1.25e-8, 0.186 * 875 / (2 * 12_378), 0.186)
# 20 kb with 20% selected, and the costs of Huber et al., PNAS 114:4465 (2017), as in Bvalcalc's template.
FLY = Chromosome(1_330_000, 600, 0.02, 2e4 * 0.2 * 6e-9, 0.5 * 811 / 2.66e6, 0.347)
CASES = {
    "human-like, 1 cM/Mb": HUMAN,
    "human-like, 0.1 cM/Mb": replace(HUMAN, centimorgans=1, simulated=500),
    "fly-like, 1 cM/Mb": FLY,
    "fly-like, 0.02 cM/Mb": replace(FLY, centimorgans=0.0004),
    "fly-like, 1 cM/Mb, sweeps": replace(FLY, gain_rate=FLY.rate / 500, gain=100 / 2.66e6),
}

# SLiM's effect is the homozygote's, and its fitness 1 + hs. Ours is exp(hs) for each copy.
_SLIM = """
initialize() {{
    initializeTreeSeq();
    initializeMutationRate({mutation});
    initializeMutationType("m1", 0.5, "s", "2 * (exp(-rgamma(1, {cost}, {shape})) - 1);");
    initializeMutationType("m2", 0.5, "f", 2 * (exp({gain}) - 1));
    initializeGenomicElementType("g1", c(m1, m2), c(1, {gains}));
    initializeGenomicElement(g1, 0, {bases} - 1);
    initializeRecombinationRate({crossover});
}}
1 early() {{ sim.addSubpop("p1", {size}); }}
{start}:{end} late() {{
    if (sim.cycle % {gap} == 0) sim.treeSeqRememberIndividuals(p1.sampleIndividuals(20));
}}
{end} late() {{ sim.treeSeqOutput("out.trees"); }}
"""
_BVALCALC = """
import time, numpy as np, Bvalcalc
params = Bvalcalc.get_params("params.py", gamma_dfe=True)
start, x = time.process_time(), (np.arange(100) + 0.5) / 100 * {bases}
one_side = Bvalcalc.calculateB_linear(1 + 0 * x, x, params)
print(np.mean(one_side * one_side[::-1]), time.process_time() - start)
"""


def by_slim(case, folder):
    factor, copies = case.diploids / case.simulated, 2 * case.simulated
    script = _SLIM.format(
        mutation=(case.rate + case.gain_rate) * factor / BASES,
        cost=case.mean_cost * factor,
        shape=case.shape,
        gain=case.gain * factor,
        gains=case.gain_rate / case.rate,
        crossover=case.centimorgans / 100 * factor / BASES,
        bases=BASES,
        size=case.simulated,
        start=BURN_IN * copies + 1,
        end=(BURN_IN + LENGTH) * copies,
        gap=round(GAP * copies),
    )
    _, seconds = slim.run(script, folder)
    trees = tskit.load(Path(folder, "out.trees"))
    samples = [trees.samples(time=age) for age in np.unique(trees.nodes_time[trees.samples()])]
    lengths = [trees.simplify(each).diversity(mode="branch") for each in samples]
    blocks = np.reshape(lengths, (8, -1)).mean(axis=1) / (2 * copies)
    return f"{blocks.mean():.3f} ± {blocks.std(ddof=1) / 8**0.5:.3f} in {seconds:.0f} s"


def by_bvalcalc(case, folder):
    numbers = {"Nanc": case.diploids, "r": case.centimorgans / 100 / BASES, "u": case.rate / BASES, "h": 0.5}
    numbers |= {"mean": 2 * case.mean_cost, "shape": case.shape, "proportion_synonymous": 0, "f0": 1}
    numbers |= dict.fromkeys(("g", "k", "f1", "f2", "f3"), 0)
    text = "".join(f"{name} = {value}\n" for name, value in numbers.items())
    Path(folder, "params.py").write_text(text, encoding="utf-8")
    python = Path(shutil.which("Bvalcalc")).with_name("python")
    printed = subprocess.check_output([python, "-c", _BVALCALC.format(bases=BASES)], cwd=folder, text=True)
    value, seconds = map(float, printed.split()[-2:])
    return f"{value:.3f} in {seconds:.4f} s"


def by_predict(case, method):
    start = time.process_time()
    try:
        found = tw.predict(case.model, fixed_size=2 * case.diploids, method=method, progress=False)
    except tw.InputError as error:
        return f"refused: {error}"
    value, error = found.relative_diversity, found.errors["relative_diversity"]
    return f"{value:.3f} ± {error:.3f} in {time.process_time() - start:.2g} s"


def main():
    warnings.simplefilter("ignore")
    by_predict(HUMAN, "theory")
    for name, case in CASES.items():
        print(name)
        for method in "theory", "simulation":
            print(f"  {method:11}", by_predict(case, method), flush=True)
        for program, rival in ("Bvalcalc", by_bvalcalc), ("slim", by_slim):
            with tempfile.TemporaryDirectory() as folder:
                print(
                    f"  {program:11}", rival(case, folder) if shutil.which(program) else "is not on the PATH"
                )
