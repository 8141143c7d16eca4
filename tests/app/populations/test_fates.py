"""The odds of variants in a predicted population."""

import math
from dataclasses import replace

import numpy as np
import pytest

import tunedwaves as tw


def wright_fisher(kernel):
    return tw.Model(kernel=kernel, offspring_variance=1)


def test_a_mutator_that_its_load_dooms_never_fixes():
    kernel = tw.Staircase(1e-6, 0.01) + tw.Staircase(2e-4, -0.015)
    population, mutator = tw.predict(wright_fisher(kernel), fixed_size=1e5), wright_fisher(100 * kernel)
    assert population.relative_fixation(mutator) + population.relative_fixation_error(mutator) < 0.02
    assert population.relative_fixation(mutator, method="theory") < 0.02


@pytest.mark.parametrize("method", ["auto", "theory"])
def test_a_variant_that_cannot_mutate_loses_to_sweeps(method):
    population = tw.predict(wright_fisher(tw.Staircase(3.3e-5, 0.008)), fixed_size=3e5, method=method)
    assert population.relative_fixation(wright_fisher(tw.Staircase(0, 0.008))) < 0.02


@pytest.mark.parametrize(
    ("size", "rate", "effect", "strength", "cost", "right"),
    [
        # From Wright–Fisher populations, followed generation by generation. They are good to about 8%.
        (8.8e6, 1.1e-5, 0.018, 0.01, -0.064, 297_000),
        (1.6e5, 8.7e-6, 0.014, 0.18, -0.018, 382),
        (2.1e7, 9.5e-9, 0.012, 59, 0.0043, 7.22),
        (5000, 2e-6, 0.04, 0.3, 0, 0.41),
        (5000, 2e-6, 0.04, 10, 0, 5.82),
        (5000, 2e-6, 0.04, 100, 0, 21.9),
    ],
)
@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
def test_head_starts_and_mutators_meet_simulated_populations(size, rate, effect, strength, cost, right):
    population = tw.predict(wright_fisher(tw.Staircase(rate, effect)), fixed_size=size)
    variant = wright_fisher(tw.Staircase(strength * rate, effect))
    assert abs(math.log(population.relative_fixation(variant, cost) / right)) < math.log(1.4)
    odds, error = (
        ask(variant, cost, method="theory")
        for ask in (population.relative_fixation, population.relative_fixation_error)
    )
    assert abs(math.log(odds / right)) < math.log1p(error / odds) + 0.16


def test_theory_gives_kimuras_odds_for_a_cost_and_is_exact_for_a_twin():
    neutral = wright_fisher(tw.Staircase(1e-9, -0.1))
    population = tw.predict(neutral, fixed_size=1000)
    assert population.relative_fixation(neutral, 0.001) == pytest.approx(2 / math.expm1(2), rel=0.01)
    wave = tw.predict(wright_fisher(tw.Staircase(1e-5, 0.01)), fixed_size=1e8)
    assert wave.relative_fixation(wave.model) == pytest.approx(1, abs=0.01)
    assert wave.relative_fixation_method(wave.model) == "theory"


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
@pytest.mark.parametrize("size", [1e4, 1e6, 1e8])
def test_theorys_odds_are_smooth_in_the_variant(size):
    population = tw.predict(wright_fisher(tw.Staircase(1e-6, 0.01)), fixed_size=size, method="theory")

    def log_odds(step):
        variant = wright_fisher(tw.Staircase(3e-6 * math.exp(step), 0.01))
        return math.log(population.relative_fixation(variant, 1e-4 * math.exp(-step)))

    assert np.ptp([(log_odds(h) - log_odds(-h)) / (2 * h) for h in (3e-2, 3e-3)]) < 0.02


def test_a_simulated_fate_says_so_and_follows_the_seed():
    resident = wright_fisher(tw.Staircase(1e-6, 0.01))
    mutator = replace(resident, kernel=30 * resident.kernel)
    one, same, other = (tw.predict(resident, fixed_size=1e6, seed=seed) for seed in (1, 1, 2))
    assert one.relative_fixation_method(mutator) == "simulation"
    assert (
        one.relative_fixation(mutator) == same.relative_fixation(mutator) != other.relative_fixation(mutator)
    )
    assert one.relative_fixation(0.004, method="simulation") == pytest.approx(
        one.relative_fixation(0.004), rel=0.3
    )


def test_a_lesser_gain_among_competing_sweeps_is_tried_unless_a_curve_is_meant():
    population = tw.predict(wright_fisher(tw.Staircase(3e-5, 0.02)), fixed_size=5000)
    # From a Wright–Fisher population, to 4%.
    assert population.relative_fixation(0.012) == pytest.approx(25.75, rel=0.2)
    assert set(population.relative_fixation_method(np.linspace(0.008, 0.014, 30))) == {"theory"}


def test_a_variant_that_differs_by_the_default_variance_alone_warns():
    kernel = tw.Staircase(1e-5, 0.01)
    population = tw.predict(wright_fisher(kernel), fixed_size=1e8)
    with pytest.warns(tw.ModelWarning, match="offspring_variance=1"):
        population.relative_fixation(tw.Model(kernel=kernel))
    with pytest.warns(tw.ModelWarning, match="offspring_variance=1"):
        tw.solve(wright_fisher(kernel), speed=5e-5, rtol=1e-2).relative_fixation(tw.Model(kernel=kernel))


@pytest.mark.filterwarnings("error")
def test_a_variance_given_on_purpose_does_not():
    kernel = tw.Staircase(1e-5, 0.01)
    meant = tw.Model(kernel=kernel, offspring_variance=2)
    odds = tw.predict(wright_fisher(kernel), fixed_size=1e8).relative_fixation(meant)
    assert odds == pytest.approx(0.5, rel=0.02)
