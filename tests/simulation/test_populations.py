"""Populations of fixed size, against what is known exactly and against the simulator of waves."""

import math

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves.simulation.populations import grid
from tunedwaves.simulation.populations.survey import measure


def agrees(found, name, right, slack=0.01):
    return abs(found.values[name] - right) < 3.5 * found.errors[name] + slack * abs(right)


def kimura(size, effect):
    return 2 * size * effect / -math.expm1(-2 * size * effect)


@pytest.mark.parametrize("size, variance", [(10, 1), (1e12, 3)])
def test_neutral_pairs_merge_after_the_size_over_the_offspring_variance(size, variance):
    found = measure(tw.Model(kernel=tw.Drift(0.5), offspring_variance=variance), size)
    assert agrees(found, "pair_time", size / variance, 0)
    assert found.values["speed"] == pytest.approx(0.5)


@pytest.mark.parametrize("size, rate, effect", [(1e3, 2e-5, 1e-3), (1e3, 2e-5, -1e-3), (1e12, 1e-17, 0.01)])
def test_lone_mutations_fix_as_kimura_says(size, rate, effect):
    found = measure(tw.Model(kernel=tw.Staircase(rate, effect), offspring_variance=1), size, rtol=0.02)
    assert agrees(found, "substitution_rate", rate * kimura(size, effect))
    assert agrees(found, "speed", rate * effect * kimura(size, effect))


def test_strong_costs_only_thin_the_population():
    found = measure(tw.Model(kernel=tw.Staircase(0.5, -1), offspring_variance=1), 1e6)
    assert agrees(found, "pair_time", 1e6 * math.exp(-0.5), 0)
    assert found.values["fitness_variance"] == pytest.approx(0.5)


@pytest.mark.parametrize("growth", [tw.Linear(), tw.Step(1)])
def test_the_speed_is_that_of_the_simulator_of_waves(growth):
    model = tw.Model(growth=growth, kernel=tw.Diffusion(1))
    other = tw.simulate(model, fixed_size=300, replicates=64, duration=30, progress=False)
    found = measure(model, 300, rtol=0.02)
    noise = math.hypot(found.errors["speed"], other.errors["speed"])
    assert abs(found.values["speed"] - other.speed) < 3.5 * noise + 0.003 * other.speed


def test_a_front_of_few_individuals_stays_with_its_population():
    model = tw.Model(growth=tw.Step(0.01), kernel=tw.Diffusion(0.0171), offspring_variance=1)
    speeds = [measure(model, size, rtol=0.1).values["speed"] for size in (60, 160, 1000)]
    assert 0 < speeds[0] < speeds[1] < speeds[2] < 2 * math.sqrt(0.01 * 0.0171)


def test_sudden_sweeps_agree_with_sweeps_on_the_lattice(monkeypatch):
    model = tw.Model(kernel=tw.Staircase(1e-3, -1e-3) + tw.Staircase(1e-8, 0.05), offspring_variance=1)
    resolved, adaptation = measure(model, 1e5, rtol=0.06), grid._Adaptation
    monkeypatch.setattr(grid, "_Adaptation", lambda *given: adaptation(*given[:-1], cut=0.01))
    sudden = measure(model, 1e5, rtol=0.01)
    assert resolved.bias == 0 < sudden.bias < 0.02
    for name, value in sudden.values.items():
        assert agrees(resolved, name, value, slack=0.02)


def test_rare_sweeps_cut_short_the_trees_of_a_far_finer_ratchet():
    ratchet, size, rate, effect = tw.Staircase(1e-4, -1e-6), 1e8, 1e-11, 0.02
    alone = measure(tw.Model(kernel=ratchet, offspring_variance=1), size).values["pair_time"]
    found = measure(tw.Model(kernel=ratchet + tw.Staircase(rate, effect), offspring_variance=1), size)
    sweeps, duration = 2 * size * rate * effect, math.log(2 * size * effect) / effect
    assert alone > 20 / sweeps
    assert agrees(found, "pair_time", 1 / sweeps + duration, slack=0.02)


def test_the_errors_are_the_spread_among_seeds():
    model = tw.Model(kernel=tw.Staircase(1e-4, 0.01), offspring_variance=1)
    runs = [measure(model, 1e4, rtol=0.03, seed=seed) for seed in range(30)]
    for name in "speed", "pair_time", "substitution_rate":
        spread = np.std([run.values[name] for run in runs], ddof=1)
        assert spread == pytest.approx(np.mean([run.errors[name] for run in runs]), rel=0.4)


def test_a_run_ends_at_its_limit_and_reports_its_progress():
    shares = []
    model = tw.Model(kernel=tw.Staircase(1e-4, 0.01))
    found = measure(model, 1e6, rtol=1e-5, progress=shares.append, max_updates=1e7)
    assert not found.converged
    assert found.updates < 2e7
    assert sum(shares) == pytest.approx(1)
