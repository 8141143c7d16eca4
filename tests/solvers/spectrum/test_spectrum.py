import numpy as np
import pytest
from scipy.special import ai_zeros

import tunedwaves as tw

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

ADAPTATION = tw.Model(kernel=tw.Diffusion(1))
INVASION = tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(1))
STAIRCASE = tw.Model(kernel=tw.Staircase(0.01, 1) + tw.Staircase(1, -0.5))
EXPONENTIAL = tw.Model(kernel=tw.Exponential(0.1, 1))


# Computed by methods that share nothing with this package.
@pytest.mark.parametrize(
    ("model", "speed", "order", "eigenvalues"),
    [
        (ADAPTATION, 6, 1, [0, -1.5480050691]),
        (ADAPTATION, 6, 3, [-0.1914293022, -1.7781164718]),
        (INVASION, 1.999, 2, [-8.5936348232e-06, -0.0030317724825]),
        (EXPONENTIAL, 5.28423, 2, [-0.38024139783]),
        (STAIRCASE, 0.6, 2, [-0.092448314334]),
    ],
)
def test_known_values(model, speed, order, eigenvalues):
    found = tw.spectrum(model, speed=speed, order=order, count=len(eigenvalues))
    assert found.eigenvalues == pytest.approx(eigenvalues, rel=1e-6, abs=0)
    assert found.coalescence_time == pytest.approx(found.times[0], rel=1e-6)


def test_a_fast_wave_has_the_gaps_of_the_airy_function():
    zeros = ai_zeros(4)[0]
    assert tw.spectrum(ADAPTATION, speed=60, order=1, count=4).eigenvalues == pytest.approx(
        zeros - zeros[0], rel=2e-3
    )


def test_the_first_mode_at_order_one_is_the_density():
    mode, wave = tw.spectrum(ADAPTATION, speed=20, order=1, count=1).modes[0], tw.solve(ADAPTATION, speed=20)
    x = np.linspace(-20, 102.5, 200)
    assert np.ptp(mode.log_abs(x) - wave.log_density(x)) < 2e-4
    assert mode(np.linspace(-3, 3, 601)).max() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("model", "speed"), [(ADAPTATION, 6), (STAIRCASE, 0.6)])
def test_the_modes_solve_their_equation(model, speed):
    found, wave = tw.spectrum(model, speed=speed, rtol=1e-9), tw.solve(model, speed=speed)
    x, h = np.linspace(-2, wave.tip, 40), 1e-3
    for eigenvalue, f in zip(found.eigenvalues, found.modes, strict=True):
        if model is ADAPTATION:
            mutation = (f(x + h) - 2 * f(x) + f(x - h)) / h**2
        else:
            mutation = 0.01 * f(x - 1) + f(x + 0.5) - 1.01 * f(x)
        transport = speed * (f(x + h) - f(x - h)) / (2 * h)
        residual = transport + mutation + (x - 4 / 3 * wave.w(x) - eigenvalue) * f(x)
        assert (np.abs(residual) < 1e-3 * (np.abs(transport) + np.abs(mutation) + np.abs(f(x)))).all()


def test_jumps_give_conjugate_pairs_with_periods():
    found = tw.spectrum(EXPONENTIAL, speed=5.28423)
    assert found.eigenvalues[1] == found.eigenvalues[2].conjugate()
    assert found.periods == pytest.approx([np.inf, *[2 * np.pi / found.eigenvalues[1].imag] * 2])


def test_a_lattice_reports_one_mode_of_each_family():
    found, highest = tw.spectrum(STAIRCASE, speed=0.6, count=4), np.pi * 0.6 / 0.5
    assert found.eigenvalues.imag == pytest.approx([0, highest, 0, highest], abs=1e-6)


def test_a_little_diffusion_turns_a_family_into_slow_modes():
    found = tw.spectrum(tw.Model(kernel=tw.Staircase(1e-3, 1) + tw.Diffusion(1e-4)), speed=0.5)
    expected = found.eigenvalues[0] + 2j * np.pi * 0.5 - 1e-4 * (2 * np.pi) ** 2
    assert found.eigenvalues[1] == pytest.approx(expected, abs=0.02)
    assert (found.eigenvalues[1] - found.eigenvalues[0]).real == pytest.approx(
        -1e-4 * (2 * np.pi) ** 2, rel=0.05
    )


@pytest.mark.parametrize(("speed", "count"), [(0.5, 0), (1, 1), (1.9, 4)])
def test_the_continuum_is_never_reported_as_modes(speed, count):
    with pytest.warns(tw.AccuracyWarning, match="continuum"):
        found = tw.spectrum(INVASION, speed=speed, count=6)
    assert len(found.eigenvalues) == len(found.modes) == count
    assert found.continuum_edge == pytest.approx(-(speed**2) / 4)
    assert (found.coalescence_time is None) == (count == 0)


def test_modes_crowd_towards_the_edge_at_order_one_as_in_hydrogen():
    # Far ahead g − w = v/x, a Coulomb potential whose levels are spaced as v²/4n².
    found = tw.spectrum(ADAPTATION, speed=1, order=1, count=8)
    levels = 1 / (2 * np.sqrt(found.eigenvalues.real - found.continuum_edge))
    assert np.diff(levels)[-1] == pytest.approx(1, abs=0.01)


def test_the_papers_approximation_is_only_proportional():
    found = tw.spectrum(ADAPTATION, speed=6, count=1, approximation=True)
    assert found.approximate_coalescence_time / found.times[0] == pytest.approx(0.69, abs=0.005)
    assert "order 1" in tw.spectrum(ADAPTATION, speed=6, order=5, count=1, approximation=True).notes[0]


def test_a_size_in_the_users_units_gives_rates_in_them():
    model = tw.Model(kernel=tw.Diffusion(1e-9), offspring_variance=1)
    found = tw.spectrum(model, mean_size=np.exp(14.5833454) / 2e-3, count=1)
    assert found.speed == pytest.approx(6e-6, rel=1e-6)
    assert found.eigenvalues[0] == pytest.approx(-0.1379442117e-3, rel=1e-6)


@pytest.mark.parametrize("arguments", [{"count": 0}, {"count": 10**6}, {"order": 0}, {"order": 1.5}])
def test_a_bad_count_or_order_is_refused(arguments):
    with pytest.raises(tw.InputError, match=next(iter(arguments))):
        tw.spectrum(ADAPTATION, speed=2, **arguments)
