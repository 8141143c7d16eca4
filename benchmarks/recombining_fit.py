"""Fits the six constants for recombination to recombining_fitted.jsonl, and prints them beside those in use.

It takes robust Gauss–Newton steps in their logarithms, until a step is within two standard errors.
"""

from dataclasses import fields, replace

import numpy as np

from benchmarks.recombining_populations import populations
from tunedwaves.solvers.recombination.fitted import FITTED
from tunedwaves.solvers.recombination.theory import Linkage

NAMES, CONSTANTS = ("speed", "pair_time"), [field.name for field in fields(FITTED)]
# These two do not enter the fates of mutations, which therefore need not be solved again.
OF_TREES = "sharing", "sharing_sweep"
# A miss of the first counts as much as a standard error. Beyond the second many of those, it counts less.
TOLERATED, OUTLIER, STEP, MOST_ROUNDS = 0.025, 2.0, 0.05, 4


def misses(case, linkage):
    return np.array([case.miss(name, linkage.values[name]) for name in NAMES])


def linearized(case, fitted):
    """The misses, and their slopes in the logarithm of each constant."""
    linkage, moved = Linkage.of(case.model, case.size, fitted), []
    for name in CONSTANTS:
        other = replace(fitted, **{name: getattr(fitted, name) * np.exp(STEP)})
        if name in OF_TREES:
            moved.append(replace(linkage, genome=replace(linkage.genome, fitted=other)))
        else:
            moved.append(Linkage.of(case.model, case.size, other, linkage.fates.state))
    here = misses(case, linkage)
    return np.column_stack([here, *((misses(case, each) - here) / STEP for each in moved)])


def main():
    cases, fitted = populations("fitted"), FITTED
    noises = np.hypot([case.noise(name) for case in cases for name in NAMES], TOLERATED)
    for _ in range(MOST_ROUNDS):
        table = np.vstack([linearized(case, fitted) for case in cases]) / noises[:, None]
        here, slopes, step = table[:, 0], table[:, 1:], np.zeros(len(CONSTANTS))
        for _ in range(20):
            weighted = slopes.T / np.hypot(1, (here + slopes @ step) / OUTLIER)
            step = -np.linalg.solve(weighted @ slopes, weighted @ here)
        errors = np.sqrt(np.linalg.inv(weighted @ slopes).diagonal())
        factors = dict(zip(CONSTANTS, np.exp(np.clip(step, -0.5, 0.5)), strict=True))
        fitted = replace(fitted, **{name: getattr(fitted, name) * each for name, each in factors.items()})
        if (np.abs(step) < 2 * errors).all():
            break
    print(f"{'constant':18}{'in use':>8}{'fitted':>9}")
    for name, error in zip(CONSTANTS, errors, strict=True):
        value = getattr(fitted, name)
        print(f"{name:18}{getattr(FITTED, name):8.3g}{value:9.3g} ± {value * error:.2g}")
