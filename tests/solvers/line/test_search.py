"""The search for a speed, and the errors that it passes on."""

import math

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves.solvers.steady.roots import Root, find_root


@pytest.mark.parametrize(
    "kernel",
    [
        tw.Diffusion(1e-9),
        tw.Staircase(0.05, -0.005),
        tw.Gamma(0.1, -0.06, 0.2) + tw.Exponential(1e-5, 0.01),
    ],
    ids=repr,
)
def test_the_bars_of_a_wave_by_size_reach_the_wave_of_exactly_that_size(kernel):
    model = tw.Model(kernel=kernel, offspring_variance=1)
    rough, fine = (tw.solve(model, mean_size=3e4, rtol=rtol) for rtol in (1e-2, 1e-6))
    for name in {"speed", "tip", "fitness_variance", "substitution_rate"} & set(rough.errors):
        assert abs(getattr(rough, name) - getattr(fine, name)) <= rough.errors[name], name


@pytest.mark.parametrize("speed", [30, 60])
def test_the_bars_of_a_fast_wave_hold_in_its_bulk(speed):
    model = tw.Model(kernel=tw.Diffusion(1))
    rough, fine = tw.solve(model, speed=speed, rtol=1e-3), tw.solve(model, speed=speed, rtol=1e-8, degree=12)
    assert abs(rough.fitness_variance - speed) <= rough.errors["fitness_variance"]
    assert abs(rough.log_mean_size - fine.log_mean_size) <= rough.errors["log_mean_size"]
    x = np.linspace(-20, 40, 200)
    assert np.abs(rough.log_density(x) - fine.log_density(x)).max() <= rough.errors["log_density"]


def test_a_root_is_found_behind_failures_and_no_point_is_solved_twice():
    calls = []

    def miss(t):
        calls.append(t)
        if t > 2:
            raise tw.ConvergenceError("too fast")
        return math.exp(t) - 5

    root = find_root(miss, Root(0.0, 1.0, 0.0), (-10, 10), 1e-9)
    assert root.t == calls[-1] == pytest.approx(math.log(5))
    assert len(set(calls)) == len(calls)


def test_a_step_across_zero_is_no_root():
    with pytest.raises(tw.ConvergenceError, match="stalled"):
        find_root(lambda t: math.copysign(1, t - 0.3), Root(0.0, 1.0, 0.0), (-10, 10), 1e-3)
