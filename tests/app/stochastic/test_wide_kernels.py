"""The simulator on costs that span many decades, or are lethal, and on long tails of gains."""

import math

import pytest
from scipy import stats

import tunedwaves as tw
from tunedwaves.simulation.populations.survey import measure

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

HUMAN = tw.Model(
    kernel=tw.Gamma(0.63, mean=-0.0131, shape=0.186) + tw.Staircase(0.00189, -1), offspring_variance=1
)


def test_a_wide_gamma_with_lethals_has_the_solvers_size():
    run = tw.simulate(HUMAN, speed=-7e-4, replicates=32, duration=4000)
    right = tw.solve(HUMAN, speed=-7e-4, rtol=1e-3).log_mean_size
    assert abs(run.log_mean_size - right) < 4 * run.errors["log_mean_size"] < 0.4
    assert "in balance" in run.notes[-1]


def test_lethals_only_add_their_carriers_to_a_fixed_size():
    options = {"replicates": 64, "duration": 20}
    alone = tw.simulate(tw.Model(kernel=tw.Diffusion(1)), fixed_size=100, **options)
    model = tw.Model(kernel=tw.Diffusion(1) + tw.Staircase(2e4, -1e4))
    loaded = tw.simulate(model, fixed_size=100 * math.e**2, **options)
    assert abs(loaded.speed - alone.speed) < 4 * math.hypot(loaded.errors["speed"], alone.errors["speed"])
    assert loaded.mean_size == pytest.approx(100 * math.e**2)


def test_a_label_fixes_with_its_share_among_wide_costs():
    trial = tw.fixation(HUMAN, speed=-7e-4, target=0.25, starts=4, runs=25, threshold=0.01)
    assert abs(trial.probability - 0.25) < 3.5 * trial.errors["probability"]


def test_a_wave_that_could_not_be_tuned_is_refused_at_once():
    model = tw.Model(kernel=tw.Gamma(2e-4, mean=-0.012, shape=0.3), offspring_variance=1)
    with pytest.raises(tw.InputError, match="fixed_size"):
        tw.simulate(model, speed=-2.3999e-6)


def test_rare_long_jumps_have_the_speed_of_the_other_simulator():
    model = tw.Model(kernel=tw.Gamma(1e-9, mean=0.01, shape=0.1), offspring_variance=1)
    run, other = tw.simulate(model, fixed_size=1e12, replicates=32, duration=200), measure(model, 1e12, 0.02)
    gap = math.hypot(run.errors["speed"], other.errors["speed"])
    assert abs(run.speed - other.values["speed"]) < 4 * gap < 0.2 * run.speed


def test_an_invasion_that_would_live_on_a_cut_tail_is_flagged():
    model = tw.Model(growth=tw.Step(0.01), kernel=tw.Distribution(0.01, stats.t(10)))
    with pytest.warns(tw.AccuracyWarning) as caught:
        tw.simulate(model, fixed_size=1e22, replicates=1, duration=20, burn_in=0, spacing=1)
    assert any("largest=" in str(each.message) for each in caught)
