"""The theory of a fixed size: against stored simulations, and its smoothness and order."""

from dataclasses import fields

import numpy as np
import pytest

import tunedwaves as tw
from benchmarks.populations import populations
from tunedwaves.models.bars import NINE_IN_TEN
from tunedwaves.solvers.population.fitted import FITTED
from tunedwaves.solvers.population.forecast import TARGETS
from tunedwaves.solvers.population.theory import Theory


def theory(kernel, size, growth=None):
    return Theory.of(tw.Model(growth=growth or tw.Linear(), kernel=kernel, offspring_variance=1), size)


def test_stored_simulations_are_met_where_the_theory_says_so():
    found = [(each, Theory.of(each.model, each.size).forecast) for each in populations(fitted=False)]
    trusted = [(each, forecast) for each, forecast in found if forecast.shortfall <= 1]
    assert len(fields(FITTED)) <= 16
    assert len(trusted) >= 0.9 * len(found)
    for name, median in {"speed": 0.015, "pair_time": 0.03}.items():
        misses, noises, bars = np.transpose(
            [
                (
                    abs(each.miss(name, found.values[name])),
                    each.noise(name),
                    found.errors[name] / each.scale(name),
                )
                for each, found in trusted
            ]
        )
        assert np.median(misses) < median
        assert (misses < TARGETS[name] + 3 * noises).all()
        assert np.mean(misses < np.hypot(bars, NINE_IN_TEN * noises)) > 0.85


# Each takes five factors near 1. They lie in each theory, and in each handover.
FAMILIES = {
    "balance": lambda a, b, c, _, n: theory(tw.Gamma(0.01 * a, -0.01 * b, 4 * c), 1e5 * n),
    "stalling ratchet": lambda a, b, _, __, n: theory(tw.Staircase(0.012 * a, -0.003 * b), 1e5 * n),
    "weak": lambda a, b, c, _, n: theory(
        tw.Staircase(1e-3 * a, -1e-3 * b) + tw.Diffusion(1e-10 * c), 1e3 * n
    ),
    "sweeps to wave": lambda a, b, c, _, n: theory(tw.Gamma(1e-6 * a, 0.01 * b, c), 1e6 * n),
    "leaps on a wave": lambda a, b, c, d, n: theory(
        tw.Staircase(1e-4 * a, 0.001 * b) + tw.Staircase(1e-9 * c, 0.02 * d), 1e7 * n
    ),
    "wave": lambda a, b, c, d, n: theory(
        tw.Exponential(1e-4 * a, 0.002 * b) + tw.Exponential(0.01 * c, -0.01 * d), 1e7 * n
    ),
    "invasion": lambda a, b, c, d, n: theory(tw.Exponential(0.1 * a, b), 1e5 * n, tw.Logistic(0.01 * c, d)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_taylor_remainders_fall_at_second_order(family):
    """Along a random direction, as in G-ADOPT. A kink or a jump would give the order 1 or 0."""
    direction = np.random.default_rng(list(FAMILIES).index(family)).normal(size=5)

    def logs(step):
        forecast = FAMILIES[family](*np.exp(step * direction)).forecast
        return np.log(np.abs([*forecast.values.values(), forecast.errors["pair_time"]]))

    centre, slope, steps = logs(0), (logs(1e-4) - logs(-1e-4)) / 2e-4, 0.016 / 2 ** np.arange(4)
    remainders = np.abs([logs(step) - centre - step * slope for step in steps]).sum(axis=1)
    assert np.polyfit(np.log(steps), np.log(remainders), 1)[0] > 1.8


@pytest.mark.parametrize(
    ("kernel", "size", "low", "high"),
    [
        (lambda effect: tw.Staircase(1e-4, 0.001) + tw.Staircase(1e-9, effect), 1e7, 0.002, 0.2),
        (lambda rate: tw.Staircase(rate, 0.002) + tw.Staircase(3e-9, 0.03), 1e7, 1e-9, 1e-3),
        (lambda rate: tw.Staircase(rate, 0.01), 1e11, 1e-13, 1e-9),
        (lambda effect: tw.Staircase(0.01, -0.005) + tw.Staircase(3e-6, effect), 1e5, 1e-3, 0.1),
    ],
)
def test_a_larger_or_more_frequent_gain_is_not_slower(kernel, size, low, high):
    speeds = np.array([theory(kernel(x), size).forecast.values["speed"] for x in np.geomspace(low, high, 25)])
    assert (speeds > np.maximum.accumulate(speeds) - 0.01 * np.abs(speeds)).all()


@pytest.mark.parametrize(
    ("kernel", "size"),
    [(tw.Exponential(1e-6, 0.003), 1e5), (tw.Exponential(1e-6, 0.003) + tw.Staircase(1e-3, -0.002), 1e7)],
)
def test_the_odds_of_spread_effects_add_up_to_the_speed_and_the_substitutions(kernel, size):
    found = theory(kernel, size)
    mutations, values = found.mutations, found.forecast.values
    fluxes = mutations.rates * np.exp(found.log_odds(mutations.effects)[0])
    assert (fluxes @ mutations.effects, fluxes.sum()) == pytest.approx(
        (values["speed"], values["substitution_rate"]), rel=0.01
    )


def test_the_odds_of_spread_gains_are_those_on_simulated_lines_of_descent():
    """From `python -m benchmarks predict_fates`, with a noise of 2%."""
    found = theory(tw.Exponential(1e-6, 0.003), 1e7)
    assert np.exp(found.log_odds(np.array([0.0104, 0.0135, 0.0166]))[0]) == pytest.approx(
        [4200, 22500, 70400], rel=0.1
    )


@pytest.mark.parametrize("diffusion", [1e-17, 1e-14, 1e-11])
def test_a_gain_far_beyond_the_wave_fixes_with_kimuras_chance(diffusion):
    effects = np.geomspace(0.01, 1, 5)
    assert np.exp(theory(tw.Diffusion(diffusion), 1e6).log_odds(effects)[0]) == pytest.approx(
        2e6 * effects, rel=0.02
    )
