"""A growth law is one class, and the solvers assume of it only what it says."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves.models.growth import Growth


@dataclass(frozen=True)
class Gradient(Growth):
    """g = slope·x, which is unbounded but is not fitness."""

    slope: float

    def __call__(self, x):
        return self.slope * np.asarray(x, dtype=float)

    def _position_of(self, rate):
        return rate / self.slope

    def _in_units(self, length, rate):
        return Gradient(self.slope * length / rate)

    def _own_units(self, spread, effect):
        length = max(math.cbrt(spread), effect)
        return length, length

    def _nose(self, spread, loss):
        return 2.3 * math.cbrt(spread / self.slope), 0.6 / math.cbrt(spread * self.slope**2)


@pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")
def test_an_unbounded_law_is_not_taken_for_fitness():
    """In the coordinate 2x it is fitness, with four times the diffusion and twice the speed and the costs."""
    model, same = tw.Model(growth=Gradient(2), kernel=tw.Diffusion(1)), tw.Model(kernel=tw.Diffusion(4))
    wave, other = tw.solve(model, speed=3, order=2), tw.solve(same, speed=6, order=2)
    assert (wave.mean_size, wave.size_cv2) == pytest.approx((other.mean_size, other.size_cv2), rel=2e-6)
    assert wave.relative_fixation(model, 0.5) == pytest.approx(other.relative_fixation(same, 0.5), rel=2e-5)
    assert wave.fitness_variance is None
    assert tw.speed_formulas(model, fixed_size=1e6) == {}


@dataclass(frozen=True)
class Tent(Growth):
    """All that a new law needs."""

    height: float
    slope: float

    _ceiling, _kinks = -math.inf, (0.0,)

    def __call__(self, x):
        return self.height - self.slope * np.abs(x)

    def _in_units(self, length, rate):
        return Tent(self.height / rate, self.slope * length / rate)


def test_a_new_law_needs_no_closed_forms():
    """The ground state of D∂² − |x| is an Airy function, with its first maximum at 0."""
    model = tw.Model(growth=Tent(2, 1), kernel=tw.Diffusion(1))
    wave = tw.solve(model, speed=0, mean_size=1e12)
    assert wave.growth_offset == pytest.approx(1.018792971647471 - 2, abs=1e-8)


def test_a_law_that_leaves_questions_open_cannot_be_made():
    class Cubic(Growth):
        __call__ = Gradient.__call__

    with pytest.raises(TypeError, match="_in_units"):
        Cubic()


@pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")
def test_a_subclass_that_changes_only_the_rates_inherits_no_closed_forms():
    class Faster(tw.Linear):
        def __call__(self, x):
            return 2 * np.asarray(x)

    model = tw.Model(growth=Faster(), kernel=tw.Diffusion(1e-3))
    same = tw.solve(tw.Model(kernel=tw.Diffusion(4e-3)), speed=0.1)
    assert tw.solve(model, speed=0.05).mean_size == pytest.approx(same.mean_size, rel=2e-6)
    with pytest.raises(tw.InputError, match="give the speed"):
        tw.simulate(model, fixed_size=1000)


@pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")
def test_a_steeper_gradient_is_simulated_at_a_fixed_size_like_its_fitness():
    run, same = (
        tw.simulate(
            tw.Model(growth=growth, kernel=tw.Diffusion(D)), fixed_size=1000, replicates=32, duration=10
        )
        for growth, D in ((Gradient(2), 0.25), (tw.Linear(), 1))
    )
    assert 2 * run.speed == pytest.approx(same.speed, abs=5 * same.errors["speed"])


def test_a_law_that_rescales_itself_wrongly_is_refused():
    class Careless(tw.Linear):
        def _in_units(self, length, rate):
            return self

        def __call__(self, x):
            return np.minimum(x, 4)

    with pytest.raises(tw.InputError, match="_in_units"):
        tw.Model(growth=Careless(), kernel=tw.Diffusion(16))
