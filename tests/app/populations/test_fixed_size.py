"""The speed at a fixed size, against published simulations and exact limits, and the usual formulas."""

import json
import math
import sys

import pytest
from ranks import run

import tunedwaves as tw


def staircase(rate, effect):
    return tw.Model(kernel=tw.Staircase(rate, effect), offspring_variance=1)


# Simulations at N = 1e8 by Ferrare and Good (2024), github.com/bgoodlab/evolution_of_evolvability.
@pytest.mark.parametrize(("rate", "speed"), [(1e-7, 2.065e-5), (1.274e-6, 3.881e-5), (1e-4, 1.451e-4)])
def test_published_speeds_are_met(rate, speed):
    wave = tw.solve(staircase(rate, 0.012), fixed_size=1e8, rtol=1e-3)
    assert wave.speed == pytest.approx(speed, rel=0.02)
    assert wave.mean_log_size == pytest.approx(math.log(1e8), abs=1e-3)
    assert "approximation" in wave.notes[0]


def test_published_fixation_probabilities_of_mutators_are_met():
    wave = tw.solve(staircase(1e-5, 0.01), fixed_size=1e8, rtol=1e-3)
    for strength, simulated in ((1.668, 6.164), (12.92, 3903), (100, 195500)):
        assert 1 / 1.5 < wave.relative_fixation(staircase(1e-5 * strength, 0.01)) / simulated < 1.5


def test_the_wave_has_the_predicted_speed_and_its_error(tmp_path):
    model = tw.Model(kernel=tw.Staircase(1e-6, 0.01) + tw.Drift(-1e-6), offspring_variance=3)
    wave, real = tw.solve(model, fixed_size=3e5, order=1), tw.predict(model, fixed_size=3e5)
    assert (wave.speed, wave.errors["speed"]) == (real.speed, real.errors["speed"])
    assert wave.log_mean_size == pytest.approx(tw.solve(model, speed=real.speed).log_mean_size, abs=1e-6)
    assert wave.errors["substitution_rate"] >= real.errors["substitution_rate"]
    wave.save(tmp_path / "wave.nc")
    assert tw.load(tmp_path / "wave.nc").fixed_size == 3e5
    assert "fixed_size" in repr(wave)
    assert "Fixed size 3e+05" in wave.plot().get_suptitle()


@pytest.mark.parametrize("kernel", [tw.Staircase(0.01, -0.01), tw.Staircase(0, 0.01), tw.Drift(1e-5)])
def test_a_population_that_stands_still_is_sent_to_predict(kernel):
    with pytest.raises(tw.InputError, match="predict"):
        tw.solve(tw.Model(kernel=kernel), fixed_size=1e6)


def test_the_formulas_reduce_to_their_printed_forms():
    found = tw.speed_formulas(tw.Model(kernel=tw.Staircase(1e-5, 0.01)), fixed_size=1e8)
    assert found["desai_fisher"].speed == pytest.approx(1e-4 * math.log(1e9) / math.log(1e3) ** 2)
    assert found["isolated_sweeps"].speed == pytest.approx(1e8 * 1e-5 * 0.01**2)
    assert [name for name, formula in found.items() if formula.in_range] == ["desai_fisher"]

    found = tw.speed_formulas(tw.Model(kernel=tw.Diffusion(1e-9) + tw.Drift(-1e-6)), fixed_size=1e12)
    assert found["cutoff"].speed == pytest.approx(1e-6 * (24 * math.log(1e9)) ** (1 / 3) - 1e-6)
    assert set(found) == {"isolated_sweeps", "cutoff"}

    found = tw.speed_formulas(tw.Model(growth=tw.Step(4), kernel=tw.Diffusion(9)), fixed_size=1e9)
    assert found["brunet_derrida"].speed == pytest.approx(6 * (2 - (math.pi / math.log(4e9)) ** 2))


def test_the_cutoff_is_out_of_range_where_rare_large_effects_drive_the_wave():
    def in_range(kernel):
        return tw.speed_formulas(tw.Model(kernel=kernel), fixed_size=1e9)["cutoff"].in_range

    assert not in_range(tw.Exponential(1e-6, 0.01) + tw.Staircase(2e-4, -0.015))
    assert in_range(tw.Exponential(0.1, 1e-4))


def test_weak_mutations_fix_as_neutral_ones_do():
    model = tw.Model(kernel=tw.Exponential(1e-9, -1e-6))
    sweeps = tw.speed_formulas(model, fixed_size=10)["isolated_sweeps"]
    assert sweeps.in_range
    assert sweeps.speed == pytest.approx(-1e-15, rel=1e-4, abs=0)


@pytest.mark.parametrize("size", [0, -1, math.nan, "many"])
def test_a_bad_size_is_refused(size):
    with pytest.raises(tw.InputError, match="fixed_size"):
        tw.speed_formulas(staircase(1e-5, 0.01), fixed_size=size)


def test_the_command_shows_the_formulas():
    options = "--kernel staircase:rate=1e-5,effect=0.01 --fixed-size 1e8 --rtol 1e-2 --json"
    shown = json.loads(run(1, sys.executable, "-m", "tunedwaves", "solve", *options.split()).stdout)
    assert shown["formula"]["desai_fisher"] == pytest.approx(shown["speed"], rel=0.1)
    assert "cutoff" in shown["formula_out_of_range"]
