"""Kernels in the forms in which they are published, and numbers in the forms in which people hold them."""

import math
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

import tunedwaves as tw
from tunedwaves._files.specs import parse_kernels
from tunedwaves.models import checks
from tunedwaves.models.parameters import with_parameters

BINS = tw.Histogram([-1, -0.01, -1e-4, 0], [0.1, 0, 0.3])
LOGNORMAL = tw.Distribution(0.63, stats.lognorm(s=4.58, scale=0.00063), sign=-1)
KERNELS = [
    *(tw.Diffusion(2), tw.Drift(-1), tw.Staircase(1, 0.1), tw.Exponential(1, -0.1), tw.Gamma(1, 0.1, 0.3)),
    *(tw.Tabulated([-0.1, 0.2], [1, 2]), tw.Density(math.exp, (-1, 0)), BINS, LOGNORMAL, BINS + tw.Drift(1)),
]


@pytest.mark.parametrize(
    "law",
    [
        *(stats.lognorm(4.58, scale=6e-4), stats.gamma(0.15, scale=0.3), stats.beta(0.2, 0.7), stats.expon()),
        *(stats.norm(0.01, 1e-5), stats.norm(-0.01, 0.02), stats.weibull_min(0.4), stats.loguniform(1e-8, 1)),
        *(
            stats.genpareto(-0.4, scale=0.01),
            stats.pareto(1.5, scale=1e-4),
            stats.laplace(0.3),
            stats.halfcauchy(),
            stats.t(3),
        ),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_distribution_has_the_quantiles_of_its_law(law):
    shares = np.array([0.1, 0.5, 0.9, 0.999])
    effects, rates = tw.Distribution(2, law, sign=-1)._quadrature(-law.ppf(shares))
    assert [rates[-effects < cost].sum() for cost in law.ppf(shares)] == pytest.approx(2 * shares, rel=1e-6)


def test_cumulants_hold_over_many_decades():
    k = np.geomspace(1e-2, 1e8, 11)
    gamma = tw.Distribution(0.1, stats.gamma(0.2, scale=0.3), sign=-1)
    assert gamma._cumulant(k) == pytest.approx(0.1 * np.expm1(-0.2 * np.log1p(0.3 * k)), rel=1e-4)
    exact = 0.1 * (np.exp(-0.01 * k) - np.exp(-k)) / (0.99 * k) - 0.3 * np.expm1(-1e-4 * k) / (1e-4 * k) - 0.4
    assert BINS._cumulant(k) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_a_factor_scales_every_rate(kernel):
    assert (np.float64(3) * kernel)._cumulant(0.7) == pytest.approx(3 * kernel._cumulant(0.7))
    assert (kernel / 4)._cumulant(0.7) == pytest.approx(kernel._cumulant(0.7) / 4)
    idle = 0 * kernel
    assert idle._jumps == () and idle._in_units(2, 3)._cumulant(0.7, 2) == 0
    with pytest.raises(tw.InputError, match="factor"):
        _ = -1 * kernel


def test_a_process_that_is_switched_off_changes_nothing():
    up = tw.Staircase(1, 0.5)
    idle = sum(0 * kernel for kernel in KERNELS) + tw.Staircase(1, 0) + tw.Gamma(1, 0, 0.5)
    sizes = [tw.solve(tw.Model(kernel=kernel), speed=1.5).log_mean_size for kernel in (up, up + idle)]
    assert sizes[1] == pytest.approx(sizes[0], abs=1e-9)


def test_other_ways_to_write_the_same_kernel():
    assert tw.Gamma(1, shape=0.5, scale=-4) == tw.Gamma(1, -2, 0.5)
    assert tw.Histogram([0, -1e-4, -0.01, -1], np.ma.array([0.3, 7, 0.1], mask=[0, 1, 0])) == BINS
    masked = np.ma.masked_invalid([0.01, np.nan, 0.06]), np.ma.array([1, 2, 3], mask=[0, 0, 1])
    assert tw.Tabulated(*masked) == tw.Tabulated([0.01], [1])
    assert tw.Diffusion(Decimal("0.5")) == tw.Diffusion(np.array(0.5)) == tw.Diffusion(0.5)
    assert checks.whole("runs", 1e3, 1) == 1000


@pytest.mark.parametrize(
    ("spec", "kernel"),
    [
        ("histogram:edges=-1,-0.01,-1e-4,0,rates=[0.1, 0, 0.3]", BINS),
        ({"type": "histogram", "edges": [-1, -0.01, -1e-4, 0], "rates": [0.2, 0, 0.6], "factor": 0.5}, BINS),
        ("distribution:rate=0.63,law=lognorm,s=4.58,scale=0.00063,sign=-1", LOGNORMAL),
        ("distribution:rate=0.63,law=stats.lognorm(s=4.58, scale=0.00063),sign=-1", LOGNORMAL),
        ("0.25 * gamma:rate=4,scale=-4,shape=0.5", tw.Gamma(1, -2, 0.5)),
    ],
)
def test_kernels_as_text(spec, kernel):
    assert parse_kernels(spec) == kernel


def test_a_sweep_varies_scales_factors_and_the_parameters_of_a_law():
    model = tw.Model(kernel=tw.Gamma(1, -1, 1) + tw.Distribution(1, stats.lognorm(1)))
    varied = with_parameters(model, {"factor": 2, "gamma.scale": -4, "shape": 0.5, "s": 2, "gamma.rate": 3})
    assert varied.kernel == tw.Gamma(6, -2, 0.5) + tw.Distribution(2, stats.lognorm(2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tw.Gamma(1, 1, 1, scale=1), "either a mean or a scale"),
        (lambda: tw.Histogram([0, 1], [1, 1]), "one more edge"),
        (lambda: tw.Histogram([-np.inf, 0], [1]), "lethal"),
        (lambda: tw.Histogram([0, 2, 1], [1, 1]), "larger than the last"),
        (lambda: tw.Distribution(1, stats.lognorm), "needs its parameters"),
        (lambda: tw.Distribution(1, stats.lognorm(-1)), "allowed ranges"),
        (lambda: tw.Distribution(1, "lognorm"), "frozen law"),
        (lambda: tw.Distribution(1, stats.expon(), sign=0), "sign"),
        (lambda: tw.Staircase(np.ma.masked, 1), "must be a number"),
        (lambda: parse_kernels("distribution:rate=1,law=lognorm,sigma=2"), "no setting 'sigma'"),
        (lambda: checks.whole("runs", 2.5, 1), "whole number"),
    ],
)
def test_what_cannot_be_meant_is_refused(build, message):
    with pytest.raises(tw.InputError, match=message):
        build()
