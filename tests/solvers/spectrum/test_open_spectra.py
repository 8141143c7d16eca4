"""Spectra of any growth law and of kernels that depend on x, against a lattice extrapolated to no spacing."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigs, spsolve

import tunedwaves as tw

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")


def bumps(*peaks):
    return lambda x: sum(height * np.exp(-((x - place) ** 2) / 2) for place, height in peaks) - 2


def rising(x):
    return 1 + 0.5 * np.tanh(x / 2)


def flat(x):
    return 1 + 0 * x


def on_a_lattice(growth, speed, order, count, ends, spacing, diffusion=flat, drift=None, jumps=None):
    """`jumps` is (factor, rate, mean) of an exponential kernel."""
    x = np.arange(*ends, spacing) + spacing / 2
    up, down, one = (sparse.eye(len(x), k=k) for k in (1, -1, 0))
    moves = sparse.diags(diffusion(x)) @ (up + down - 2 * one) / spacing**2
    moves += sparse.diags((drift(x) if drift else 0 * x) - speed) @ (up - down) / (2 * spacing)
    if jumps:
        steps = np.arange(min(len(x), round(14 / spacing)))
        rates = jumps[1] / jumps[2] * spacing * np.exp(-steps * spacing / jumps[2]) * (steps > 0)
        moves += sparse.diags(jumps[0](x)) @ (sparse.diags(rates, steps, one.shape) - rates.sum() * one)
    operator, w = moves + sparse.diags(growth(x)), np.maximum(growth(x), 0) * 0 + growth(x).max()
    for _ in range(40):
        w = spsolve((sparse.diags(2 * w) - operator).tocsc(), w**2, "NATURAL")
    culled = operator - sparse.diags(2 * order / (order + 1) * w)
    values = eigs(culled.tocsc(), count + 3, sigma=0.1, v0=np.cos(x) + x, return_eigenvectors=False)
    return np.sort(values.real)[::-1][:count]


def extrapolated(*arguments, spacing=0.02, **kernel):
    coarse, fine = (on_a_lattice(*arguments, each, **kernel) for each in (2 * spacing, spacing))
    return fine + (fine - coarse) / 3


@pytest.mark.parametrize(
    ("growth", "speed", "order", "count", "ends"),
    [
        # Lineages hop between two patches, which the frame favours unequally.
        (bumps((-3, 3.5), (3, 3.4)), 0, 1, 2, (-16, 16)),
        (bumps((-4, 3.5), (4, 3.5)), -0.3, 2, 2, (-18, 18)),
        # A far patch that nobody lives in holds the slowest mode.
        (bumps((0, 5), (70, 2.9)), 0, 2, 2, (-14, 84)),
        (bumps((0, 5), (-70, 2.9)), 0.1, 2, 2, (-84, 14)),
        # A valley far ahead of the tip, where w is small again.
        (lambda x: x - 24 * np.exp(-((x - 24) ** 2) / 8), 1, 2, 3, (-12, 40)),
        (lambda x: np.where(np.abs(x) < 2, 1.5, -1.0), 0.5, 3, 1, (-20, 20)),
    ],
)
def test_any_growth_law(growth, speed, order, count, ends):
    model = tw.Model(growth=tw.GrowthFunction(growth), kernel=tw.Diffusion(1))
    found = tw.spectrum(model, speed=speed, order=order, count=count)
    assert found.eigenvalues == pytest.approx(
        extrapolated(growth, speed, order, count, ends), rel=2e-6, abs=1e-8
    )


@pytest.mark.parametrize(
    ("kernel", "terms"),
    [
        (tw.Diffusion(1) + tw.Modulated(tw.Drift(1), rising), {"drift": rising}),
        (
            tw.Diffusion(1) + tw.Modulated(tw.Exponential(1, 0.5), rising),
            {"jumps": (rising, 1, 0.5), "spacing": 0.04},
        ),
        (
            tw.Modulated(tw.Diffusion(1), lambda x: 0.02 + 1 / (1 + x**2)),
            {"diffusion": lambda x: 0.02 + 1 / (1 + x**2)},
        ),
    ],
)
def test_kernels_that_depend_on_x(kernel, terms):
    law = tw.Optimum(2, 1.5)
    found = tw.spectrum(tw.Model(growth=law, kernel=kernel), speed=0.4, count=2)
    assert found.eigenvalues.real == pytest.approx(extrapolated(law, 0.4, 2, 2, (-12, 12), **terms), rel=1e-5)


def test_equal_patches_far_apart_have_twin_modes_and_say_so():
    model = tw.Model(growth=tw.GrowthFunction(bumps((-15, 4), (15, 4))), kernel=tw.Diffusion(1))
    alone = tw.spectrum(
        tw.Model(growth=tw.GrowthFunction(bumps((0, 4))), kernel=model.kernel), speed=0, count=1
    )
    with pytest.warns(tw.AccuracyWarning, match="mixture"):
        found = tw.spectrum(model, speed=0, count=2)
    assert found.eigenvalues == pytest.approx([alone.eigenvalues[0]] * 2, rel=1e-6)
    with pytest.warns(tw.AccuracyWarning) as caught:
        assert tw.spectrum(model, speed=0, order=1, count=2).times[1] > 1e9
    assert any("as wide as its value" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("growth", "factor", "order", "edge"),
    [
        (bumps((0, 5)), flat, 2, -2 - 1 / 4),
        (lambda x: 3 * np.tanh(x), flat, 2, -1 - 1 / 4),
        (lambda x: 3 * np.tanh(x), rising, 1, -1 / 4 / 1.5),
        (tw.Step(1), rising, 2, -1 / 4 / 0.5),
    ],
)
@pytest.mark.filterwarnings("ignore:Of the")
def test_the_continuum_starts_where_the_limits_of_the_law_put_it(growth, factor, order, edge):
    model = tw.Model(growth=tw.GrowthFunction(growth), kernel=tw.Modulated(tw.Diffusion(1), factor))
    found = tw.spectrum(model, speed=1, order=order, count=2, rtol=1e-4)
    assert found.continuum_edge == pytest.approx(edge)
    assert (found.eigenvalues.real > edge).all()


@pytest.mark.parametrize("size", [75.17417782, 1e7])
def test_a_size_and_a_speed_give_the_offset_and_the_ladder_of_an_oscillator(size):
    model = tw.Model(growth=tw.Optimum(0, 1.5), kernel=tw.Diffusion(1))
    found = tw.spectrum(model, speed=2, mean_size=size, order=1, count=3)
    offset, gap = (1.6, 0.1) if size < 100 else (1 + 0.5**0.5 / 1.5, 1e-5)
    assert found.growth_offset == pytest.approx(offset, abs=1e-5)
    assert found.eigenvalues == pytest.approx(-(2**0.5) / 1.5 * np.arange(3), abs=gap)


@pytest.mark.parametrize("size", [1e8, 1e16])
def test_a_large_population_at_rest_in_a_patch_coalesces_as_its_ground_state_says(size):
    # Ancestors are Gaussian with the variance 1/2, and the other modes are those of an oscillator.
    model = tw.Model(growth=tw.Optimum(0, 0.5**0.5), kernel=tw.Diffusion(1))
    found = tw.spectrum(model, speed=0, mean_size=size, count=2, rtol=1e-5)
    assert found.times == pytest.approx([size * 3**0.5 / 2, 0.5], rel=1e-5)
    assert (found.errors["times"] < 1e-5 * found.times).all()


@pytest.mark.filterwarnings("ignore:.*size_cv2")
def test_a_large_population_with_jumps_takes_as_much_longer_to_coalesce():
    kernel = tw.Diffusion(1) + tw.Staircase(0.3, -1)
    model = tw.Model(growth=tw.Optimum(2, 1), kernel=kernel)
    table = tw.sweep(model, mean_size=[1e5, 1e11], order=2, count=1, rtol=1e-2, progress=False)
    assert table["time_1"][1] / 1e11 == pytest.approx(table["time_1"][0] / 1e5, rel=1e-2)
    assert (table.errors["time_1"] < 1e-2 * table["time_1"]).all()
