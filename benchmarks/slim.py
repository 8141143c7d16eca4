"""Runs SLiM 5, the rival simulator, if `slim` is on the path."""

import resource
import shutil
import subprocess

MISSING = "SLiM is not on the path, so the comparison with it is left out. conda-forge has it as `slim`."

# N haploid clones in Wright-Fisher generations. Mutations arise at RATE, and multiply fitness by exp(EFFECT).
CLONAL = """
initialize() {
    if (exists("TREES")) initializeTreeSeq(timeUnit="generations");
    initializeMutationType("m1", 1.0, "f", exp(EFFECT) - 1);
    initializeGenomicElementType("g1", m1, 1.0);
    initializeChromosome(1, 1000000, type="H");
    initializeGenomicElement(g1);
    initializeMutationRate(RATE / 1e6);
    initializeRecombinationRate(0);
}
1 early() { sim.addSubpop("p1", N); p1.setCloningRate(1.0); }
"""
# Every GAP generations it prints the mean fitness. SLiM drops fixed mutations, so they are added again.
FITNESS = """
1:LAST late() {
    if (sim.cycle % GAP == 0)
        catn("fitness " + EFFECT * (size(sim.substitutions) + sum(sim.mutationFrequencies(p1))));
}
"""


def installed():
    return shutil.which("slim") is not None


def run(script, folder=None, seed=1, **constants):
    """What it prints, and its processor time. It writes its files into `folder`."""
    options = [word for name, value in constants.items() for word in ("-d", f"{name}={value}")]
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    command = ["slim", "-s", str(seed), *options]
    done = subprocess.run(command, input=script, cwd=folder, capture_output=True, text=True, check=True)
    return done.stdout, resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before


def mean_fitness(size, rate, effect, gap, count, seed=1):
    """From a clone, after each of `count` gaps; and the processor time."""
    given = {"N": int(size), "RATE": rate, "EFFECT": effect, "GAP": gap, "LAST": gap * count}
    text, seconds = run(CLONAL + FITNESS, seed=seed, **given)
    return [float(line.split()[1]) for line in text.splitlines() if line.startswith("fitness")], seconds
