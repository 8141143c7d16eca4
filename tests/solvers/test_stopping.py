"""The rule that ends every adaptive loop."""

import math

import numpy as np
import pytest

from tunedwaves.solvers.stopping import Round, StoppingRule, adapt, too_many


def rule(**settings):
    return StoppingRule(lambda breaks: too_many(len(breaks), 10), **settings)


@pytest.mark.parametrize(
    ("excesses", "rounds"),
    [([100, 90, 80, 75, 1], 4), ([100, 90, 50, 49, 48, 47, 1], 6), ([math.nan] * 9, 3)],
)
def test_a_loop_stalls_after_idle_rounds_in_a_row(excesses, rounds):
    assert list(map(rule(patience=3).stalls, excesses)).index(True) + 1 == rounds


def test_a_loop_stalls_when_more_unknowns_bring_nothing():
    steps = map(rule(idle_growth=3).stalls, [9, 5, 5, 5], [10, 100, 290, 310])
    assert list(steps) == [False, False, False, True]


def test_a_loop_stops_at_a_mesh_that_is_the_same_or_too_large_and_says_why():
    loop, coarse = rule(), np.arange(5.0)
    assert not loop.stops(9, coarse, np.arange(10.0))
    assert loop.stops(3, coarse, coarse)
    assert loop.stops(2, coarse, np.arange(11.0))
    assert "11 unknowns, but max_unknowns is 10" in str(loop.failure(1e-6, "the error is 2e-6"))


@pytest.mark.parametrize(("excesses", "best"), [([9, 3, 0.5, 0.1], 4), ([math.nan, 9, 2, 5, 4], 4)])
def test_the_loop_ends_with_the_first_round_that_passes_or_else_the_best(excesses, best):
    def solve(breaks):
        return Round(len(breaks), excesses[len(breaks) - 2], lambda: np.arange(len(breaks) + 1.0))

    assert adapt(solve, np.arange(2.0), rule(patience=2)).answer == best
