"""Fits the constants of `predict` to populations.jsonl, and prints them beside those in use.

The numbers are fitted by robust least squares, and then their error bars by the likelihood of the misses.
Each tuned wave is solved once, and followed along its tangent as the constants change.
"""

import math
from dataclasses import astuple, fields, replace
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

import tunedwaves as tw
from benchmarks.populations import NAMES, populations
from tunedwaves.models.bars import NINE_IN_TEN
from tunedwaves.solvers.population import travelling_wave
from tunedwaves.solvers.population.fitted import FITTED
from tunedwaves.solvers.population.theory import Theory

BARS = ("offset_error", "burst_error", "pair_time_error", "neglected_share")
NUMBERS = tuple(field.name for field in fields(FITTED) if field.name not in BARS)
# The misses that count as much as a standard error of the simulation, for each of NAMES.
TOLERATED = np.array([0.01, 0.015, 0.03, 0.02])
# Beyond this many of those, a miss counts less and less.
OUTLIER = 2.5
STEP, ROUNDS, HELD = 0.02, 2, 0.9


def misses_and_bars(population, fitted):
    try:
        forecast = Theory.of(population.model, population.size, fitted).forecast
    except tw.ConvergenceError:
        return np.zeros((2, len(NAMES)))
    known = [name in population.measured and name in forecast.values for name in NAMES]
    return np.transpose(
        [
            (population.miss(name, forecast.values[name]), forecast.errors[name] / population.scale(name))
            if is_known
            else (0, 0)
            for name, is_known in zip(NAMES, known, strict=True)
        ]
    )


def scaled(fitted, names, logs):
    factors = dict(zip(names, np.exp(logs), strict=True))
    return replace(fitted, **{name: getattr(fitted, name) * factor for name, factor in factors.items()})


def remembering(standing_for):
    """In place of `standing_for`: the first wave of each kernel, moved along its slopes to the new offset."""
    known = {}

    def moved(cutoff, fitted):
        mutations = cutoff.mutations
        key = mutations.effects.tobytes(), mutations.rates.tobytes(), mutations.diffusion, cutoff.log_size
        if key not in known:
            known[key] = standing_for(cutoff, FITTED)
        wave, other, tuned = known[key]
        found, (start, end) = wave, np.array([astuple(wave), astuple(other)])
        for _ in range(4):
            change = cutoff.log_size + travelling_wave.offset(found, fitted) - wave.log_size
            found = travelling_wave.Landmarks(*start + change / (end - start)[0] * (end - start))
        return found, travelling_wave.Landmarks(*np.array(astuple(found)) + end - start), tuned

    return moved


def fit_numbers(cases, noises, fitted):
    """One step of Gauss and Newton, with Cauchy's weights. It gives the relative standard errors too."""

    def residuals(fitted):
        return (
            np.array([misses_and_bars(each, fitted)[0] for each in cases]) / np.hypot(noises, TOLERATED)
        ).ravel()

    now = residuals(fitted)
    slopes = np.array([residuals(scaled(fitted, [name], [STEP])) - now for name in NUMBERS]) / STEP
    weighted = slopes / (1 + (now / OUTLIER) ** 2)
    inverse = np.linalg.inv(weighted @ slopes.T + np.eye(len(NUMBERS)))
    return scaled(fitted, NUMBERS, np.clip(-inverse @ weighted @ now, -0.5, 0.5)), np.sqrt(np.diag(inverse))


def fit_bars(cases, noises, fitted):
    """Nine bars in ten hold where the quantile loss is least. A bar's square is linear in the constants'."""
    misses, bars = np.swapaxes([misses_and_bars(each, fitted) for each in cases], 0, 1)
    changed = (scaled(fitted, [name], [STEP]) for name in BARS)
    parts = np.array([[misses_and_bars(each, other)[1] ** 2 for each in cases] for other in changed])
    parts, used = (parts - bars**2) / math.expm1(2 * STEP), (bars > 0) & (bars < TOLERATED * 5)

    def loss(logs):
        squares = bars**2 + np.tensordot(np.expm1(2 * logs), parts, 1) + (NINE_IN_TEN * noises) ** 2
        excess = np.log(np.maximum(misses[used] ** 2, 1e-12) / np.maximum(squares[used], 1e-12))
        return np.maximum(HELD * excess, (HELD - 1) * excess).sum()

    return scaled(fitted, BARS, minimize(loss, np.zeros(len(BARS)), method="Powell").x)


def main():
    cases, fitted = list(populations(fitted=True)), FITTED
    noises = np.array(
        [[each.noise(name) if name in each.measured else 0 for name in NAMES] for each in cases]
    )
    with patch.object(travelling_wave, "standing_for", remembering(travelling_wave.standing_for)):
        for _ in range(ROUNDS):
            fitted, spreads = fit_numbers(cases, noises, fitted)
        fitted = fit_bars(cases, noises, fitted)
    errors = {name: f" ± {spread:.0%}" for name, spread in zip(NUMBERS, spreads, strict=True)}
    print(f"{len(cases)} populations         in use  fitted now")
    for name in NUMBERS + BARS:
        print(f"{name:22} {getattr(FITTED, name):7.3g} {getattr(fitted, name):7.3g}{errors.get(name, '')}")
