"""Fits the constants of `predict` again, on the even lines of populations.jsonl.

Each theory is fitted where its own error bars are below three times the targets, by robust least squares.
A miss is weighed by that bar and by the noise of the simulation.
"""

import math
from dataclasses import fields, replace

from mpi4py import MPI

import numpy as np
from scipy.optimize import least_squares

from benchmarks.populations import populations
from tunedwaves._runtime.stack import solving
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.population.fitted import FITTED
from tunedwaves.solvers.population.forecast import NINE_IN_TEN
from tunedwaves.solvers.population.rare_substitutions import RareSubstitutions
from tunedwaves.solvers.population.theory import Theory

RARE = ("haigh_factor", "best_class_noise", "settling_power", "weak_interference", "rival_power")
WAVE = tuple(field.name for field in fields(FITTED) if field.name not in RARE)
IN_RANGE = 3


def fit(names, cases, forecast):
    """`cases` pairs populations with a theory of each, and `forecast` repeats that with other constants."""
    cases = [(each, theory) for each, theory in cases if theory and theory.forecast.shortfall < IN_RANGE]

    def misses(logs):
        fitted = replace(FITTED, **dict(zip(names, np.exp(logs), strict=True)))
        for each, theory in cases:
            values = forecast(each, theory, fitted).values
            for name in sorted(each.measured.keys() & values.keys() - {"fitness_variance"}):
                bar = theory.forecast.errors[name] / theory.forecast.scale(name)
                yield each.miss(name, values[name]) / math.hypot(each.noise(name), bar / NINE_IN_TEN, 1e-3)

    start = np.log([getattr(FITTED, name) for name in names])
    found = least_squares(
        lambda step: list(misses(start + step - 1)),
        np.ones(len(names)),
        loss="soft_l1",
        diff_step=0.02,
        ftol=3e-3,
    )
    spreads = np.sqrt(np.diag(np.linalg.pinv(found.jac.T @ found.jac)))
    print(f"\n{len(cases)} populations    in use  fitted now")
    for name, log, spread in zip(names, start + found.x - 1, spreads, strict=True):
        print(f"{name:18} {getattr(FITTED, name):6.3g}  {math.exp(log):6.3g} ± {spread:.0%}")


def rare_again(population, _, fitted):
    frame = Frame.of(population.model.growth, population.model.kernel, 0.0)
    return RareSubstitutions.of(frame, population.size, fitted).forecast


def wave_again(_, wave, fitted):
    return replace(wave, fitted=fitted).forecast


def main():
    with solving(MPI.COMM_SELF) as comm:
        cases = [(each, Theory.of(each.model, each.size, comm)) for each in populations(fitted=True)]
    fit(WAVE, [(each, theory.wave) for each, theory in cases], wave_again)
    fit(RARE, [(each, theory.rare) for each, theory in cases], rare_again)
