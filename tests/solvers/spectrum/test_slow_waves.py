"""The spectra of slow waves with discrete effects, by three methods."""

from functools import cache
from itertools import combinations

from mpi4py import MPI

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import tunedwaves as tw
from tunedwaves.solvers.line.variants import solve_variant
from tunedwaves.solvers.spectrum.descent import solve_by_descent
from tunedwaves.solvers.spectrum.positive_mode import solve_positive_mode
from tunedwaves.solvers.spectrum.result import Wanted

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

# Where the classes are at the start of a period.
PLACES = np.arange(-1, 6)


def sum_of_slowest_rates(w, rate, speed, count):
    """For a staircase of unit effect at order 2, by integrating its fitness classes in time.

    The minors of k solutions grow at the sum of the k slowest rates. They stay positive, so a stiff solver
    can follow their logarithms.
    """
    sets = list(combinations(range(len(PLACES)), count))
    index = {each: place for place, each in enumerate(sets)}
    members = np.array([np.isin(range(len(PLACES)), each) for each in sets], float)
    moves = [(tuple(sorted({*each, j + 1} - {j})), each) for each in sets for j in each]
    targets, sources = np.array([(index[to], index[source]) for to, source in moves if to in index]).T

    def flows(logs):
        return rate * np.exp(np.minimum(logs[sources] - logs[targets], 200))

    def slopes(time, logs):
        x = PLACES - speed * time
        return members @ (x - rate - 4 / 3 * w(x)) + np.bincount(targets, flows(logs), len(sets))

    def jacobian(_, logs):
        matrix = np.zeros((len(sets), len(sets)))
        matrix[targets, sources] = flows(logs)
        return matrix - np.diag(matrix.sum(axis=1))

    logs = np.zeros(len(sets))
    for _ in range(3):
        start = logs - logs.max()
        end = solve_ivp(slopes, (0, 1 / speed), start, "LSODA", jac=jacobian, rtol=1e-10, atol=1e-8).y[:, -1]
        # Each class takes its neighbour's place. The one that enters starts faint, and soon forgets that.
        for place, each in enumerate(sets):
            ahead = index.get(tuple(j + 1 for j in each))
            logs[place] = logs[sources[targets == place]].max() - 25 if ahead is None else end[ahead]
    return logs.max() * speed


def test_the_classes_agree_with_the_elements_where_both_work(monkeypatch):
    model, x = tw.Model(kernel=tw.Staircase(1e-3, 1)), np.linspace(-0.4, 2, 200)
    by_classes = tw.spectrum(model, speed=0.025)
    monkeypatch.setattr("tunedwaves.solvers.spectrum.slow_waves._SLOW", np.inf)
    by_elements = tw.spectrum(model, speed=0.025)
    assert "fitness classes along" in str(by_classes.notes) and "along" not in str(by_elements.notes)
    assert (np.abs(by_classes.eigenvalues - by_elements.eigenvalues) < by_classes.errors["eigenvalues"]).all()
    for one, other in zip(by_classes.modes, by_elements.modes, strict=True):
        assert one(x) == pytest.approx(other(x), abs=0.01)


@pytest.mark.parametrize(("rate", "effect", "speed"), [(1e-7, 1, 1e-5), (1e-3, -1, -2e-5)])
def test_the_modes_of_a_very_slow_wave_follow_the_ranks_of_the_classes(rate, effect, speed):
    # The classes grow at x behind 0 and at −x/3 ahead. The k-th best of them has the mean −(2k + 1)/8.
    found = tw.spectrum(tw.Model(kernel=tw.Staircase(rate, effect)), speed=speed, rtol=1e-5)
    assert found.eigenvalues == pytest.approx([-1 / 8, -3 / 8, -5 / 8], abs=1e-3)
    assert found.coalescence_time == pytest.approx(8, rel=1e-2)


def test_a_slow_ratchet_keeps_its_null_mode():
    found = tw.spectrum(tw.Model(kernel=tw.Staircase(3, -1)), speed=-1e-3, order=1, count=2)
    assert found.errors["eigenvalues"][0] < 1e-6 and found.eigenvalues[1].real < -0.1


def test_a_very_slow_wave_off_a_lattice_gives_its_slowest_mode():
    with pytest.warns(tw.AccuracyWarning, match="only the slowest"):
        found = tw.spectrum(tw.Model(kernel=tw.Tabulated([1, 2**0.5], [1e-6, 1e-6])), speed=1e-4, rtol=1e-4)
    assert found.eigenvalues == pytest.approx([-1 / 8], rel=5e-3)


def test_a_very_slow_wave_advances_by_jumps_that_nearly_cancel():
    speed, gain, cost = 1e-5, 1e-6, 1e-2
    model = tw.Model(kernel=tw.Staircase(gain, 1) + tw.Staircase(cost, -(2**0.5)))
    found = tw.spectrum(model, speed=speed, count=1, rtol=1e-3)
    # Ten gains and seven costs advance by 0.1. A class that waits for them loses an eighth of that, and the
    # burst's chance is the product of the rates, times the orders that they can come in.
    advance, log_chance = 10 - 7 * 2**0.5, 10 * np.log(gain) + 7 * np.log(cost)
    assert found.eigenvalues == pytest.approx([-advance / 8 + log_chance * speed / advance], rel=0.25)
    assert found.errors["times"] < 1e-3 * found.times
    assert "only w was found by finite elements" in str(found.notes) and "even grid" in str(found.notes)


def test_a_sweep_says_where_its_modes_are_not_those_of_the_elements():
    table = tw.sweep(tw.Model(kernel=tw.Staircase(1e-3, 1)), speed=[0.01, 0.2], order=4, count=1, rtol=1e-3)
    assert any("1 of 2 points" in note and "not by finite elements" in note for note in table.notes)


def test_the_line_of_descent_agrees_with_the_classes_and_with_the_elements():
    off_lattice = tw.spectrum(tw.Model(kernel=tw.Tabulated([1, -(2**0.5)], [1e-3, 0.1])), speed=5e-3, count=1)
    for other in (slow_staircase(1e-5, 1e-3), off_lattice):
        (mode,) = solve_by_descent(other._first, Wanted(2, 1, 1e-5), MPI.COMM_SELF).modes
        right = other.modes[0]._mode
        assert abs(mode.eigenvalue - right.eigenvalue) < mode.error + right.error < 2e-6


@cache
def slow_staircase(rate, speed):
    return tw.spectrum(tw.Model(kernel=tw.Staircase(rate, 1)), speed=speed)


@cache
def wide_w(frame):
    x = np.linspace(-2, 5, 60_001)
    return CubicSpline(x, np.exp(solve_variant(frame, (-2, 7), 1e-10, MPI.COMM_SELF).fine(x)))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_slow_wave_has_the_growth_rates_of_its_integrated_classes(count):
    rate, speed = 1e-5, 1e-3
    found = slow_staircase(rate, speed)
    total = sum_of_slowest_rates(wide_w(found._first.frame), rate, speed, count)
    assert total == pytest.approx(
        found.eigenvalues[:count].real.sum(), abs=found.errors["eigenvalues"][:count].sum()
    )


def test_the_positive_mode_of_the_elements_is_that_of_the_classes():
    classes = slow_staircase(1e-5, 1e-3)
    (mode,) = solve_positive_mode(classes._first, Wanted(2, 1, 1e-6), MPI.COMM_SELF).modes
    assert abs(mode.eigenvalue - classes.eigenvalues[0]) < mode.error + classes.errors["eigenvalues"][0]
    x = np.linspace(-0.25, 1.1, 50)
    envelope, ratio = mode.factors(x)
    assert np.exp(envelope) * ratio == pytest.approx(classes.modes[0](x), abs=0.01)


def test_a_trace_of_diffusion_leaves_a_slow_wave_its_slowest_mode():
    kernel, lattice = tw.Staircase(1e-5, 1) + tw.Diffusion(1e-9), slow_staircase(1e-5, 1e-3)
    found = tw.spectrum(tw.Model(kernel=kernel), speed=1e-3, count=1)
    assert 0 < (found.eigenvalues[0] - lattice.eigenvalues[0]).real < 1e-4
