"""What could make a wave in time wrong in silence: a user's PETSc options, and pulses between the samples."""

import csv
from functools import cache

import numpy as np
import pytest
from options import petsc_options

import tunedwaves as tw
from tunedwaves._time.schedule import as_field
from tunedwaves.fem.time.samples import corners

DIFFUSION = tw.Model(kernel=tw.Diffusion(1))


def swing(**options):
    return tw.transient(
        DIFFUSION, speed=2, control=([0, 0.1, 0.2], [0, -5, 0]), times=[0, 0.2], rtol=1e-4, **options
    )


usual = cache(swing)


@pytest.mark.parametrize(
    "options",
    [
        "-forward_ts_type beuler -forward_ts_adapt_type none",
        "-backward_ts_type beuler -backward_ts_adapt_type none",
        "-forward_pc_type jacobi",
        "-backward_snes_type ksponly -backward_ts_rtol 1",
        "-forward_ts_arkimex_type 3",
    ],
)
def test_options_for_the_steps_give_the_right_sizes_or_are_named(options):
    try:
        with petsc_options(options):
            wave = swing()
    except tw.ConvergenceError as error:
        assert options.split()[0] in str(error) and "arkimex" not in options
    else:
        gaps = np.abs(wave.log_mean_size - usual().log_mean_size)
        assert (gaps <= wave.errors["log_mean_size"] + usual().errors["log_mean_size"]).all()
        assert gaps.max() < 1e-4


def test_every_pulse_of_a_train_is_found():
    field = as_field("control", lambda t: 1.0 * (t % 6.64 > 6.635), np.linspace(0, 200, 257))
    assert np.diff(field.breaks) @ field.coefficients[:, 0] == pytest.approx(30 * 0.005, rel=1e-6)
    assert len(corners(field)) == 60


def test_a_short_pulse_acts_as_its_table_does():
    times, options = [0.4, 0.4, 0.4001, 0.4001], {"speed": 2, "times": [0, 1], "rtol": 1e-3}
    table = tw.transient(DIFFUSION, control=(times, [0, -5e3, -5e3, 0]), **options)
    function = tw.transient(DIFFUSION, control=lambda t: -5e3 * (0.4 < t < 0.4001), **options)
    assert function.log_mean_size == pytest.approx(table.log_mean_size, abs=1e-3)
    assert np.ptp(table.log_mean_size) > 0.1


def test_the_table_that_a_refusal_advises_is_taken():
    with pytest.raises(tw.InputError, match="as a table"):
        as_field("control", lambda t: float(int(1000 * t) % 2), np.linspace(0, 1, 257))
    table = np.repeat(np.linspace(0, 1, 1001), 2)[1:-1], np.repeat(np.arange(1000) % 2, 2)
    assert as_field("control", table, np.linspace(0, 1, 257))([0.0005, 0.9995]) == pytest.approx([0, 1])


def test_labels_keep_their_names_in_csv(tmp_path):
    labels = {"wild type": 0.5, "ΔmutS, 2": 0.25, "error": 0.25}
    tw.diversity(DIFFUSION, speed=2, times=[0, 0.01], labels=labels, rtol=0.1).export(tmp_path / "labels.csv")
    header = next(csv.reader((tmp_path / "labels.csv").read_text(encoding="utf-8").splitlines()))
    assert header[-3:] == [f"ancestry_{name}" for name in labels]
