"""A user's function, sampled into plain data."""

import math

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves._runtime.agreement import _entries
from tunedwaves.models.curves import Curve

INF = math.inf


@pytest.mark.parametrize(
    ("function", "scale", "limits", "kinks", "steps"),
    [
        (lambda x: 1e-3 * np.tanh(x / 1e-3), 1e-3, (-1e-3, 1e-3), (), ()),
        (lambda x: np.exp(-((x - 100) ** 2)) - 0.1, 10, (-0.1, -0.1), (), ()),
        (lambda x: x + np.sin(x), 1, (-INF, INF), (), ()),
        (lambda x: 1 - abs(x), 1, (-INF, -INF), (0,), ()),
        (lambda x: np.where(abs(x - 1) < 2, 1, -1), 1, (-1, -1), (-1, 3), (-1, 3)),
        # Not vectorised; overflowing; and failing long after it has settled.
        (lambda x: min(x, 4), 1, (-INF, 4), (4,), ()),
        (lambda x: 1 - math.exp(-x), 1, (-INF, 1), (), ()),
        (lambda x: np.exp(x) / (1 + np.exp(x)), 1, (0, 1), (), ()),
    ],
)
def test_a_function_keeps_its_values_limits_and_kinks(function, scale, limits, kinks, steps):
    curve, x = Curve.of("g", function), scale * np.linspace(-19.9, 20, 401)
    exact = np.array([function(each) for each in x])
    assert curve(x) == pytest.approx(exact, rel=1e-10, abs=1e-11 * min(scale, 1))
    assert curve.limits == pytest.approx(limits)
    assert (curve.kinks, curve.steps) == (kinks, steps)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: tw.GrowthFunction(np.sqrt), "nan at x = -"),
        (lambda: tw.GrowthFunction(lambda x: np.where(x > 3, np.nan, x)), "nan at x = 3"),
        (lambda: tw.GrowthFunction(lambda x: math.log(x + 10)), "ValueError"),
        (lambda: tw.GrowthFunction(lambda x: 1j * x), "real number"),
        (lambda: tw.GrowthFunction(lambda x: np.random.default_rng(0).random(np.shape(x))), "rough"),
        (lambda: tw.GrowthFunction(3), "function of x"),
        (lambda: tw.GrowthTable([0, 1], [1, 2, 3]), "one value for each"),
        (lambda: tw.GrowthTable([1, 0], [1, 2]), "larger than the last"),
        (lambda: tw.Modulated(tw.Diffusion(1), lambda x: 1 + x), "negative"),
        (lambda: tw.Modulated(1, np.exp), "kernel"),
    ],
)
def test_a_bad_function_is_named(make, words):
    with pytest.raises(tw.InputError, match=words):
        make()


def test_functions_are_compared_by_their_values():
    """So are the models of different ranks."""
    first, same, other = (tw.GrowthFunction(lambda x, a=a: a * np.tanh(x)) for a in (1, 1, 1 + 1e-9))
    assert first == same != other and hash(first) == hash(same)
    assert list(_entries(first)) == list(_entries(same)) != list(_entries(other))


def test_factors_multiply_and_spread_over_a_sum():
    inner = tw.Modulated(tw.Diffusion(2), ([0, 1], [1, 3])) + tw.Drift(1)
    kernel = (3 * tw.Modulated(inner, lambda x: 2 + np.tanh(x)))._frozen(lambda factor: float(factor(0.5)))
    assert (kernel._diffusion, kernel._drift) == pytest.approx((2 + math.tanh(0.5)) * np.array([12, 3]))
