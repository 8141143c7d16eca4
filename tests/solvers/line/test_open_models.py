"""Order 1 for any growth law, and for kernels that depend on x."""

import math
import re

import numpy as np
import pytest
from scipy.special import erf

import tunedwaves as tw
from tunedwaves.models.arrays import gauss_on

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

D = tw.Diffusion(1)
CLIMATE = tw.Model(growth=tw.Optimum(1.6, 1.5), kernel=D)
# The closed form: height = v²/4D + √(D/2)/width.
FASTEST = 2 * math.sqrt(1.6 - math.sqrt(0.5) / 1.5)


def law(function, kernel=D):
    return tw.Model(growth=tw.GrowthFunction(function), kernel=kernel)


def rising(x):
    return 1 + 0.5 * np.tanh((x - 3) / 2)


def two_peaks(x):
    return 2 * np.exp(-((x - 4) ** 2)) + 1.5 * np.exp(-((x + 3) ** 2) / 4) - x**2 / 50


# From lattices extrapolated to no spacing, which share no code with the solver.
@pytest.mark.parametrize(
    ("model", "speed", "log_size", "x", "log_w", "log_density"),
    [
        (CLIMATE, 2, 4.319807792, -3, -6.998283136, 2.897659893),
        (tw.Model(growth=tw.Optimum(0.4, 2), kernel=D), 0, 3.907516422, 4, -5.648755309, -0.3220093398),
        (law(lambda x: 8 * np.tanh(x / 8)), 4, 7.521383933, 0, -19.54144947, 5.881510524),
        (law(lambda x: x - 3 * np.exp(-((x - 5) ** 2))), 4, 6.443890143, 7, 0.7222770257, -0.7416166287),
        (law(two_peaks), 1, 1.982425211, 4, -0.2712379769, -6.581920982),
        (
            tw.Model(growth=tw.GrowthTable([-4, 0, 3, 6, 9], [-6, 0, 2, 7, 8]), kernel=D),
            4,
            5.204830855,
            7,
            1.677516652,
            -4.692171448,
        ),
        (tw.Model(kernel=tw.Modulated(D, rising)), 3, 3.654640302, 0, -13.83845168, 2.158930609),
        (
            tw.Model(kernel=D / 2 + tw.Modulated(tw.Staircase(0.3, 1), lambda x: 1 + 0.8 * np.tanh(-x / 3))),
            2.5,
            4.654408119,
            4,
            0.3037665091,
            -0.8733738467,
        ),
    ],
)
def test_reference_values(model, speed, log_size, x, log_w, log_density):
    wave = tw.solve(model, speed=speed)
    assert wave.log_mean_size == pytest.approx(log_size, abs=2e-7)
    assert (wave.log_w(x), wave.log_density(x)) == pytest.approx((log_w, log_density), abs=1e-6)


@pytest.mark.parametrize(
    ("growth", "kernel", "target"),
    [
        (tw.Linear(), D, {"speed": 30}),
        (tw.Linear(), D, {"speed": 0.01}),
        (tw.Linear(), tw.Exponential(1e-5, 0.01), {"speed": 1e-4}),
        (tw.Linear(), tw.Staircase(0.1, -0.01), {"speed": -1e-4}),
        (tw.Step(1), D, {"mean_size": 1e12}),
    ],
)
def test_a_built_in_law_given_as_a_function_has_the_same_wave(growth, kernel, target):
    own, other = (
        tw.solve(tw.Model(growth=growth, kernel=kernel), **target),
        tw.solve(law(growth, kernel), **target),
    )
    assert (other.log_mean_size, other.speed) == pytest.approx((own.log_mean_size, own.speed), abs=2e-6)


def test_a_manufactured_solution_converges_at_its_order():
    """g is made so that ln w = sin x − x²/4, under diffusion, drift and jumps that all vary."""

    def log_w(x):
        return np.sin(x) - x**2 / 4

    def falling(x):
        return 1 - erf(x) / 2

    def growth(x):
        x = np.clip(x, -30, 30)
        slope, curvature = np.cos(x) - x / 2, -np.sin(x) - 0.5
        jumps = 0.3 * falling(x) * np.expm1(log_w(x + 0.25) - log_w(x))
        return (
            np.exp(log_w(x)) + (0.7 + 0.4 * falling(x)) * slope - rising(x) * (curvature + slope**2) - jumps
        )

    kernel = tw.Modulated(D, rising) + tw.Modulated(tw.Drift(-0.4) + tw.Staircase(0.3, 0.25), falling)
    x, errors = np.linspace(-3, 3, 601), []
    for cells in (48, 96):
        with pytest.warns(tw.AccuracyWarning):
            wave = tw.solve(
                law(growth, kernel), speed=0.7, degree=3, mesh=np.linspace(-12, 12, cells + 1), rtol=1e-8
            )
        errors.append(np.abs(wave.log_w(x) - log_w(x)).max())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)
    assert tw.solve(law(growth, kernel), speed=0.7).log_w(x) == pytest.approx(log_w(x), abs=1e-7)


@pytest.mark.parametrize("part", [D, tw.Drift(-0.5), tw.Staircase(1, -0.7), tw.Gamma(1, 0.5, 2)], ids=repr)
def test_the_density_balances_under_a_factor_that_jumps(part):
    """The equation for c, integrated against 1 and x, holds only if the factor is taken where moves start."""

    def factor(x):
        return np.where(x > 0.5, 2, 0.5)

    model = tw.Model(growth=tw.Optimum(2, 2), kernel=D / 4 + tw.Modulated(part, factor))
    wave = tw.solve(model, speed=0.5)
    breaks = np.unique(np.clip(np.arange(-40, 40, 0.1), *wave.window))
    x, widths = gauss_on(breaks[:-1], breaks[1:], 4)
    c, net = widths * wave.density(x) / wave.mean_size, model.growth(x) - wave.w(x)
    assert (net * c).sum() == pytest.approx(0, abs=2e-6)
    assert ((x * net + factor(x) * part._cumulant(0.0, 1)) * c).sum() == pytest.approx(0.5, abs=2e-5)


def test_distant_patches_share_the_population_as_detailed_balance_says():
    """Rare jumps change nothing, but the density must then be solved for."""

    def patches(x):
        return 3 * np.exp(-((x - 30) ** 2)) + 4 * np.exp(-((x + 30) ** 2)) - 1

    smooth, jumping = (tw.solve(law(patches, kernel), speed=0) for kernel in (D, D + tw.Staircase(1e-10, 1)))
    assert jumping.density([-30, 30]) == pytest.approx(smooth.density([-30, 30]), rel=1e-5)


def test_a_mirrored_model_has_the_mirrored_wave():
    right, left = (
        tw.solve(tw.Model(growth=tw.Optimum(1, 2), kernel=tw.Exponential(1, side / 2)), speed=side * 0.9)
        for side in (1, -1)
    )
    x = np.array([-2.0, 3])
    assert left.log_density(-x) == pytest.approx(right.log_density(x), abs=1e-5)


@pytest.mark.parametrize(("size", "offset"), [(75.17417782, 1.6), (1e30, 1 + math.sqrt(0.5) / 1.5)])
def test_the_offset_that_a_size_needs(size, offset):
    wave = tw.solve(tw.Model(growth=tw.Optimum(0, 1.5), kernel=D), speed=2, mean_size=size)
    assert wave.growth_offset == pytest.approx(offset, abs=1e-7)
    assert wave.mean_size == pytest.approx(size, rel=1e-6)


def test_the_speed_of_a_size_rises_to_the_limit():
    assert tw.solve(CLIMATE, mean_size=75.17417782).speed == pytest.approx(2, rel=1e-7)
    assert tw.solve(CLIMATE, mean_size=1e15).speed == pytest.approx(FASTEST, rel=1e-10)
    with pytest.raises(tw.InputError, match=r"nearest is about 2\.0"):
        tw.solve(CLIMATE, mean_size=1)


def test_the_range_of_speeds_is_found_from_the_law():
    model = law(lambda x: 1.6 - (x - 30) ** 2 / 4.5)
    assert CLIMATE.speed_range == pytest.approx((-FASTEST, FASTEST), rel=1e-12)
    assert model.speed_range == pytest.approx((-FASTEST, FASTEST), rel=1e-4)
    assert tw.solve(model, speed=FASTEST - 1e-5).mean_size > 1e5
    for speed in (3, FASTEST + 1e-5):
        with pytest.raises(tw.InputError, match="no wave at speed") as caught:
            tw.solve(model, speed=speed)
        assert float(re.search(r"speed < ([\d.]+\d)", str(caught.value))[1]) == pytest.approx(
            FASTEST, rel=1e-4
        )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (tw.Model(growth=tw.Optimum(0, 1.5), kernel=D), "more than 0.471"),
        (law(lambda x: -x), "positive far behind"),
        (law(lambda x: np.logaddexp(0, x)), "level off"),
        (tw.Model(kernel=tw.Modulated(D, lambda x: 1 + x**2)), "escape ahead"),
        (tw.Model(kernel=tw.Modulated(D, lambda x: 1 + np.tanh(x))), "all but vanishes"),
    ],
)
def test_a_model_without_a_wave_says_why(model, words):
    with pytest.raises(tw.InputError, match=words):
        tw.solve(model, speed=3)


def test_newcomers():
    valley, plain = tw.solve(law(lambda x: x), speed=4), tw.solve(tw.Model(kernel=D), speed=4)
    odds = plain.relative_fixation(tw.Model(kernel=3 * D), 0.3)
    assert valley.relative_fixation(law(lambda x: x, 3 * D), 0.3) == pytest.approx(odds, rel=1e-5)
    # A variant shares the habitat's offset, and is lost once a cost takes its margin.
    habitat = tw.Model(growth=tw.Optimum(0, 1.5), kernel=D)
    wave = tw.solve(habitat, speed=2, mean_size=75.17417782)
    assert wave.relative_fixation(habitat) == pytest.approx(1, rel=1e-5)
    assert wave.relative_fixation(habitat, 0.13) == 0 < wave.relative_fixation(habitat, 0.12)


def test_the_effects_that_fix_add_up_to_the_speed():
    kernel = tw.Modulated(tw.Staircase(1, 0.5), rising) + tw.Staircase(0.2, -0.25)
    wave = tw.solve(tw.Model(growth=tw.Optimum(1, 2), kernel=kernel), speed=0.7)
    effects, shares = wave.fixed_effects()
    assert wave.substitution_rate * (effects @ shares) == pytest.approx(0.7, rel=1e-5)


def test_a_wave_with_functions_saves_and_loads(tmp_path):
    wave = tw.solve(law(two_peaks, tw.Modulated(D, rising)), speed=1, mean_size=50, rtol=1e-3)
    wave.save(tmp_path / "wave.nc")
    loaded = tw.load(tmp_path / "wave.nc")
    assert (loaded.model, loaded.growth_offset) == (wave.model, wave.growth_offset)
    with pytest.warns(tw.AccuracyWarning, match="outside the window"):
        assert (loaded.log_w([-90, 0, 90]) == wave.log_w([-90, 0, 90])).all()


@pytest.mark.parametrize(
    "options",
    [
        "-fixation_snes_type ksponly",
        "-fixation_snes_convergence_test skip -fixation_snes_max_it 1",
        "-fixation_snes_convergence_test default -fixation_snes_rtol 0.1",
        "-fixation_snes_lag_jacobian 3",
        "-fixation_pc_type none -fixation_ksp_type gmres -fixation_ksp_rtol 0.1",
        "-density_pc_type jacobi",
    ],
)
def test_petsc_options_give_the_right_answer_or_are_named(options):
    model = tw.Model(kernel=D + tw.Staircase(0.1, 1))
    right = tw.solve(model, speed=4).log_mean_size
    from petsc4py import PETSc

    PETSc.Options().insertString(options)
    try:
        assert tw.solve(model, speed=4).log_mean_size == pytest.approx(right, abs=1e-6)
    except tw.ConvergenceError as error:
        assert options.split()[0] in str(error)
    finally:
        for name in options.split()[::2]:
            PETSc.Options().delValue(name)
