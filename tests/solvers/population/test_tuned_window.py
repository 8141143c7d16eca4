"""The small solve at the tip, against the adaptive solver and exact identities."""

import math

import pytest

import tunedwaves as tw
from tunedwaves.solvers.population import adapting_wave, invading_wave, mutations, sweeps, tuned_window
from tunedwaves.solvers.population.cutoff import Cutoff
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.population.theory import Theory


def wave_of(model, size):
    found, log_size = Mutations.of(model.kernel, size), math.log(size)
    if model.growth._is_fitness:
        waves = adapting_wave.AdaptingWaves(Cutoff.of(found, log_size))
    else:
        waves = invading_wave.InvadingWaves(model.growth, found, size)
    return waves.search(lambda wave: wave.log_size - log_size)


@pytest.mark.parametrize(
    ("growth", "kernel", "size"),
    [
        (tw.Linear(), tw.Diffusion(1), 1e20),
        (tw.Linear(), tw.Staircase(1e-5, 0.01), 1e8),
        (tw.Linear(), tw.Exponential(1e-5, 0.003) + tw.Staircase(0.02, -0.05), 1e6),
        (tw.Linear(), tw.Gamma(0.1, -0.06, 0.2), 1e4),
        (tw.Logistic(0.01, 5), tw.Diffusion(1) + tw.Staircase(0.1, -1), 1e6),
    ],
)
def test_the_size_is_that_of_the_adaptive_solver(growth, kernel, size):
    model = tw.Model(growth=growth, kernel=kernel, offspring_variance=1)
    exact = tw.solve(model, speed=wave_of(model, size).speed, order=1, rtol=1e-3)
    assert exact.log_mean_size == pytest.approx(math.log(size), abs=0.01)


@pytest.mark.parametrize("size", [0.5, 1e8])
def test_with_diffusion_the_times_follow_from_the_speed(size):
    """The line of descent climbs at 2D⟨w′|c⟩ = v, and the lineage time is twice that time of selection."""
    wave = wave_of(tw.Model(kernel=tw.Diffusion(1)), size)
    assert (2 * wave.selection_time, wave.lineage_time) == pytest.approx((wave.speed, wave.speed), rel=1e-3)


def test_many_tiny_costs_act_as_their_drift_and_diffusion():
    gains = tw.Staircase(1e-7, 0.05)
    kernels = tw.Staircase(10, -1e-4) + gains, tw.Diffusion(5e-8) + gains
    jumping, drifting = (wave_of(tw.Model(kernel=kernel), 1e7).speed for kernel in kernels)
    assert jumping + 1e-3 == pytest.approx(drifting, rel=2e-3)


@pytest.mark.parametrize(
    ("growth", "kernel", "size"),
    [
        (tw.Linear(), tw.Exponential(1e-6, 0.01), 1e6),
        (tw.Linear(), tw.Gamma(0.01, -0.002, 0.5) + tw.Exponential(1e-5, 0.002), 1e5),
        (tw.Step(0.01), tw.Exponential(0.1, 1), 1e6),
    ],
)
def test_finer_numerical_settings_change_nothing(monkeypatch, growth, kernel, size):
    model = tw.Model(growth=growth, kernel=kernel, offspring_variance=1)
    usual = Theory.of(model, size).forecast.values
    finer = {
        tuned_window: {"_GROWTH": 1.2, "_LAST_STEP": 1e-5, "_LEAST_W": 1e-4},
        adapting_wave: {"CELL": 2.0, "_DEPTH": 9.0, "_TIMES": 150, "_LETHAL": 1e6, "_WIDEST": 120},
        invading_wave: {"CELL": 2.0, "_DEPTH": 30.0},
        mutations: {"_GAUSS_POINTS": 4, "_SMALL": 0.125, "_NEGLIGIBLE": 1e-13},
        sweeps: {"_POINTS": 160, "_TAILS": 18.0},
    }
    for module, settings in finer.items():
        for name, value in settings.items():
            monkeypatch.setattr(module, name, value)
    found = Theory.of(model, size).forecast.values
    # The speed of adaptation is the variance less a constant, and can be near 0.
    for name in usual.keys() - {"speed" if growth._is_fitness else ""}:
        assert found[name] == pytest.approx(usual[name], rel=5e-3)
