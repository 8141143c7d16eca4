"""The moment equations in time, and of order 3, against the stochastic process."""

import numpy as np
import pytest

import tunedwaves as tw

DIFFUSION = tw.Model(kernel=tw.Diffusion(1))
RUN = {"speed": 2, "replicates": 1500, "record_every": 1, "progress": False}


def bell(x):
    return np.exp(-(x**2) / 4)


def weight_of(wave, *type):
    """The solver's u(x, t), between the times that it was asked for."""
    known = np.linspace(-25, 25, 2501)
    logs = np.log(wave.fixation_probability(known, *type))

    def weight(x, t):
        place = np.interp(t, wave.times, np.arange(len(wave.times)))
        row = min(int(place), len(logs) - 2)
        return np.exp(np.interp(x, known, logs[row] + (place - row) * (logs[row + 1] - logs[row])))

    return weight


def assert_mean(samples, expected, *, resolves):
    """Within 4 standard errors and the 1% that the lattice may cost, with errors below `resolves`."""
    errors = samples.std(axis=0) / len(samples) ** 0.5
    assert (np.abs(samples.mean(axis=0) - expected) < 4 * errors + 0.01 * expected).all()
    assert (errors < resolves * expected).all()


def test_a_bottleneck():
    options = {
        "control": ([0, 0.5, 1, 1.5, 2, 3], [0, 0, -1.5, -1.5, 0, 0]),
        "start": bell,
        "speed": 2,
        "rtol": 1e-2,
    }
    wave = tw.transient(DIFFUSION, order=2, times=[0, 1, 2, 3], **options)
    weight = weight_of(tw.diversity(DIFFUSION, times=np.linspace(0, 3, 31), **options))
    run = tw.simulate(DIFFUSION, weight=weight, start=bell, duration=3, **RUN)
    assert wave.mean_size[2] < 0.4 * wave.mean_size[0]
    assert_mean(run.sizes, wave.mean_size, resolves=0.03)
    assert_mean(run.sizes**2, wave.size_moments[:, 0, 0], resolves=0.1)


def test_a_mutators_takeover():
    mutator, starts = tw.Model(kernel=tw.Diffusion(2)), {"resident": bell, "mutator": lambda x: 0.3 * bell(x)}
    wave = tw.transient(
        DIFFUSION,
        speed=2,
        order=2,
        variants={"mutator": mutator},
        start=starts,
        times=[0, 1, 2],
        rtol=1e-2,
    )
    weights = [weight_of(wave, name) for name in wave.types]
    run = tw.simulate(
        DIFFUSION, weight=weights, types=[mutator], start=list(starts.values()), duration=2, **RUN
    )
    assert wave.mean_shares["mutator"][0] > 0.4
    assert_mean(run.shares[1], wave.mean_shares["mutator"], resolves=0.03)
    assert_mean(run.shares[0] * run.shares[1], wave.share_moments[:, 0, 1], resolves=0.1)
    for index, name in enumerate(wave.types):
        assert_mean(run.type_sizes[index], np.exp(wave.log_type_sizes[name]), resolves=0.05)
    assert_mean(run.type_sizes[0] * run.type_sizes[1], wave.size_moments[:, 0, 1], resolves=0.1)
    assert_mean(run.type_sizes[1] ** 2, wave.size_moments[:, 1, 1], resolves=0.1)


@pytest.mark.parametrize("order", [2, 3])
def test_the_heterozygosity_under_a_control(order):
    control, shares = ([0, 1], [0, 1]), [1 / order] * order
    labels = tw.diversity(
        DIFFUSION, speed=2, order=order, control=control, start=bell, times=np.linspace(0, 1, 11), rtol=1e-2
    )
    run = tw.simulate(
        DIFFUSION, weight=weight_of(labels), start=bell, fractions=shares[1:], duration=1, **RUN
    )
    assert labels.heterozygosity[-1] < 0.6 * labels.heterozygosity[0]
    assert_mean(run.shares.prod(axis=0), labels.heterozygosity[::10], resolves=0.05)


def test_at_order_2_a_type_that_is_ahead_gains_on_its_share():
    starts = {"resident": lambda x: 1500 * bell(2 * x + 2), "twin": lambda x: bell(2 * x - 10)}
    wave = tw.transient(
        DIFFUSION, speed=2, order=2, variants={"twin": DIFFUSION}, start=starts, times=[0, 1], rtol=1e-2
    )
    run = tw.simulate(DIFFUSION, order=2, start=list(starts.values()), duration=1, **RUN)
    shares = wave.mean_shares["twin"]
    assert shares[1] > 1.1 * shares[0]
    assert_mean(run.shares[1], shares, resolves=0.03)


def test_the_skewness_of_order_3():
    wave = tw.solve(DIFFUSION, speed=2, order=3, rtol=1e-2)
    run = tw.simulate(DIFFUSION, speed=2, order=3, replicates=400, duration=60, progress=False)
    for name in ("size_cv2", "size_skewness"):
        expected = getattr(wave, name)
        assert abs(getattr(run, name) - expected) < 4 * run.errors[name] + 0.01 * expected
        assert run.errors[name] < 0.05 * expected
