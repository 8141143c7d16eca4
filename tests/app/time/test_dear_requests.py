"""Costs over many decades, and spans of very many steps: an answer, or a quick refusal that says why."""

import numpy as np
import pytest
from scipy import stats

import tunedwaves as tw
from tunedwaves.solvers.limits import Memory

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

DIFFUSION = tw.Model(kernel=tw.Diffusion(1))
WITH_LETHALS = tw.Model(
    kernel=tw.Gamma(0.63, -0.0131, 0.186) + tw.Staircase(0.00189, -1), offspring_variance=1
)
SPEED = -5.6e-4


def test_a_wide_kernel_keeps_the_size_that_its_transform_gives():
    wave = tw.transient(WITH_LETHALS, speed=SPEED, times=[0, 200], rtol=1e-3)
    steady = tw.solve(WITH_LETHALS, speed=SPEED)
    assert (np.abs(wave.log_mean_size - steady.log_mean_size) < wave.errors["log_mean_size"]).all()
    assert wave.w(steady.tip) == pytest.approx(steady.w(steady.tip), rel=1e-3)


def test_lethals_leave_order_2_a_small_mesh():
    wave = tw.transient(WITH_LETHALS, speed=SPEED, times=[0, 20], order=2, rtol=1e-2)
    assert wave.unknowns < 100_000
    assert np.ptp(wave.size_cv2) < wave.errors["size_cv2"].max() < 1e-2


def test_costs_that_no_mesh_holds_have_a_spectrum_but_no_transient():
    model = tw.Model(kernel=tw.Distribution(0.63, stats.lognorm(4.58, scale=6.3e-4), sign=-1))
    modes = tw.spectrum(model, speed=-3e-4, count=1)
    assert modes.coalescence_time == pytest.approx(modes.times[0], rel=1e-6)
    with pytest.raises(tw.InputError, match="too many decades"):
        tw.transient(model, speed=-3e-4, times=[0, 100])


def test_a_long_span_at_order_2_is_refused():
    with pytest.raises(tw.InputError, match="shorter span"):
        tw.transient(DIFFUSION, speed=2, order=2, times=[0, 5e5], rtol=1e-2)


def test_an_endless_ripple_is_not_followed_for_ever(monkeypatch):
    monkeypatch.setattr("tunedwaves.solvers.time.stepper._TRIAL_STEPS", 20)
    with pytest.raises(tw.ConvergenceError, match="shorter span"):
        tw.transient(tw.Model(kernel=tw.Staircase(0.1, 1)), speed=1, start=([0, 1], [1, 0]), times=[0, 9e5])


def test_order_2_is_refused_where_it_would_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr("tunedwaves.solvers.time.memory.free_memory", lambda _: Memory(1e6, "here"))
    with pytest.raises(tw.InputError, match=r"GB of memory, but .* free here"):
        tw.transient(DIFFUSION, speed=2, order=2, times=[0, 1])
