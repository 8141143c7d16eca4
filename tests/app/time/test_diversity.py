"""Neutral labels, against the spectrum and the moments of order 2."""

import json

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

DIFFUSION = tw.Model(kernel=tw.Diffusion(1))


@pytest.mark.parametrize(
    ("model", "speed", "order", "late"),
    [
        (DIFFUSION, 4, 2, 20),
        (DIFFUSION, 4, 5, 20),
        (tw.Model(kernel=tw.Exponential(1, 1)), 3, 2, 20),
        (tw.Model(kernel=tw.Diffusion(1), growth=tw.Step(1)), 1.9, 2, 400),
    ],
)
def test_the_heterozygosity_finally_decays_at_the_order_times_the_slowest_rate(model, speed, order, late):
    labels = tw.diversity(model, speed=speed, order=order, times=[0, late, late + 1], rtol=1e-4)
    slowest = tw.spectrum(model, speed=speed, order=order, count=1).eigenvalues[0]
    assert labels.heterozygosity[0] == pytest.approx(float(order) ** -order)
    assert np.diff(labels.log_heterozygosity)[1] == pytest.approx(order * slowest.real, rel=1e-5)


def test_a_heterozygosity_below_the_smallest_float_keeps_its_logarithm():
    labels = tw.diversity(DIFFUSION, speed=2, order=20, times=[0, 30, 130], rtol=1e-2)
    slowest = tw.spectrum(DIFFUSION, speed=2, order=20, count=1).eigenvalues[0]
    assert labels.log_heterozygosity[-1] < -800
    assert np.diff(labels.log_heterozygosity)[1] == pytest.approx(2000 * slowest.real, abs=0.2)


def test_the_cross_moment_is_that_of_two_types_at_order_2():
    def bell(x):
        return np.exp(-(x**2))

    def left(x):
        return 1 / (1 + np.exp(2 * x))

    options = {"speed": 2, "times": [0, 0.5], "control": ([0, 0.5], [0, -0.5]), "rtol": 1e-2}
    labels = tw.diversity(
        DIFFUSION, start=bell, labels={"left": left, "right": lambda x: left(-x)}, **options
    )
    starts = {"resident": lambda x: bell(x) * left(x), "twin": lambda x: bell(x) * left(-x)}
    types = tw.transient(
        DIFFUSION, order=2, variants={"twin": DIFFUSION}, start=starts, bins=[0, 0.01, 1, 1.01], **options
    )
    assert labels.heterozygosity == pytest.approx(types.share_moments[:, 0, 1], rel=1e-4)
    assert labels.cross_moment(0.005, 1.005) == pytest.approx(types.moment(0, 1)[:, 0, 2], rel=1e-3)


def test_at_order_1_labels_keep_their_odds_and_add_up_to_the_wave():
    labels, steady = (
        tw.diversity(DIFFUSION, speed=4, order=1, split=[3, 5], times=[0, 2]),
        tw.solve(DIFFUSION, speed=4),
    )
    x = np.linspace(3, 5, 2001)
    odds = np.trapezoid(steady.fixation_probability(x) * steady.density(x), x)
    assert labels.ancestries["1"] == pytest.approx(odds, rel=1e-5)
    assert sum(labels.factor(1.0, name) for name in labels.labels) == pytest.approx(
        steady.density(1.0), rel=1e-5
    )
    assert labels.heterozygosity is None


def test_many_labels_count_every_pair():
    two, four = (
        tw.diversity(DIFFUSION, speed=2, labels=[1 / count] * count, times=[0, 1]) for count in (2, 4)
    )
    assert four.heterozygosity == pytest.approx(1.5 * two.heterozygosity)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": [0.5, 0.6]}, "add up to 1"),
        ({"labels": [1.5, -0.5]}, "below 0"),
        ({"labels": [1, 0]}, "label 1 has no one"),
        ({"labels": [0.5, 0.5], "order": 3}, "needs from 3"),
        ({"labels": [0.5, 0.5], "split": 0}, "not both"),
        ({"split": [1, 0]}, "rising"),
        ({"split": 1e3}, "label 1 has no one"),
    ],
)
def test_bad_labels_are_refused(options, message):
    with pytest.raises(tw.InputError, match=message):
        tw.diversity(DIFFUSION, speed=2, times=[0, 1], **options)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = "diversity --kernel diffusion:D=1 --speed 2 --labels 0.2 0.8 --times 0 1 --json"
    assert not main([*command.split(), "--out", "h.nc", "--plot", "h.png"])
    printed = json.loads(capsys.readouterr().out)
    assert printed["heterozygosity"][0] == pytest.approx(0.16)
    assert printed["heterozygosity"] == tw.load("h.nc").heterozygosity.tolist()
