"""Windows, left modes, meshes and matrices of a spectrum, and what a user's options can do to it."""

import csv
import warnings
from functools import cache

import numpy as np
import pytest
from options import petsc_options
from ranks import answers_on_ranks

import tunedwaves as tw

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

DIFFUSION = tw.Model(kernel=tw.Diffusion(1))
# In units of its own, and with complex modes.
JUMPS = tw.Model(kernel=tw.Exponential(0.002, 0.02), offspring_variance=1)


@cache
def modes_of(model):
    return tw.spectrum(model, speed=3 if model is DIFFUSION else 2e-3)


def test_the_window_that_a_warning_advises_ends_it_and_holds_the_right_values():
    x = np.array([-25.0, 20.0])
    with pytest.warns(tw.AccuracyWarning, match="window="):
        modes_of(DIFFUSION).modes[0](x)
    with pytest.warns(tw.AccuracyWarning), pytest.raises(tw.InputError, match="window="):
        modes_of(DIFFUSION).left_modes[0](x)
    with warnings.catch_warnings(action="error", category=tw.AccuracyWarning):
        wide = tw.spectrum(DIFFUSION, speed=3, order=1, count=2, window=x)
        wave = tw.solve(DIFFUSION, speed=3, window=x)
        assert np.isfinite(wide.modes[1].log_abs(x)).all()
        assert np.ptp(wide.modes[0].log_abs([*x, 0]) - wave.log_density([*x, 0])) < 1e-4
        assert np.ptp(wide.left_modes[0].log_abs([*x, 0]) - wave.log_w([*x, 0])) < 1e-4


def test_more_unknowns_give_the_same_eigenvalues():
    fine = tw.spectrum(DIFFUSION, speed=3, min_unknowns=3000)
    assert fine.unknowns == 11 * (len(fine.mesh) - 1) >= 3000
    assert fine.eigenvalues == pytest.approx(modes_of(DIFFUSION).eigenvalues, rel=1e-6)
    with pytest.raises(tw.InputError, match="max_unknowns"):
        tw.spectrum(DIFFUSION, speed=3, min_unknowns=3000, max_unknowns=2000)


@pytest.mark.parametrize("model", [DIFFUSION, JUMPS])
def test_left_and_right_modes_are_biorthonormal(model):
    found = modes_of(model)
    x = np.linspace(*found.mesh[[0, -1]], 6001)
    with warnings.catch_warnings(action="ignore", category=tw.AccuracyWarning):
        products = [
            [np.trapezoid(left(x) * right(x), x) for right in found.modes] for left in found.left_modes
        ]
    scales = np.array([np.abs(left(found._first.tip * found._units.length)) for left in found.left_modes])
    assert products * scales / scales[:, None] == pytest.approx(np.eye(3), abs=1e-4)


def test_the_matrices_and_functions_are_those_of_the_modes(tmp_path):
    found = modes_of(JUMPS)
    found.save(tmp_path / "modes.nc")
    found = tw.load(tmp_path / "modes.nc")
    fields, operators = found.to_dolfinx(), found.operators()
    import dolfinx

    product = sum(
        sign * fields[f"left_mode_1_{part}"] * fields[f"mode_1_{part}"]
        for part, sign in (("real", 1), ("imag", -1))
    )
    assert dolfinx.fem.assemble_scalar(dolfinx.fem.form(product * fields.dx)) == pytest.approx(1, abs=1e-4)
    values = np.linalg.eigvals(
        operators.A.convert("dense").getDenseArray() / operators.B.getDiagonal().array[:, None]
    )
    assert np.abs(values - found.eigenvalues[:, None]).min(axis=1).max() < 1e-8


def test_left_modes_are_exported(tmp_path):
    found = modes_of(DIFFUSION)
    found.export(tmp_path / "modes.csv")
    found.export(tmp_path / "modes.vtu")
    rows = list(csv.DictReader((tmp_path / "modes.csv").read_text().splitlines()))
    x, left, right = (np.array([row[name] for row in rows], float) for name in ("x", "left_mode_0", "mode_0"))
    # For diffusion the two differ by the gauge alone.
    assert np.ptp(np.log(left / right) - 3 * x) < 1e-4
    assert b"left_mode_2" in (tmp_path / "modes.vtu").read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        "-spectrum_eps_target -10",
        "-spectrum_eps_smallest_real",
        "-spectrum_eps_nev 1 -spectrum_eps_ncv 3",
        "-spectrum_eps_tol 0.5 -spectrum_eps_ncv 5",
        "-spectrum_st_pc_type jacobi",
        "-spectrum_st_type shift -spectrum_eps_largest_magnitude",
        "-mode_pc_type jacobi",
    ],
)
def test_options_that_spoil_the_modes_are_named(options):
    with petsc_options(options), pytest.raises(tw.ConvergenceError, match=options.split()[0]):
        tw.spectrum(DIFFUSION, speed=3)


@pytest.mark.parametrize(
    "options", ["-spectrum_eps_type arnoldi", "-spectrum_eps_target 0.5 -spectrum_eps_tol 1e-9"]
)
def test_sound_options_are_obeyed(options):
    with petsc_options(options):
        found = tw.spectrum(DIFFUSION, speed=3)
    assert found.eigenvalues == pytest.approx(modes_of(DIFFUSION).eigenvalues, rel=1e-8)


def test_a_bar_as_wide_as_its_time_warns_and_does_not_cross_zero():
    invasion = tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(1))
    narrow = tw.spectrum(invasion, fixed_size=1e12, count=1)
    faster = tw.spectrum(invasion, speed=narrow.speed + narrow.errors["speed"], count=1)
    assert faster.times - narrow.times < narrow.errors["times"] < 0.1 * narrow.times
    # As a sweep passes on the error of a rough prediction, which would take a minute to simulate.
    with pytest.warns(tw.AccuracyWarning, match="as wide as its value"):
        found = tw.spectrum(invasion, speed=1.99, count=1, _speed_error=0.009)
    assert found.errors["coalescence_time"] <= found.coalescence_time
    assert (found.eigenvalues.real + found.errors["eigenvalues"] <= 0).all()


def test_slepc_starts_without_its_private_call():
    script = """
import slepc4py.lib, tunedwaves as tw
real = slepc4py.lib.ImportSLEPc
def without_the_call(*arguments):
    slepc4py.lib.ImportSLEPc = real
    return real(*arguments) and object()
slepc4py.lib.ImportSLEPc = without_the_call
answer = tw.spectrum(tw.Model(kernel=tw.Diffusion(1)), speed=3).times.tolist()
"""
    assert answers_on_ranks(1, script)[0] == pytest.approx(modes_of(DIFFUSION).times)
