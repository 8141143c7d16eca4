"""Predictions, against exact limits, published and independent simulations, and the simulator."""

import csv
import json
import math
import sys
import warnings

import numpy as np
import pytest
import ranks

import tunedwaves as tw
from tunedwaves._cli.main import main


def wright_fisher(kernel):
    return tw.Model(kernel=kernel, offspring_variance=1)


def staircase(rate, effect):
    return wright_fisher(tw.Staircase(rate, effect))


def by_theory(model, size):
    with warnings.catch_warnings(action="ignore", category=tw.AccuracyWarning):
        return tw.predict(model, fixed_size=size, method="theory")


WAVE = staircase(1e-5, 0.01)


@pytest.fixture(scope="module")
def wave():
    return tw.predict(WAVE, fixed_size=1e8)


@pytest.fixture(scope="module")
def sizes():
    return tw.predict(staircase(1e-7, 0.01), fixed_size=[30, 1e4, 1e6, 1e10])


def test_without_selection_it_is_kingmans_and_kimuras_population():
    found = tw.predict(tw.Model(kernel=tw.Drift(1e-4), offspring_variance=4), fixed_size=4000)
    assert (found.speed, found.fitness_variance, found.regime) == (1e-4, 0, "nearly neutral")
    assert found.diversity(1e-8) == pytest.approx(2e-5, rel=1e-4)
    effects = np.array([-2e-3, 1e-4, 0.01])
    kimura = np.expm1(-effects / 2) / np.expm1(-2000 * effects)
    assert found.fixation_probability(effects) == pytest.approx(kimura, rel=0.005)


def test_rare_mutations_fix_one_by_one():
    found = tw.predict(staircase(1e-13, 0.01), fixed_size=1e7)
    rate = 2 * 1e7 * 1e-13 * 0.01
    assert found.regime == "isolated sweeps"
    assert (found.substitution_rate, found.speed) == pytest.approx((rate, 0.01 * rate), rel=1e-3)
    assert found.pair_time == pytest.approx(1 / (1e-7 + rate), rel=1e-3)


@pytest.mark.parametrize("effect", [-0.03, -0.005, 0.002, 0.02, 0.1])
def test_rare_weak_mutations_fix_at_kimuras_rate(effect):
    found = tw.predict(staircase(1e-6, effect), fixed_size=100)
    rate = 1e-6 * 200 * effect / -math.expm1(-200 * effect)
    assert (found.substitution_rate, found.speed) == pytest.approx((rate, effect * rate), rel=0.02)


def test_near_neutrality_diffusion_adapts_at_the_variance_that_drift_leaves():
    found = tw.predict(wright_fisher(tw.Diffusion(1e-12)), fixed_size=1000)
    assert found.speed == pytest.approx(2e-9, rel=2e-3)


def test_a_stalled_ratchet_has_haighs_balance_and_background_selection():
    found = tw.predict(staircase(0.02, -0.01), fixed_size=1e9)
    assert found.regime == "mutation-selection balance"
    assert (found.speed, found.fitness_variance) == pytest.approx((0, 2e-4), abs=1e-12)
    assert found.pair_time == pytest.approx(1e9 * math.exp(-2), rel=1e-3)


def test_published_speeds_and_mutators_are_met(wave):
    """Ferrare and Good (2024), github.com/bgoodlab/evolution_of_evolvability. The odds' noise is 15%."""
    assert (wave.regime, wave.method) == ("travelling wave", "theory")
    assert abs(wave.speed - 4.952e-5) < wave.errors["speed"] < 0.02 * wave.speed
    for strength, simulated in ((1.668, 6.164), (12.92, 3903), (100, 195500)):
        mutator = staircase(1e-5 * strength, 0.01)
        odds, error = wave.relative_fixation(mutator), wave.relative_fixation_error(mutator)
        assert abs(math.log(odds / simulated)) < min(math.log1p(error / odds) + 0.15, math.log(1.5))


def test_between_sweeps_the_next_one_decides_a_newcomers_fate():
    """Against Wright–Fisher simulations of single newcomers, which are good to about 5%."""
    found = tw.predict(staircase(2e-6, 0.04), fixed_size=5000)
    assert found.relative_fixation([0.001, 0.004, 0.012]) == pytest.approx([3.06, 18.0, 80.7], rel=0.12)


def test_the_fates_add_up_to_the_substitution_rate(wave):
    assert 1e-5 * wave.relative_fixation(0.01) == pytest.approx(wave.substitution_rate, rel=0.1)
    assert wave.relative_fixation([0.0])[0] == pytest.approx(1, abs=1e-3)
    assert wave.relative_fixation(WAVE) == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (wright_fisher(tw.Exponential(1e-4, 0.002) + tw.Staircase(2e-3, -0.004)), 3e5),
        (tw.Model(kernel=tw.Diffusion(1) + tw.Drift(-1)), 300),
        (staircase(0.01, -0.001), 2e4),
        (tw.Model(growth=tw.Step(0.02), kernel=tw.Diffusion(3), offspring_variance=3), 3e4),
    ],
)
def test_theory_and_the_simulator_agree_within_their_bars(model, size):
    theory = tw.predict(model, fixed_size=size)
    simulated = tw.predict(model, fixed_size=size, method="simulation", seed=1)
    assert (theory.method, simulated.method) == ("theory", "simulation")
    for name, error in theory.errors.items():
        assert abs(getattr(theory, name) - getattr(simulated, name)) < error + simulated.errors[name]


def test_an_invasion_by_hops_meets_the_simulator():
    hops = tw.Model(growth=tw.Step(0.01), kernel=tw.Staircase(0.0735, 1), offspring_variance=1)
    found = tw.predict(hops, fixed_size=22700, method="theory")
    assert found.speed == pytest.approx(
        tw.predict(hops, fixed_size=22700, method="simulation").speed, rel=0.01
    )


def test_only_the_size_over_the_offspring_variance_and_the_scaled_rates_matter(wave):
    scaled = tw.Model(kernel=tw.Staircase(1e-7, 1e-4), offspring_variance=5)
    found = tw.predict(scaled, fixed_size=5e10)
    assert (found.speed * 1e4, found.pair_time / 100) == pytest.approx((wave.speed, wave.pair_time), rel=1e-3)


def test_the_answer_is_smooth_from_sweeps_to_a_wave():
    found = by_theory(staircase(1e-7, 0.01), np.geomspace(1e6, 1e8, 13))
    steps = np.diff(np.log(found.speed))
    assert (steps > 0).all()
    assert np.abs(np.diff(steps)).max() < 0.05
    assert np.abs(np.diff(np.log(found.pair_time), 2)).max() < 0.06


@pytest.mark.parametrize(
    ("kernel", "size"),
    [(tw.Staircase(1e-5, 0.01), 1e30), (tw.Staircase(0.5, -0.01), 1e12), (tw.Diffusion(1e-9), 1e50)],
)
def test_far_beyond_rare_substitutions_the_wave_is_about_the_tuned_one(kernel, size):
    found = tw.predict(wright_fisher(kernel), fixed_size=size)
    tuned = tw.solve(wright_fisher(kernel), mean_size=3 * size, rtol=1e-3)
    assert found.speed == pytest.approx(tuned.speed, rel=0.02)
    assert found.errors["pair_time"] < 0.1 * found.pair_time


def test_the_simulator_takes_over_where_no_theory_is_accurate():
    model = staircase(0.004, -0.004)
    with pytest.warns(tw.AccuracyWarning, match="rough"):
        tw.predict(model, fixed_size=3000, method="theory")
    found = tw.predict(model, fixed_size=3000)
    assert found.method == "simulation"
    assert "noisy" in found.notes[0]
    assert found.speed == tw.predict(model, fixed_size=3000).speed
    # A Wright–Fisher simulation in separate generations gave −1.41e-7 ± 2% and 1290.
    assert found.speed == pytest.approx(-1.41e-7, abs=found.errors["speed"] + 6e-9)
    assert found.pair_time == pytest.approx(1290, rel=0.06)


def test_a_simulation_that_is_cut_short_says_so():
    with pytest.warns(tw.AccuracyWarning, match="max_updates"):
        tw.predict(staircase(1e-7, 0.01), fixed_size=1e5, method="simulation", max_updates=1e4)


def test_a_list_gives_what_each_size_gives(sizes):
    assert list(sizes.regime) == ["nearly neutral", "isolated sweeps", "competing sweeps", "travelling wave"]
    alone = tw.predict(staircase(1e-7, 0.01), fixed_size=1e6)
    assert (sizes.speed[2], sizes.errors["pair_time"][2]) == (alone.speed, alone.errors["pair_time"])
    assert sizes.relative_fixation([0.001, 0.002, 0.003]).shape == (4, 3)
    varied = tw.predict(WAVE, fixed_size=1e6, vary={"rate": [1e-9, 1e-7]})
    assert varied.speed[1] == alone.speed


def test_it_saves_loads_exports_and_draws(sizes, tmp_path):
    sizes.save(tmp_path / "sizes.nc")
    loaded = tw.load(tmp_path / "sizes.nc")
    assert repr(loaded) == repr(sizes)
    assert loaded.relative_fixation(0.003) == pytest.approx(sizes.relative_fixation(0.003))
    loaded.export(tmp_path / "sizes.csv")
    lines = [line for line in (tmp_path / "sizes.csv").read_text().splitlines() if not line.startswith("#")]
    assert [float(row["pair_time"]) for row in csv.DictReader(lines)] == pytest.approx(sizes.pair_time)
    figure = loaded.plot()
    assert [axes.get_xscale() for axes in figure.axes] == ["log", "log"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(sizes.regime)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed_size": 0}, "fixed_size"),
        ({"fixed_size": [1e3, math.nan]}, "fixed_size"),
        ({"fixed_size": []}, "fixed_size"),
        ({"fixed_size": None}, "fixed_size"),
        ({"fixed_size": 1e3, "method": "guess"}, "auto, theory, simulation"),
        ({"fixed_size": 1e3, "vary": {"size": [1]}}, "size"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(tw.InputError, match=message):
        tw.predict(WAVE, **options)


def test_the_command_gives_the_same_numbers(wave, capsys):
    options = "--kernel staircase:rate=1e-5,effect=0.01 --offspring-variance 1 --fixed-size 10^8 --json"
    assert not main(["predict", *options.split(), "--neutral-rate", "1e-9", "--effect", "0.005"])
    shown = json.loads(capsys.readouterr().out)
    assert (shown["speed"], shown["diversity"]) == (wave.speed, wave.diversity(1e-9))
    assert shown["errors"]["relative_fixation_by_effect"]["0.005"] == wave.relative_fixation_error(0.005)


def test_ranks_share_the_sizes(sizes):
    options = "--kernel staircase:rate=1e-7,effect=0.01 --offspring-variance 1 --fixed-size 30 1e4 1e6 1e10"
    done = ranks.run(2, sys.executable, "-m", "tunedwaves", "predict", *options.split(), "--json")
    assert json.loads(done.stdout)["speed"] == pytest.approx(sizes.speed, rel=1e-9)


def test_a_list_of_models_gives_what_each_gives(wave, tmp_path):
    models = [WAVE, wright_fisher(tw.Gamma(0.01, -0.001, 1))]
    found = tw.predict(models, fixed_size=[1e8, 1e4])
    assert list(found.speed) == [wave.speed, tw.predict(models[1], fixed_size=1e4).speed]
    found.save(tmp_path / "models.nc")
    loaded = tw.load(tmp_path / "models.nc")
    assert (list(loaded.models), repr(loaded)) == (models, repr(found))
    assert loaded.relative_fixation(0.003)[0] == wave.relative_fixation(0.003)
    assert tw.predict(models, fixed_size=1e4).plot().axes[0].get_xlabel() == "model"
    with pytest.raises(tw.InputError, match="one each"):
        tw.predict(models, fixed_size=[1e3, 1e4, 1e5])


def test_a_heavy_load_is_not_called_weak_selection():
    assert by_theory(wright_fisher(tw.Gamma(0.1, -0.02, 2)), 1e7).regime in (
        "Muller's ratchet",
        "mutation-selection balance",
    )


@pytest.mark.parametrize("s", [0.01, 1])
def test_the_bar_on_a_front_ends_below_the_deterministic_speed(s):
    found = tw.predict(tw.Model(growth=tw.Step(s), kernel=tw.Diffusion(1)), fixed_size=1e30)
    gap = 2 * math.sqrt(s) - found.speed
    assert gap == pytest.approx(math.sqrt(s) * (math.pi / math.log(1e30 * s)) ** 2, rel=0.3)
    assert 0 < found.errors["speed"] <= gap


def test_a_size_beyond_any_real_one_is_answered_with_a_warning():
    with pytest.warns(tw.AccuracyWarning, match="rough"):
        found = tw.predict(WAVE, fixed_size=1e101)
    assert found.speed == pytest.approx(by_theory(WAVE, 1e100).speed, rel=0.02)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (tw.Model(growth=tw.Optimum(1, 1), kernel=tw.Diffusion(1)), "Optimum"),
        (tw.Model(kernel=tw.Modulated(tw.Diffusion(1), ([0, 1], [1, 2]))), "Modulated"),
    ],
)
def test_open_models_are_refused_by_name(model, name):
    with pytest.raises(tw.InputError, match=name):
        tw.predict(model, fixed_size=1e4)
