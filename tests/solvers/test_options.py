"""Whatever PETSc's options are, a solver answers rightly or names them."""

from functools import cache

import pytest

import tunedwaves as tw
from tunedwaves._runtime.stack import load_stack
from tunedwaves.solvers.wedge import limits

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

KERNELS = {"diffusion": tw.Diffusion(1), "jumps": tw.Staircase(1, 0.5)}


def numbers(kernel):
    wave = tw.solve(tw.Model(kernel=KERNELS[kernel]), speed=2, order=2, rtol=1e-3)
    return wave.log_mean_size, wave.size_cv2, wave.log_moment(0, 1, bin_width=0.5)


right_numbers = cache(numbers)


@pytest.fixture
def set_options():
    load_stack()
    from petsc4py import PETSc

    for kernel in KERNELS:
        right_numbers(kernel)
    database = PETSc.Options()
    before = set(database.getAll())
    yield database.insertString
    for name in set(database.getAll()) - before:
        database.delValue(name)


@pytest.mark.parametrize(
    ("kernel", "options"),
    [
        ("diffusion", "-moment_pc_type jacobi"),
        ("diffusion", "-moment_ksp_type gmres -moment_pc_type none -moment_ksp_rtol 0.99"),
        ("diffusion", "-ridge_ksp_atol 1e9"),
        ("jumps", "-density_pc_type jacobi"),
        ("jumps", "-pair_ksp_atol 1e9"),
    ],
)
def test_a_false_convergence_is_refused_by_the_name_of_its_options(kernel, options, set_options):
    set_options(options)
    with pytest.raises(tw.ConvergenceError, match=" ".join(options.split()[:2])):
        numbers(kernel)


@pytest.mark.parametrize(
    ("kernel", "options"),
    [
        ("diffusion", "-moment_pc_factor_mat_solver_type mumps -ridge_ksp_rtol 0.1"),
        ("jumps", "-pair_ksp_convergence_test skip -pair_ksp_max_it 5 -transport_ksp_rtol 0.01"),
    ],
)
def test_a_loose_solve_is_corrected(kernel, options, set_options):
    set_options(options)
    assert numbers(kernel) == pytest.approx(right_numbers(kernel), abs=1e-6)


def test_a_failure_that_another_method_makes_up_for_is_reported(set_options, monkeypatch):
    monkeypatch.setitem(limits._FEWEST_FOR_MULTIGRID, 2, 0)
    set_options("-multigrid_ksp_convergence_test skip -multigrid_ksp_max_it 1")
    with pytest.warns(tw.AccuracyWarning, match="multigrid_ksp_convergence_test"):
        assert numbers("diffusion") == pytest.approx(right_numbers("diffusion"), abs=1e-6)
