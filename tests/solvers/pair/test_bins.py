"""Moments over bins, and their errors, against the descendants of single individuals."""

import warnings

import numpy as np
import pytest
from descendants import products_of_counts, shifts

import tunedwaves as tw

SPACING, WIDTH, RTOL = 0.004, 0.4, 1e-4
# Each with its effects in units of SPACING, which is far too fine a lattice for the solver to use.
CASES = {
    "two effects": (tw.Linear(), [250, -177], [0.05, 0.3], 0.8),
    "step": (tw.Step(1), [250, -177], [0.5, 0.5], 0.8),
    "four effects": (tw.Linear(), [250, 154, -103, -59], [0.1, 0.2, 0.5, 0.3], 1.5),
}


@pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning", "ignore:Not everything meets")
@pytest.mark.parametrize("name", CASES)
def test_effects_on_no_lattice_meet_their_tolerance_or_say_how_far_off_they_are(name):
    growth, steps, rates, speed = CASES[name]
    model = tw.Model(growth=growth, kernel=tw.Tabulated(SPACING * np.array(steps), rates))
    wave = tw.solve(model, speed=speed, order=2, rtol=RTOL)
    x = SPACING * (np.arange(*(round(end / SPACING) for end in wave.window)) + 0.5)
    centres = WIDTH * np.array([0, 1, 5, 6])
    weights = np.vstack([(np.abs(x - centres[:, None]) < WIDTH / 2) / WIDTH, growth._size_weight(x)])
    right = products_of_counts(wave, weights, x, shifts(steps, rates), round(0.06 * speed / SPACING))
    assert wave.lattice_spacing is None
    assert wave.size_cv2 == pytest.approx(right[-1, -1] / wave.mean_size**2 - 1, abs=2e-4)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        misses = np.abs(wave.moment(centres[:, None], centres, bin_width=WIDTH) / right[:-1, :-1] - 1)
    if len(steps) == 2:
        assert not caught
        assert misses.max() < 0.1 * RTOL**0.5
    else:
        places = np.array(np.meshgrid(centres, centres)) / wave._units.length
        ratios, errors = wave._jump_pairs._ratio(*places, WIDTH / wave._units.length)
        assert "a moment is uncertain" in str(caught[0].message)
        assert (misses < np.minimum(errors / ratios, 0.01)).all()
