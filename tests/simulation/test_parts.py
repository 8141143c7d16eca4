"""The simulator's noise, kernels and w, each against a closed form."""

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves.simulation.jumps import LatticeKernel
from tunedwaves.simulation.plan import Plan
from tunedwaves.simulation.process import branch
from tunedwaves.simulation.request import Request
from tunedwaves.simulation.statistics import jackknife
from tunedwaves.simulation.tuning import steady_w


@pytest.mark.parametrize("families", [0.3, 30.0, 1e3, 1e20])
def test_branching_keeps_the_mean_and_has_the_right_variance(families):
    count = 100_000
    after = branch(np.full(count, families), np.random.default_rng(1))
    assert after.min() >= 0
    assert abs((after - families).mean()) < 4 * np.sqrt(2 * families / count)
    assert (after - families).var() == pytest.approx(2 * families, rel=0.06)
    assert (after == 0).mean() == pytest.approx(np.exp(-families), abs=0.006)


@pytest.mark.parametrize(
    ("kernel", "spacing"),
    [
        (tw.Diffusion(1), 0.3),
        (tw.Diffusion(1e-4) + tw.Staircase(0.5, 1), 0.1),
        (tw.Staircase(0.1, 1) + tw.Staircase(2, -0.5), 0.5),
        (tw.Staircase(1e4, 0.01), 0.2),
        (tw.Exponential(1, 0.5), 0.1),
        (tw.Gamma(1, -1, 0.3), 0.1),
    ],
)
def test_a_step_moves_individuals_as_the_kernel_does(kernel, spacing):
    time, k, sites = 0.05, 0.8, 601
    lattice = LatticeKernel.of(kernel, spacing, spacing * sites, time)
    chances = lattice.transitions(time, sites, 0.0)[sites // 2]
    moves = spacing * (np.arange(sites) - sites // 2) + lattice.drift * time
    assert chances.min() >= 0
    assert np.log(chances @ np.exp(k * moves)) / time == pytest.approx(kernel._cumulant(k), rel=1e-4)


@pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")
def test_w_converges_at_second_order_in_the_step():
    model, x = tw.Model(kernel=tw.Staircase(0.001, 1)), np.array([0.0, 2.2, 3.5])
    exact, errors, steps = tw.solve(model, speed=0.5).log_w(x), [], []
    for step in 0.1, 0.05, 0.025:
        plan = Plan.of(Request(models=[model], speed=0.5, time_step=step, max_updates=1e12))
        steps.append(plan.lattice.time_step)
        errors.append(np.abs(np.log(steady_w(plan.lattice, 0, 1.0)(x, 0.0)) - exact).max())
    assert np.diff(np.log(errors)) / np.diff(np.log(steps)) == pytest.approx(2, abs=0.1)


def test_the_jackknife_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(0).normal(size=40)
    estimate = jackknife(lambda mean: mean, np.ones(40), values)
    assert (estimate.value, estimate.error) == pytest.approx((values.mean(), values.std(ddof=1) / 40**0.5))
