"""A law keeps its whole mass, and a tail that is cut off either does not matter or is flagged."""

import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tunedwaves as tw
from tunedwaves._files.specs import parse_kernels
from tunedwaves.models.parameters import with_parameters
from tunedwaves.models.tails import doubts_about_tails, lost_speed

COSTS = stats.Normal(mu=-0.001, sigma=0.0003)


def mixture(share, width):
    return stats.Mixture([COSTS, stats.Normal(mu=0.05, sigma=width)], weights=[1 - share, share])


def two_peaks(y, width):
    return (1 - 5e-7) * stats.norm.pdf(y, -0.001, 3e-4) + 5e-7 * stats.norm.pdf(y, 0.05, width)


class OnlyDensity(stats.rv_continuous):
    def _pdf(self, x, width):
        return two_peaks(x, width)

    def _ppf(self, q, width):
        return stats.norm.ppf(q, -0.001, 3e-4)


class WithDistribution(OnlyDensity):
    def _cdf(self, x, width):
        return (1 - 5e-7) * stats.norm.cdf(x, -0.001, 3e-4) + 5e-7 * stats.norm.cdf(x, 0.05, width)


def rate_between(kernel, low, high):
    effects, rates = kernel._quadrature(np.array([low, high]))
    return rates[(effects > low) & (effects < high)].sum()


def advised(message, rate, law):
    """The kernel that the code in a message makes."""
    code = re.search(r"Distribution\(rate, law, [^)]*\)", str(message))[0]
    return eval(code, {"Distribution": tw.Distribution, "rate": rate, "law": law})


def invasion(kernel):
    return tw.Model(growth=tw.Step(0.01), kernel=kernel)


GAP = [stats.Uniform(a=-0.01, b=0), stats.Uniform(a=0.05, b=0.050001), stats.Normal(mu=0.2, sigma=0.01)]
BINS = np.r_[np.full(200, 1.0), 0, 1e-4], np.r_[np.linspace(-0.1, 0, 201), 0.05, 0.0501]


@pytest.mark.parametrize(
    ("build", "share"),
    [
        (lambda: tw.Distribution(1, mixture(5e-7, 1e-3)), 5e-7),
        (lambda: tw.Distribution(1, mixture(1e-14, 1e-7)), 1e-14),
        (lambda: tw.Distribution(1, mixture(1e-25, 1e-3)), 1e-25),
        (lambda: tw.Distribution(1, stats.Mixture(GAP, weights=[0.5, 1e-9, 0.5 - 1e-9])), 1e-9),
        (lambda: tw.Distribution(1, OnlyDensity()(1e-4)), 5e-7),
        (lambda: tw.Distribution(1, WithDistribution()(1e-8)), 5e-7),
        (lambda: tw.Distribution(1, stats.rv_histogram(BINS, density=False)), 5e-7),
        (lambda: tw.Distribution(1, stats.norm(-0.01, 0.005)), stats.norm.sf(10)),
        (lambda: tw.Density(lambda y: two_peaks(y, 1e-6), (-1, 1)), 5e-7),
        (lambda: tw.Density(lambda y: math.exp(-1e3 * abs(y)) + 1e-3 * (0.05 < y < 0.0505), (-1, 1)), 5e-7),
    ],
)
def test_a_rare_distant_part_is_kept(build, share):
    assert rate_between(build(), 0.04, 0.06) == pytest.approx(share, rel=1e-3, abs=0)


def test_mass_that_cannot_be_found_is_flagged():
    with pytest.warns(tw.AccuracyWarning, match="5e-07"):
        tw.Distribution(1, OnlyDensity()(1e-10))


def test_the_rare_gains_of_a_mixture_set_its_speed():
    model = tw.Model(kernel=tw.Distribution(0.01, mixture(5e-7, 1e-3)), offspring_variance=1)
    # The speed of the two parts, given as kernels of their own.
    assert tw.predict(model, fixed_size=1e8).speed == pytest.approx(1.66e-4, rel=0.1)


@pytest.mark.parametrize(
    ("law", "options", "effects", "shares"),
    [
        (stats.rv_discrete(values=([0.01, 0.02], [0.9, 0.1])), {}, [0.01, 0.02], [0.9, 0.1]),
        (stats.rv_discrete(values=([0.01, 0.02], [0.9, 0.1]))(loc=1), {}, [1.01, 1.02], [0.9, 0.1]),
        (stats.binom(2, 0.5), {"sign": -1}, [0, -1, -2], [0.25, 0.5, 0.25]),
        (stats.zipf(2), {"largest": 2}, [1, 2], [0.8, 0.2]),
        *([(stats.Binomial(n=1, p=0.2), {}, [0, 1], [0.8, 0.2])] if hasattr(stats, "Binomial") else []),
    ],
)
def test_a_discrete_law_is_the_table_of_its_values(law, options, effects, shares):
    kernel = tw.Distribution(3, law, **options)
    assert (*kernel.effects, *kernel.rates) == pytest.approx((*effects, *3 * np.array(shares)))


def test_an_endless_discrete_law_keeps_its_tail():
    kernel = parse_kernels("distribution:rate=1,law=poisson,mu=2")
    assert kernel._cumulant(2.0) == pytest.approx(math.expm1(2 * math.expm1(2)))


@pytest.mark.parametrize("law", [stats.cauchy(), stats.make_distribution(stats.t)(df=2), stats.zipf(1.5)])
def test_the_advice_for_a_runaway_tail_works(law):
    with pytest.raises(tw.InputError) as refusal:
        tw.Distribution(0.01, law)
    assert math.isfinite(invasion(advised(refusal.value, 0.01, law)).speed_range[1])


def test_largest_conditions_the_law_and_can_be_varied():
    kernel = parse_kernels("distribution:rate=2,law=cauchy,largest=5")
    assert rate_between(kernel, 1, 6) == pytest.approx(1 - math.atan(1) / math.atan(5))
    assert pickle.loads(pickle.dumps(kernel)) == kernel
    varied = with_parameters(invasion(kernel), {"largest": 7, "scale": 2})
    assert varied.kernel == tw.Distribution(2, stats.cauchy(scale=2), largest=7)


def test_a_cut_that_matters_is_flagged_and_its_advice_works():
    law = stats.t(10)
    with pytest.warns(tw.AccuracyWarning, match="wholly wrong"):
        (note,) = doubts_about_tails(invasion(tw.Distribution(0.01, law)), 0.05, 135.5)
    ended = invasion(advised(note, 0.01, law))
    # The value without a cut, as reported with the fault.
    assert tw.solve(ended, speed=0.05, rtol=1e-2).log_mean_size == pytest.approx(43.3, abs=0.1)


def test_a_law_that_was_saved_without_its_cut_is_flagged_all_the_same():
    fresh = tw.Distribution(0.01, stats.t(10))
    loaded = tw.Distribution(0.01, replace(fresh.law, lost=()))
    assert lost_speed(invasion(loaded), 0.03, 20.0) == lost_speed(invasion(fresh), 0.03, 20.0) > 0


def test_the_bound_on_a_cut_holds_what_it_changes():
    cut, whole = (invasion(tw.Distribution(0.01, stats.t(10), largest=end)) for end in (None, 1000))
    with pytest.warns(tw.AccuracyWarning, match="cut off"):
        log_size = tw.solve(cut, speed=0.03, rtol=1e-2).log_mean_size
    faster = tw.solve(whole, speed=0.03 * (1 + lost_speed(cut, 0.03, log_size)), rtol=1e-2)
    assert (
        tw.solve(whole, speed=0.03, rtol=1e-2).log_mean_size + 0.02 < log_size < faster.log_mean_size - 0.02
    )


@pytest.mark.parametrize("law", [stats.norm(0, 0.01), stats.expon(scale=0.01), stats.lognorm(1, scale=0.001)])
def test_ordinary_tails_raise_no_doubt(law):
    assert not doubts_about_tails(tw.Model(kernel=tw.Distribution(1e-5, law)), 1e-4, math.log(1e9))


@pytest.mark.parametrize(
    ("law", "largest", "in_range"),
    [
        (stats.t(3), None, False),
        (stats.t(10), None, False),
        (stats.t(3), 1e4, False),
        (stats.norm(), None, True),
    ],
)
def test_a_formula_for_fronts_needs_a_light_tail(law, largest, in_range):
    model = invasion(tw.Distribution(0.01, law, largest=largest))
    formula = tw.speed_formulas(model, fixed_size=1e9)["brunet_derrida"]
    assert formula.in_range == in_range
    assert math.isnan(formula.speed) == (not in_range and largest is None)
