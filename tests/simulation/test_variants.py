"""Trials of a variant at a fixed size, against exact results and Wright–Fisher populations."""

import math
from dataclasses import replace

import pytest

import tunedwaves as tw
from tunedwaves.simulation.populations.variants import takeovers

WAVE = tw.Model(kernel=tw.Staircase(1e-4, 0.01), offspring_variance=1)
FRONT = tw.Model(growth=tw.Step(0.1), kernel=tw.Diffusion(1), offspring_variance=1)


def holds(trials, right):
    return abs(math.log(trials.odds / right)) < 2 * math.log1p(trials.error / trials.odds) < 0.4


@pytest.mark.parametrize(("model", "size"), [(WAVE, 1e5), (FRONT, 100)])
@pytest.mark.parametrize("variance", [1, 0.25])
def test_a_neutral_variants_odds_go_as_one_over_its_offspring_variance(model, size, variance):
    trials = takeovers(model, replace(model, offspring_variance=variance), 0, size, 1, 1e8)
    # Selection on the variance itself is of the order of the share.
    assert holds(trials, 1 / variance)


@pytest.mark.parametrize("scaled", [-1, 2, 200])
def test_without_other_mutations_the_odds_are_kimuras(scaled):
    still = tw.Model(kernel=tw.Staircase(1e-12, -0.5), offspring_variance=1)
    assert holds(takeovers(still, still, -scaled / 1e4, 1e4, 1, 1e9), 2 * scaled / -math.expm1(-2 * scaled))


def test_purged_costs_act_as_a_direct_cost():
    clean, loaded = (tw.Model(kernel=tw.Staircase(rate, -0.5), offspring_variance=1) for rate in (1e-4, 6e-4))
    assert holds(takeovers(loaded, clean, 0, 1e4, 1, 1e9), 10 / -math.expm1(-10))


def test_a_drift_gives_what_many_tiny_gains_give():
    drifting = replace(WAVE, kernel=WAVE.kernel + tw.Drift(2e-6))
    stepping = replace(WAVE, kernel=WAVE.kernel + tw.Staircase(0.2, 1e-5))
    one, other = (takeovers(WAVE, each, 0, 1e5, 1, 2e8) for each in (drifting, stepping))
    assert one.odds > 1.3 and abs(one.odds - other.odds) < 1.5 * math.hypot(one.error, other.error)


def test_a_faster_invader_wins_about_as_often_as_in_the_tuned_wave():
    variant = replace(FRONT, growth=tw.Step(0.11))
    tuned = tw.solve(FRONT, mean_size=2000, rtol=1e-3).relative_fixation(variant)
    assert tuned > 2 and takeovers(FRONT, variant, 0, 1000, 1, 6e7).odds == pytest.approx(tuned, rel=0.4)
