"""Moments over bins, and their errors, against the descendants of single individuals."""

import re
import warnings

import numpy as np
import pytest
from descendants import products_of_counts, shifts

import tunedwaves as tw
from tunedwaves.solvers.pair import adaptive, ridge_system

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

SPACING, WIDTH, RTOL = 0.004, 0.4, 1e-4
# Each with its effects in units of SPACING, which is far too fine a lattice for the solver to use.
CASES = {
    "two effects": (tw.Linear(), [250, -177], [0.05, 0.3], 0.8),
    "ratchet": (tw.Linear(), [-250, -177], [2, 2], -0.7),
    "step": (tw.Step(1), [250, -177], [0.5, 0.5], 0.8),
    "four effects": (tw.Linear(), [250, 154, -103, -59], [0.1, 0.2, 0.5, 0.3], 1.5),
}
# Of the cases that are warned of.
LARGEST_MISSES = {"ratchet": 2e-3, "four effects": 0.01}
REFERENCE_ERROR = 2e-4


@pytest.mark.filterwarnings("ignore:Not everything meets")
@pytest.mark.parametrize("name", CASES)
def test_effects_on_no_lattice_meet_their_tolerance_or_say_how_far_off_they_are(name):
    growth, steps, rates, speed = CASES[name]
    model = tw.Model(growth=growth, kernel=tw.Tabulated(SPACING * np.array(steps), rates))
    wave = tw.solve(model, speed=speed, order=2, rtol=RTOL)
    x = SPACING * (np.arange(*(round(end / SPACING) for end in wave.window)) + 0.5)
    centres = WIDTH * np.array([0, 1, 5, 6, -12 if speed < 0 else -4])
    weights = np.vstack([(np.abs(x - centres[:, None]) < WIDTH / 2) / WIDTH, growth._size_weight(x)])
    right = products_of_counts(wave, weights, x, shifts(steps, rates), round(0.05 * abs(speed) / SPACING))
    assert wave.lattice_spacing is None
    assert wave.size_cv2 == pytest.approx(right[-1, -1] / wave.mean_size**2 - 1, abs=REFERENCE_ERROR)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        misses = np.abs(wave.moment(centres[:, None], centres, bin_width=WIDTH) / right[:-1, :-1] - 1)
    if name not in LARGEST_MISSES:
        assert not caught
        assert misses.max() < 0.1 * RTOL**0.5
    else:
        places = np.array(np.meshgrid(centres, centres)) / wave._units.length
        ratios, errors = wave._jump_pairs._ratio(*places, WIDTH / wave._units.length)
        assert "a moment is uncertain" in str(caught[0].message)
        assert (misses < np.clip(errors / ratios, REFERENCE_ERROR, LARGEST_MISSES[name])).all()


def test_a_failed_iteration_leaves_one_ridge_and_wider_errors(monkeypatch):
    model = tw.Model(kernel=tw.Tabulated([1, -(0.5**0.5)], [0.01, 0.1]))
    right = tw.solve(model, speed=0.6, order=2, rtol=RTOL).moment(0, 0.7, bin_width=WIDTH)
    monkeypatch.setattr(ridge_system, "_MOST_STEPS", 3)
    wave = tw.solve(model, speed=0.6, order=2, rtol=RTOL)
    with pytest.warns(tw.AccuracyWarning, match="uncertain by a share of") as caught:
        found = wave.moment(0, 0.7, bin_width=WIDTH)
    assert abs(found / right - 1) < float(re.search(r"share of (.*?);", str(caught[0].message))[1])


def test_the_error_of_an_invasions_variance_holds_where_two_degrees_agree_by_chance(monkeypatch):
    monkeypatch.setattr(adaptive, "_ENTRIES", 1_200_000)
    kernel = tw.Tabulated([1.2, 0.818, 0.314, -0.414, -0.93, -0.17], [0.1, 0.2, 0.3, 0.3, 0.1, 0.2])
    with pytest.warns(tw.AccuracyWarning, match="size_cv2"):
        wave = tw.solve(tw.Model(growth=tw.Step(1), kernel=kernel), speed=0.8, order=2, rtol=RTOL)
    # From products_of_counts, at a spacing of 0.002.
    assert abs(wave.size_cv2 - 0.069888) < wave.errors["size_cv2"] < 3e-4
