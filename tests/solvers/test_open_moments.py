"""Orders 2 and 3 for growth laws of any shape, and for kernels that depend on x."""

import numpy as np
import pytest
from ranks import answers_on_ranks

import tunedwaves as tw
from tunedwaves.models.arrays import gauss_on

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

DIFFUSION, OPTIMUM = tw.Diffusion(1), tw.Optimum(2, 2)


def rising(x):
    return 1 + 0.5 * np.tanh((x - 3) / 2)


def falling(x):
    return 1 - 0.8 * np.tanh(x / 3)


def stepping(x):
    return np.where(x > -1, 2.0, 0.7)


def second_order(growth, kernel, speed, **options):
    return tw.solve(tw.Model(growth=growth, kernel=kernel), speed=speed, order=2, **options)


def _on_lattice(x, wave, diffusion, drift, jumps):
    h, ones = x[1] - x[0], np.eye(len(x))

    def moves(step, rates):
        return (np.eye(len(x), k=-step) - ones) * rates

    # A coefficient that jumps takes its mean over each site's cell; diffusion takes the harmonic one.
    around = x[:, None] + h * np.array([-0.25, 0.25])
    spread, speed = 1 / (1 / diffusion(around)).mean(axis=1) / h**2, (wave.speed - drift(x)) / (2 * h)
    growth = (
        moves(1, spread - speed) + moves(-1, spread + speed) + np.diag(wave.model.growth(around).mean(axis=1))
    )
    growth += sum(moves(round(effect / h), rates(x)) for effect, rates in jumps)
    w = wave.w(x)
    for _ in range(12):
        w *= np.exp(
            np.clip(
                np.linalg.solve(
                    np.diag(growth.T @ w / w + w) - growth.T * w / w[:, None], growth.T @ w / w - w
                ),
                -1,
                1,
            )
        )
    b, scale = wave.model.offspring_variance, np.sqrt(wave.density(x) / w)
    rates, right = np.linalg.eig((growth - np.diag(4 * w / 3)) * scale / scale[:, None])
    left, right = np.linalg.inv(right) / scale, scale[:, None] * right
    lives, u = -1 / np.add.outer(rates, rates), 2 * w / (3 * b)
    closure = (b * right @ (left * ((lives * (u @ right)) @ left))).real
    density = np.linalg.solve(ones - closure + np.outer(start := wave.density(x), u * h), start)
    counted = wave.model.growth._size_weight(around).mean(axis=1)
    size, parts = h * counted @ density, (counted @ right)[:, None] * left
    return np.log(size), (b * h * density @ (parts * (lives @ parts)).sum(axis=0)).real / size**2 - 1


def numbers_on_lattices(wave, low, high, spacing, diffusion=np.ones_like, drift=np.zeros_like, jumps=()):
    """ln N̄ and the CV² by central differences and Richardson's rule. The wave is only a first guess."""
    coarse, fine = (
        np.array(_on_lattice(np.arange(low, high + h / 2, h), wave, diffusion, drift, jumps))
        for h in (spacing, spacing / 2)
    )
    return (4 * fine - coarse) / 3


# From the walkers' stationary law on lattices, by code that shares nothing with this package.
@pytest.mark.parametrize(
    ("growth", "kernel", "speed", "log_size", "cv2", "tolerance"),
    [
        (tw.Optimum(1.6, 1.5), DIFFUSION, 2, 4.681543624, 0.05972408057, 1e-6),
        (tw.Optimum(1.6, 1.5), DIFFUSION, -2, 4.681543624, 0.05972408057, 1e-6),
        (tw.Optimum(0.4, 2), DIFFUSION, 0, 4.311355734, 0.001742046199, 1e-6),
        (
            tw.GrowthFunction(lambda x: x - 3 * np.exp(-((x - 5) ** 2))),
            DIFFUSION,
            4,
            5.905515,
            3.454803,
            3e-5,
        ),
        (tw.Linear(), tw.Modulated(DIFFUSION, rising), 3, 3.310307121, 2.082800536, 1e-6),
    ],
)
def test_reference_values(growth, kernel, speed, log_size, cv2, tolerance):
    wave = second_order(growth, kernel, speed)
    assert wave.log_mean_size == pytest.approx(log_size, abs=tolerance)
    assert wave.size_cv2 == pytest.approx(cv2, rel=tolerance)


@pytest.mark.filterwarnings("ignore:outside the window")
@pytest.mark.parametrize(
    ("growth", "kernel", "speed", "terms"),
    [
        (tw.GrowthTable([-5, -2, 0, 1, 4], [-3, 1, -1, 2, -2]), DIFFUSION, 0.5, {}),
        (tw.GrowthFunction(lambda x: np.where(abs(x) < 2, 1.0, -2.0)), DIFFUSION, 0, {}),
        (OPTIMUM, tw.Modulated(DIFFUSION, stepping), 0.5, {"diffusion": stepping}),
        (OPTIMUM, DIFFUSION + tw.Modulated(tw.Drift(1), falling), 0.5, {"drift": falling}),
        (
            OPTIMUM,
            tw.Modulated(DIFFUSION, rising) + tw.Modulated(tw.Staircase(1, 1), falling),
            1,
            {"diffusion": rising, "jumps": [(1, falling)]},
        ),
    ],
)
def test_the_numbers_are_those_of_lattices(growth, kernel, speed, terms):
    wave = second_order(growth, kernel, speed)
    low, high = np.round(wave.window)
    expected = numbers_on_lattices(wave, low, high, 0.25, **terms)
    assert (wave.log_mean_size, wave.size_cv2) == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
@pytest.mark.parametrize(
    ("kernel", "edge"), [(DIFFUSION, 1 + 0.5**0.5 / 1.5), (DIFFUSION + tw.Staircase(0.1, 1), 1.342234469)]
)
def test_near_the_edge_of_existence_the_variance_goes_as_the_size(kernel, edge):
    small, large = (second_order(tw.Optimum(edge + gap, 1.5), kernel, 2, rtol=1e-3) for gap in (1e-4, 1e-7))
    assert large.size_cv2 * large.mean_size == pytest.approx(small.size_cv2 * small.mean_size, rel=0.01)


def test_the_kinks_of_a_long_table_need_no_breaks():
    x = np.linspace(-12, 11, 70)
    table = tw.GrowthTable(x, OPTIMUM(x) + np.random.default_rng(0).normal(0, 0.03, len(x)))
    wave, exact = second_order(table, DIFFUSION, 1), second_order(table, DIFFUSION, 1, mesh=x, degree=6)
    assert wave.unknowns < exact.unknowns
    for name in ("log_mean_size", "size_cv2"):
        gap = abs(getattr(wave, name) - getattr(exact, name))
        assert gap < wave.errors[name] + exact.errors[name] < 1e-5


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
@pytest.mark.parametrize(
    ("kernel", "speed"),
    [
        (tw.Modulated(tw.Staircase(0.3, 1), falling) + tw.Staircase(0.2, -1), 0.6),
        (tw.Modulated(tw.Exponential(0.5, 0.7) + tw.Exponential(0.5, -0.7), rising), 0),
        (tw.Modulated(DIFFUSION + tw.Drift(0.3), rising) + tw.Exponential(0.3, -0.5), 0.6),
    ],
)
def test_ridges_and_creases_contract_to_the_density(kernel, speed):
    wave = second_order(tw.Optimum(1, 2), kernel, speed)
    (low, high), u, spacing, x = wave.window, wave.fixation_probability, wave.lattice_spacing, -0.7
    cuts = np.append(np.linspace(low, x, 15), np.linspace(x, high, 15)[1:])
    y, widths = (each.ravel() for each in gauss_on(cuts[:-1], cuts[1:], 12))
    steps = range(int((x - high) / spacing), int((x - low) / spacing) + 1) if spacing else [0]
    total = sum(wave.singular_part(x, step) * u(x - step * (spacing or 0)) for step in steps)
    assert total + widths @ (wave.moment(x, y) * u(y)) == pytest.approx(wave.density(x), rel=1e-5)


def test_ridges_that_a_drift_bends_are_refused_by_name():
    wave = second_order(
        OPTIMUM, tw.Exponential(0.3, 0.7) + tw.Modulated(tw.Drift(-0.3), falling), 0.5, rtol=1e-3
    )
    with pytest.raises(tw.InputError, match="bin_width"):
        wave.singular_part(0)
    with pytest.warns(tw.AccuracyWarning):
        assert wave.moment(0, 0, bin_width=0.5) > 0


def test_maxima_that_no_lineage_joins_are_refused():
    apart = tw.GrowthFunction(
        lambda x: 3 * np.exp(-((x - 12) ** 2) / 4) + 4 * np.exp(-((x + 12) ** 2) / 4) - 2
    )
    with pytest.raises(tw.ConvergenceError, match="each maximum"):
        second_order(apart, DIFFUSION, 0, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
def test_order_3_is_the_same_in_a_mirror():
    waves = [
        tw.solve(
            tw.Model(growth=OPTIMUM, kernel=tw.Modulated(DIFFUSION, lambda x, side=side: rising(side * x))),
            speed=side,
            order=3,
            degree=6,
            mesh=np.linspace(-6, 6, 6),
        )
        for side in (1, -1)
    ]
    assert waves[0].size_skewness == pytest.approx(waves[1].size_skewness, rel=1e-5)


def test_two_ranks_agree_with_one():
    script = """
from mpi4py import MPI
import tunedwaves as tw
answer = []
for kernel in (tw.Diffusion(1), tw.Staircase(0.5, 1)):
    model = tw.Model(growth=tw.Optimum(1, 2), kernel=tw.Modulated(kernel, ([-1, 1], [2, 1])))
    comms = MPI.COMM_WORLD, MPI.COMM_SELF
    answer.append([tw.solve(model, speed=0.8, order=2, rtol=1e-3, comm=comm).size_cv2 for comm in comms])
"""
    for shared, alone in answers_on_ranks(2, script)[0]:
        assert shared == pytest.approx(alone, rel=1e-6)
