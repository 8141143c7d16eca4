import math
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, optimize, stats

import tunedwaves as tw
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import check_speed
from tunedwaves.models.units import Units

KERNELS = [
    tw.Diffusion(3e-7),
    tw.Staircase(1e-5, 0.02),
    tw.Exponential(1e-4, 0.01) + tw.Staircase(1e-3, -0.02),
    tw.Gamma(1e-3, 0.02, 0.3) + tw.Drift(-1e-5) + tw.Diffusion(1e-8),
    tw.Tabulated([-0.01, 0.004, 0.03], [1e-3, 1e-4, 1e-6]),
    tw.Density(lambda y: math.exp(-((y / 0.01) ** 2)), (-0.05, 0.05), rate=1e-3),
]
GROWTHS = [tw.Linear(), tw.Step(0.1), tw.Logistic(0.1, 0.5)]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tw.Diffusion(-1), "D must be greater than 0"),
        (lambda: tw.Diffusion(math.nan), "D must be a finite number"),
        (lambda: tw.Diffusion("1"), "D must be a number"),
        (lambda: tw.Diffusion(True), "D must be a number"),
        (lambda: tw.Diffusion(10**400), "too large"),
        (lambda: tw.Model(kernel=tw.Staircase(1, 0)).speed_range, "all 0"),
        (lambda: tw.Exponential(-1, 1), "rate must be greater than 0"),
        (lambda: tw.Gamma(1, 1, 0), "shape must be between"),
        (lambda: tw.Tabulated([1, 2], [1]), "one length"),
        (lambda: tw.Tabulated([1, 2], [1, -1]), "not be negative"),
        (lambda: tw.Tabulated([], []), "at least one effect"),
        (lambda: tw.Tabulated([1j], [1]), "real numbers"),
        (lambda: tw.Density(lambda y: y, (-1, 1)), "not be negative"),
        (lambda: tw.Density(lambda y: 0, (0, 1)), "0 all over"),
        (lambda: tw.Density(lambda y: 1, (0, math.inf)), "support must be finite"),
        (lambda: tw.Density(3, (0, 1)), "must be a function"),
        (lambda: tw.Step(-1), "s must be greater than 0"),
        (lambda: tw.Logistic(1, 0), "width must be greater than 0"),
        (lambda: tw.Model(kernel=tw.Diffusion), "kernel must be a kernel"),
        (lambda: tw.Model(growth="linear", kernel=tw.Diffusion(1)), "growth must be a growth law"),
        (lambda: tw.Model(kernel=tw.Diffusion(1), offspring_variance=0), "offspring_variance"),
        (lambda: tw.Model(kernel=tw.Drift(1)).speed_range, "drift alone"),
    ],
)
def test_an_impossible_model_is_refused_with_its_cause(build, message):
    with pytest.raises(tw.InputError, match=message):
        build()


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_a_model_is_plain_data(kernel):
    model = tw.Model(kernel=kernel)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model)
    with pytest.raises(AttributeError):
        model.offspring_variance = 1


def test_kernels_add_in_any_grouping():
    a, b, c = KERNELS[:3]
    assert (a + b) + c == a + (b + c) == sum([a, b, c])


@pytest.mark.parametrize("shape", [0.2, 1, 7])
@pytest.mark.parametrize("mean", [0.02, -0.5])
def test_the_cumulant_of_a_gamma_kernel_is_its_integral(shape, mean):
    kernel, k = tw.Gamma(3.0, mean, shape), 0.4 * shape / mean
    sizes, sign = stats.gamma(shape, scale=abs(mean) / shape), np.sign(mean)
    far = sizes.isf(1e-40)
    exact = 3 * integrate.quad(lambda y: np.expm1(k * sign * y) * sizes.pdf(y), 0, far, epsabs=0)[0]
    effects, rates = kernel._quadrature(np.empty(0))
    kept = np.abs(effects) < far
    assert kernel._cumulant(k) == pytest.approx(exact, rel=1e-7)
    assert rates[kept] @ np.expm1(k * effects[kept]) == pytest.approx(exact, rel=1e-7)
    assert rates.sum() == pytest.approx(3, rel=1e-9)


@pytest.mark.parametrize(
    ("function", "support", "rate", "displacement"),
    [
        (lambda y: math.exp(-y), (0, 60), 1, 1),
        (lambda y: float(0.3 < y < 0.7), (0, 1), 0.4, 0.2),
        (lambda y: 1 - abs(y), (-1, 1), 1, 0),
        (lambda y: y**-0.5, (0, 1), 2, 2 / 3),
        (stats.norm(0.0123, 1e-4).pdf, (-1, 1), 1, 0.0123),
        (lambda y: 1 + 1000 * (0.309 < y < 0.310), (0, 1), 2, 0.5 + 0.3095),
    ],
    ids=["smooth", "jumps", "kinks", "singular", "narrow", "peak on a floor"],
)
def test_a_density_keeps_its_rate_and_mean(function, support, rate, displacement):
    kernel = tw.Density(function, support)
    assert kernel._total_rate == pytest.approx(rate, rel=1e-8)
    assert kernel._cumulant(0.0, 1) == pytest.approx(displacement, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("derivative", [1, 2])
def test_derivatives_of_the_cumulant_match_differences(kernel, derivative):
    below, above = kernel._cumulant([5 - 1e-4, 5 + 1e-4], derivative - 1)
    assert kernel._cumulant(5.0, derivative) == pytest.approx((above - below) / 2e-4, rel=1e-7)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("growth", GROWTHS, ids=repr)
def test_reduced_units_describe_the_same_model(kernel, growth):
    model = tw.Model(growth=growth, kernel=kernel)
    units = Units.of(model)
    reduced = units.reduce(model)
    assert reduced.kernel._cumulant(5 * units.length) * units.rate == pytest.approx(kernel._cumulant(5.0))
    assert reduced.growth(0.3 / units.length) * units.rate == pytest.approx(growth(0.3))
    assert np.multiply(reduced.speed_range, units.speed) == pytest.approx(model.speed_range, abs=1e-15)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("side", [-1, 1])
def test_the_tabulated_roots_of_the_symbol_are_near_the_true_ones(kernel, side):
    model = tw.Model(kernel=kernel)
    frame = Frame.of(model.growth, kernel, model.speed_range[0] + 1e-4)
    levels = np.array([1e-3, 1e-2])
    roots = frame.root(levels, side)
    assert (frame.symbol(0.999 * roots) < levels).all() and (levels < frame.symbol(1.001 * roots)).all()
    assert (side * (roots - frame.saddle) > 0).all()


def test_an_invasion_is_slower_than_its_deterministic_front():
    fisher = tw.Model(growth=tw.Step(4), kernel=tw.Diffusion(9))
    assert fisher.speed_range == (0, 12)
    with pytest.raises(tw.InputError, match="0 < speed < 12"):
        check_speed(fisher, 12)
    front = optimize.minimize_scalar(lambda k: (0.5 + 2 * np.expm1(3 * k)) / k, bounds=(0.01, 2)).fun
    assert tw.Model(growth=tw.Step(0.5), kernel=tw.Staircase(2, 3)).speed_range == pytest.approx((6, front))


def test_a_ratchet_runs_backwards():
    assert tw.Model(kernel=tw.Staircase(0.1, -0.01)).speed_range == pytest.approx((-1e-3, 0))


numbers = st.one_of(
    st.floats(),
    st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([1, 1, -1]), st.floats(-12, 6)),
    st.builds(lambda power: 10.0**power, st.floats(-60, 60)),
)
recipes = st.one_of(
    *(
        st.tuples(st.just(kind), st.tuples(*[numbers] * count))
        for kind, count in [
            (tw.Diffusion, 1),
            (tw.Drift, 1),
            (tw.Staircase, 2),
            (tw.Exponential, 2),
            (tw.Gamma, 3),
        ]
    )
)


@pytest.mark.filterwarnings("error")
@given(st.lists(recipes, min_size=1, max_size=3), st.none() | numbers)
def test_any_parameters_give_a_range_of_speeds_or_an_input_error(parts, s):
    try:
        kernel = sum(kind(*arguments) for kind, arguments in parts)
        model = tw.Model(growth=tw.Linear() if s is None else tw.Step(s), kernel=kernel)
        slowest, fastest = model.speed_range
        units = Units.of(model)
        units.reduce(model)
    except tw.InputError:
        return
    assert math.isfinite(slowest) and (slowest <= fastest or math.isclose(slowest, fastest))
    assert 0 < units.speed < math.inf


def test_a_long_table_keeps_its_cumulant_with_few_atoms():
    effects = np.random.default_rng(0).laplace(0, 0.003, 50_000)
    kernel, k = tw.Tabulated(effects, np.ones(len(effects))), np.array([-300, 30, 300])
    assert len(kernel._atoms[0]) < 2500
    assert kernel._cumulant(k) == pytest.approx(np.expm1(np.outer(k, effects)).sum(axis=1), rel=1e-6)
