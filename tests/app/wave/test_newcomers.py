"""New mutations and variants in a resident wave."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import simpson

import tunedwaves as tw

pytestmark = pytest.mark.filterwarnings("error::tunedwaves.AccuracyWarning")


def yeast(rate=1e-5, variance=1):
    return tw.Model(kernel=tw.Staircase(rate, 0.01), offspring_variance=variance)


def invader(D=1):
    return tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(D))


@pytest.fixture(scope="module")
def wave():
    return tw.solve(yeast(), speed=4.952e-5)


@pytest.mark.parametrize(
    "kernel",
    [
        tw.Tabulated([-0.02, 0.004, 0.01], [1e-3, 1e-4, 1e-5]),
        tw.Exponential(1e-4, 0.004) + tw.Gamma(1e-3, -0.01, 0.5),
    ],
)
def test_the_substitutions_add_up_to_the_speed(kernel):
    found = tw.solve(tw.Model(kernel=kernel, offspring_variance=1), speed=5e-5)
    effects, shares = found.fixed_effects()
    assert shares.sum() == pytest.approx(1, abs=1e-5)
    exact = isinstance(kernel, tw.Tabulated)
    assert found.substitution_rate * (effects @ shares) == pytest.approx(5e-5, rel=1e-6 if exact else 0.02)


def test_a_staircase_fixes_one_step_for_each_step_of_the_wave(wave):
    assert wave.relative_fixation([0, 0.01]) == pytest.approx([1, 4.952e-5 / 0.01 / 1e-5], rel=1e-6)
    assert wave.substitution_rate == pytest.approx(4.952e-3, rel=1e-6)


def test_the_substitutions_add_up_at_order_2_as_well():
    found = tw.solve(yeast(), speed=4.952e-5, order=2, rtol=1e-2)
    assert found.substitution_rate == pytest.approx(4.952e-3, rel=1e-3)
    assert found.fixed_effects()[1] == pytest.approx([1], rel=1e-3)


def test_effects_far_beyond_the_window_are_solved_anew():
    model = tw.Model(kernel=tw.Diffusion(1))
    narrow, wide = (tw.solve(model, speed=4, window=window) for window in (None, (-50, 90)))
    x = np.linspace(-20, 40, 4001)
    for effect in (-15, 50):
        expected = simpson(wide.fixation_probability(x + effect) * wide.density(x), x=x)
        assert narrow.relative_fixation(effect) == pytest.approx(expected, rel=1e-5)


def test_a_mutator(wave):
    # Computed by a method that shares nothing with this package.
    assert wave.relative_fixation(yeast(1e-3)) == pytest.approx(231503.25609, rel=1e-5)


def test_the_odds_rise_smoothly_where_a_mutator_outruns_the_wave(wave):
    odds = [wave.relative_fixation(yeast(4.952e-3 * factor)) for factor in (0.99, 1, 1.01)]
    assert odds[0] < odds[1] < odds[2]
    assert odds[1] == pytest.approx((odds[0] + odds[2]) / 2, rel=1e-4)


def test_a_variant_like_the_resident_is_neutral_but_for_its_offspring_variance(wave):
    assert wave.relative_fixation(yeast(1e-5 * (1 + 1e-9), variance=4)) == pytest.approx(0.25, rel=1e-6)
    assert wave.relative_fixation(yeast(), cost=0.01) == pytest.approx(
        wave.relative_fixation(-0.01), rel=1e-5
    )


def test_a_variant_that_cannot_keep_up_never_fixes(wave):
    assert wave.relative_fixation(tw.Model(kernel=tw.Staircase(1e-5, -0.01), offspring_variance=1)) == 0
    assert tw.solve(invader(), speed=1.9).relative_fixation(invader(0.9)) == 0


@pytest.mark.parametrize("rate", [1e-7, 1e-3])
def test_the_neutral_cost_makes_a_variant_neutral(wave, rate):
    cost = wave.neutral_cost(yeast(rate))
    assert (cost > 0) == (rate > 1e-5)
    assert wave.relative_fixation(yeast(rate), cost) == pytest.approx(1, rel=1e-5)


def test_a_cost_to_an_invader_is_a_lower_growth_rate_everywhere():
    front = tw.solve(invader(), speed=1.9)
    cost = front.neutral_cost(invader(2))
    # At this cost its own front would be as fast as the frame.
    assert 0.4 < cost < 1 - 1.9**2 / 8
    assert front.relative_fixation(invader(2), cost) == pytest.approx(1, rel=1e-5)
    assert front.relative_fixation(invader(), cost=-0.1) == math.inf


def test_questions_without_an_answer_are_refused(wave):
    with pytest.raises(tw.InputError, match="both adapt"):
        wave.relative_fixation(invader())
    with pytest.raises(tw.InputError, match="no substitutions"):
        tw.solve(invader(), speed=1).fixed_effects()
    with pytest.raises(tw.InputError, match="finite"):
        wave.relative_fixation(math.nan)


@pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")
def test_rare_mutations_fix_in_proportion_to_their_effect():
    slow = tw.solve(tw.Model(kernel=tw.Exponential(1e-9, 0.01), offspring_variance=1), mean_size=1e5)
    assert slow.relative_fixation([0.01, 0.5]) == pytest.approx([1e3, 5e4], rel=2e-3)
    assert slow.fixed_effects()[1].sum() == pytest.approx(1, abs=1e-5)


def test_odds_that_imply_a_large_chance_warn():
    """Far ahead of the tip the chance is 2s, which the model lets pass 1."""
    wave = tw.solve(tw.Model(kernel=tw.Staircase(1e-4, 0.01), offspring_variance=1), mean_size=1e5, rtol=1e-3)
    with warnings.catch_warnings(action="error"):
        wave.relative_fixation([0.01, 0.05])
    with pytest.warns(tw.ModelWarning, match="chance of 1.2 "):
        wave.relative_fixation([0.01, 1.2])


@pytest.mark.parametrize("newcomer", [[-1.0, 0.5, 3.0], tw.Model(kernel=tw.Diffusion(2))])
def test_the_odds_have_an_error_bar_that_holds(newcomer):
    model = tw.Model(kernel=tw.Diffusion(1))
    exact = tw.solve(model, mean_size=1e3, rtol=1e-9)
    odds = exact.relative_fixation(newcomer)
    rough, second = tw.solve(model, mean_size=1e3, rtol=1e-2), tw.solve(model, speed=exact.speed, order=2)
    for wave, widest in (rough, 0.1), (second, 0.3):
        error = wave.relative_fixation_error(newcomer)
        assert np.all((abs(wave.relative_fixation(newcomer) - odds) <= error) & (error < widest * odds))
