"""Costs over many decades, and spans of very many steps: an answer, a word on the wait, or a refusal."""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import tunedwaves as tw
from tunedwaves.solvers.limits import Memory
from tunedwaves.solvers.time import pace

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


def test_a_span_that_takes_days_at_order_2_is_refused():
    with pytest.raises(tw.InputError, match=r"days.*shorter span"):
        tw.transient(DIFFUSION, speed=2, order=2, times=[0, 9e5], control=([0, 9e5], [0, 0.1]), rtol=1e-2)


def test_a_span_that_takes_hours_at_order_2_goes_on(monkeypatch):
    class Enough(Exception):
        pass

    shares = []

    def see(_, share):
        shares.append(share)
        if len(shares) > 40:
            raise Enough

    monkeypatch.setattr(pace.Pace, "see", see)
    with pytest.raises(Enough):
        tw.transient(DIFFUSION, speed=2, order=2, times=[0, 5e5], rtol=1e-2)
    assert 0 < shares[-1] < 1e-3


def test_a_long_wait_is_announced_once_even_without_a_bar(monkeypatch, capsys):
    options = {"speed": 2, "split": 1, "times": [0, 1], "rtol": 1e-2, "progress": False}
    quick = tw.diversity(DIFFUSION, **options)
    assert not capsys.readouterr().err
    hours = itertools.count(step=3600.0).__next__
    monkeypatch.setattr(pace, "time", SimpleNamespace(process_time=hours, monotonic=hours))
    slow = tw.diversity(DIFFUSION, **options)
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(r"diversity needs about [\d,]+ days more.*shorter span.*smoother labels", line)
    assert slow.heterozygosity == pytest.approx(quick.heterozygosity, rel=1e-12)


def test_the_wait_follows_from_the_pace_after_the_start(monkeypatch):
    said, clock = [], SimpleNamespace(process_time=lambda: now, monotonic=lambda: 2 * now)
    monkeypatch.setattr(pace, "time", clock)
    now = 0
    timer = pace.Pace(said.append)
    timer.begin(4)
    for now in range(10, 20):
        timer.see((now - 9) / 1000)
    assert said == [pytest.approx(8000, rel=1e-2)]


def test_an_endless_ripple_is_not_followed_for_ever(monkeypatch):
    monkeypatch.setattr("tunedwaves.solvers.time.stepper._MOST_STEPS", 50)
    with pytest.raises(tw.ConvergenceError, match="shorter span"):
        tw.transient(tw.Model(kernel=tw.Staircase(0.1, 1)), speed=1, start=([0, 1], [1, 0]), times=[0, 9e5])


def test_order_2_is_refused_where_it_would_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr("tunedwaves.solvers.limits.free_memory", lambda _: Memory(1e6, "here"))
    with pytest.raises(tw.InputError, match=r"GB of memory, but .* free here"):
        tw.transient(DIFFUSION, speed=2, order=2, times=[0, 1])
