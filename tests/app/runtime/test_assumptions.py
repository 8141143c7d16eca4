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


@pytest.mark.parametrize(
    ("verb", "options"), [("predict", {"method": "theory"}), ("genealogies", {"trees": 2, "samples": 2})]
)
def test_the_verbs_for_a_fixed_size_give_it_too(verb, options):
    with pytest.warns(tw.ModelWarning, match="Selection is too strong") as caught:
        result = getattr(tw, verb)(model(0.5), fixed_size=1e4, **options)
    assert {str(each.message) for each in caught} <= set(result.notes)
    with warnings.catch_warnings(action="error", category=tw.ModelWarning):
        getattr(tw, verb)(model(0.005), fixed_size=1e6, **options)


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        *((verb, {"speed": -1e-3} | more) for verb, more in VERBS.items() if verb != "refine"),
        ("refine", {"speed": 1.0}),
        ("validate", {"speed": -1e-3}),
        ("transient", {"speed": -1e-3, "times": [0, 1e9]}),
        ("predict", {"fixed_size": 1e4, "method": "theory"}),
        ("genealogies", {"fixed_size": 1e4, "trees": 2}),
    ],
)
def test_every_verb_names_effects_that_look_like_4ns_whether_it_fails_or_not(verb, options):
    scaled = tw.Model(kernel=tw.Gamma(rate=0.1, mean=-9868, shape=0.15), offspring_variance=1)
    with (
        warnings.catch_warnings(action="error", category=tw.ModelWarning),
        pytest.raises((tw.ModelWarning, tw.InputError, tw.ConvergenceError)) as said,
    ):
        getattr(tw, verb)(scaled, **options)
    assert str(said.value).count("2Ns or 4Ns") == 1
