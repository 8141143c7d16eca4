"""The simulator against the solver, for growth laws of any shape and kernels that depend on x."""

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves.simulation.plan import Plan
from tunedwaves.simulation.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

DIFFUSION = tw.Diffusion(1)
VALLEY = tw.Model(growth=tw.GrowthFunction(lambda x: x - 3 * np.exp(-((x - 5) ** 2))), kernel=DIFFUSION)
TWO_PEAKS = tw.GrowthFunction(
    lambda x: 2 * np.exp(-((x - 4) ** 2)) + 1.5 * np.exp(-((x + 3) ** 2) / 4) - x**2 / 50
)
PATCH = tw.GrowthFunction(lambda x: np.where(np.abs(x - 10) < 2, 1, -1))


def fading(x):
    return 1 - 0.8 * np.tanh(x / 3)


@pytest.mark.parametrize(
    ("model", "speed", "largest_error"),
    [
        (VALLEY, 4, 0.06),
        (tw.Model(kernel=tw.Diffusion(0.5) + tw.Modulated(tw.Staircase(0.3, 1), fading)), 2.5, 0.04),
        (tw.Model(kernel=tw.Modulated(tw.Staircase(0.1, 1), lambda x: np.where(x > 2.3, 0.2, 1))), 1, 0.04),
        (tw.Model(growth=TWO_PEAKS, kernel=DIFFUSION), 1, 0.02),
        (tw.Model(growth=PATCH, kernel=DIFFUSION), 0.5, 0.02),
        (tw.Model(growth=tw.Optimum(0.4, 2), kernel=DIFFUSION), 0, 0.01),
        (tw.Model(growth=tw.Optimum(1.6, 1.5), kernel=DIFFUSION), -2, 0.02),
        (tw.Model(growth=tw.Optimum(1, 2), kernel=tw.Exponential(1, 0.5) + tw.Exponential(1, -0.5)), 0, 0.02),
        (
            tw.Model(growth=tw.GrowthTable([9, 10, 12, 13, 14, 15], [0, 0, 1, 0.3, 1, 1]), kernel=DIFFUSION),
            1.5,
            0.03,
        ),
    ],
)
def test_the_simulator_finds_the_solvers_size(model, speed, largest_error):
    run = tw.simulate(model, speed=speed, replicates=192 if model is VALLEY else 96, duration=30)
    gap = run.log_mean_size - tw.solve(model, speed=speed, rtol=1e-3).log_mean_size
    assert abs(gap) < 3.5 * run.errors["log_mean_size"] < 3.5 * largest_error
    assert not [note for note in run.notes if "lattice" in note]


@pytest.mark.parametrize(
    ("kernel", "speed", "tolerance"),
    [
        (tw.Modulated(DIFFUSION, fading), 2, 0.01),
        (tw.Modulated(tw.Exponential(0.3, 0.5), fading), 1, 0.01),
        (DIFFUSION + tw.Modulated(tw.Drift(1), fading), 3, 0.02),
    ],
)
def test_each_kind_of_modulated_kernel_has_the_solvers_w(kernel, speed, tolerance):
    model = tw.Model(kernel=kernel)
    plan = Plan.of(Request(models=[model], speed=speed, max_updates=1e12))
    x = plan.resolution.scales.places
    solved = tw.solve(model, speed=speed, rtol=1e-3).log_w(x)
    assert np.log(2 * plan.tuned(0)(x, 0.0)) == pytest.approx(solved, abs=tolerance)


def test_validate_takes_the_offset_that_a_size_needs():
    model = tw.Model(growth=tw.Optimum(0, 1.5), kernel=DIFFUSION)
    check = tw.validate(model, speed=2, mean_size=75, order=1, replicates=64, duration=30, fixation_runs=64)
    assert check.agrees and check.simulation.mean_size == pytest.approx(75, rel=0.03)


def test_a_fixed_size_is_refused_with_advice_that_works():
    with pytest.raises(tw.InputError, match=r"solve\(model, mean_size"):
        tw.simulate(VALLEY, fixed_size=100)
    assert tw.solve(VALLEY, mean_size=100, rtol=1e-2).speed > 0


def test_a_lattice_that_stands_still_says_so():
    model = tw.Model(growth=tw.Optimum(1, 2), kernel=tw.Staircase(1, 1) + tw.Staircase(1, -1))
    with pytest.warns(tw.AccuracyWarning, match="multiples of 1"):
        tw.simulate(model, speed=0, replicates=32, duration=5)
