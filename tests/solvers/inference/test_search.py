"""The search gives the posterior that quadrature gives, where the likelihood is known."""

import numpy as np
import pytest
from scipy import stats

from tunedwaves.solvers.inference import advice
from tunedwaves.solvers.inference.emulator import Moments
from tunedwaves.solvers.inference.priors import Prior
from tunedwaves.solvers.inference.search import Search


def posterior(mean, observed, errors, priors):
    search = Search(np.array(observed), priors, 1)
    while points := search.next_points():
        search.add(
            points,
            [Moments(mean(*each), np.diag(errors) ** 2, np.full(len(errors), 0.01)) for each in points],
        )
    return search.posterior()


def test_a_curved_ridge_under_a_law():
    def mean(x, y):
        return np.array([y + np.sin(2 * x), x * y])

    law = Prior.of("x", stats.beta(2, 2))
    found = posterior(mean, [1.1, 0.1], [0.01, 0.05], [law, Prior.of("y", (1, 10))])
    grid = np.reshape(np.meshgrid(*[np.linspace(0, 1, 700)] * 2), (2, -1))
    weights = stats.norm([1.1, 0.1], [0.01, 0.05]).pdf(mean(*grid).T).prod(axis=1) * stats.beta(2, 2).pdf(
        law.value(grid[0])
    )
    exact = [np.quantile(each, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf") for each in grid]
    assert pytest.approx(np.array(exact), abs=0.025) == np.quantile(found.draws, [0.05, 0.5, 0.95], axis=0).T


def test_a_small_posterior_in_four_dimensions():
    mixing, truth = np.random.default_rng(0).normal(size=(5, 4)), np.array([0.3, 0.6, 0.5, 0.8])
    found = posterior(lambda *x: mixing @ x, mixing @ truth, [0.003] * 5, [Prior.of("x", (1, 10))] * 4)
    spread = 0.003 * np.sqrt(np.diag(np.linalg.inv(mixing.T @ mixing)))
    assert (
        found.draws.std(axis=0) == pytest.approx(spread, rel=0.15)
        and (abs(found.centre - truth) < spread / 4).all()
    )


def test_a_measurement_narrows_what_it_depends_on():
    draws = np.random.default_rng(0).normal(size=(4000, 2))
    assert advice.narrowing(draws, 2 * draws[:, 0], 2.0) == pytest.approx([0.5**0.5, 1], rel=0.02)
    assert advice.ridge(draws) is None
    assert advice.ridge(draws @ [[1, -0.5], [0, 0.01]]) == pytest.approx([0.5, 1], rel=0.01)
