"""Every verb says so where selection is too strong for the model, and is quiet where it is weak."""

import re
import warnings

import pytest

import tunedwaves as tw

SHORT = {"replicates": 2, "duration": 1, "burn_in": 0}
VERBS = {
    "solve": {},
    "spectrum": {"count": 1, "rtol": 1e-2},
    "refine": {"degrees": [4], "rtol": 1e-2},
    "sweep": {},
    "transient": {"times": [0, 1], "rtol": 1e-2},
    "diversity": {"times": [0, 1], "rtol": 1e-2},
    "simulate": SHORT,
    "fixation": {"starts": 1, "runs": 1},
}


def model(effect):
    return tw.Model(kernel=tw.Staircase(effect, effect), offspring_variance=1)


def chances(verb, effect):
    """Those that the warnings name. The wave is the same for every effect, but for its units."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = getattr(tw, verb)(model(effect), speed=3 * effect**2, **VERBS[verb])
    said = [str(each.message) for each in caught if each.category is tw.ModelWarning]
    assert set(said) <= set(result.notes)
    return [float(re.search(r"at the tip is ([\d.]+)", text)[1]) for text in said]


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_gives_the_warning_that_solve_gives(verb):
    assert chances(verb, 0.5) == pytest.approx(chances("solve", 0.5), rel=0.1) != []
    assert chances(verb, 0.02) == []
