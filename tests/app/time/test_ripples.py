"""On a lattice a relaxed start repeats itself every period, so any later change is the work of the steps."""

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves.solvers.time import adaptive

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

LATTICE, X = tw.Model(kernel=tw.Staircase(0.1, 1)), np.linspace(0, 1, 9)


def bell(width):
    return lambda x: np.exp(-((x / width) ** 2) / 2)


@pytest.fixture
def losses(monkeypatch):
    """What each pass adds to the errors for lost ripples."""
    found, lost_ripples = [], adaptive.lost_ripples
    monkeypatch.setattr(
        adaptive, "lost_ripples", lambda *given: found.append(lost_ripples(*given)) or found[-1]
    )
    return found


def change(logs):
    return np.ptp(logs[-1] - logs[-2]) / 2


def test_labels_count_a_ripple_that_every_pass_has_lost(losses):
    labels = tw.diversity(LATTICE, speed=1, start=bell(0.6), times=[0, 12, 300], rtol=0.1)
    lost = change(labels.log_factor(X, 0))
    assert lost < losses[-1]["log_density"][-1].min() < 3 * lost
    assert labels.errors["log_factor"][-1] > lost


def test_order_2_counts_a_damped_ripple(losses):
    wave = tw.transient(LATTICE, speed=1, order=2, start=bell(0.6), times=[0, 12, 100], rtol=0.02)
    lost = change(wave.log_density(X))
    assert lost < losses[-1]["log_density"][-1, 0] < 5 * lost
    assert wave.errors["moment"][-1] > 2 * lost


def test_a_ripple_that_is_followed_adds_no_error(losses):
    tw.diversity(LATTICE, speed=1, start=bell(0.3), times=[0, 15], rtol=1e-2)
    assert not any(each.any() for each in losses[-1].values())


def test_numbers_that_miss_rtol_by_a_lost_ripple_warn(monkeypatch):
    monkeypatch.setattr("tunedwaves.solvers.time.ripples.Ripple.lost", lambda *_: np.array([0, 0.4]))
    with pytest.warns(tw.AccuracyWarning, match="damped the ripple"):
        labels = tw.diversity(LATTICE, speed=1, start=bell(0.3), times=[0, 2], rtol=1e-2)
    assert labels.errors["log_heterozygosity"][-1] > 1e-2
