"""A wave's objects of DOLFINx and PETSc, in a user's own forms and solvers."""

import numpy as np
import pytest
from ranks import answers_on_ranks

import tunedwaves as tw

DIFFUSION = tw.Model(kernel=tw.Diffusion(1e-6), offspring_variance=1)
# 3 in reduced units.
SPEED = 3e-4


def integral(fields, *names):
    import dolfinx

    product = np.prod([fields[name] for name in names])
    return fields.copies * dolfinx.fem.assemble_scalar(dolfinx.fem.form(product * fields.dx))


def check_constraint_and_size(wave, tolerance):
    line, pairs = wave.to_dolfinx(order=1), wave.to_dolfinx(order=2)
    assert integral(line, "fixation_probability", "density") == pytest.approx(1, rel=tolerance)
    assert integral(line, "density") == pytest.approx(wave.mean_size, rel=tolerance)
    weights = "fixation_probability_x", "fixation_probability_y"
    assert integral(pairs, *weights, "moment") == pytest.approx(1, rel=tolerance)
    assert integral(pairs, "moment") == pytest.approx(wave.mean_size**2 * (1 + wave.size_cv2), rel=tolerance)


@pytest.fixture(scope="module")
def wave():
    return tw.solve(DIFFUSION, speed=SPEED, order=2)


def test_a_loaded_wave_meets_its_constraint_and_has_its_size_in_ufl(wave, tmp_path):
    wave.save(tmp_path / "wave.nc")
    check_constraint_and_size(tw.load(tmp_path / "wave.nc"), 1e-6)


@pytest.mark.parametrize(
    "kernel",
    [tw.Staircase(1e-3, 0.01), tw.Exponential(1e-3, 0.005), tw.Tabulated([0.01, 0.00706], [1e-3] * 2)],
)
def test_with_jumps_the_moment_holds_its_ridges(kernel):
    check_constraint_and_size(tw.solve(tw.Model(kernel=kernel), mean_size=1e5, order=2, rtol=1e-4), 1e-4)


def test_order_3_gives_the_third_moment_on_tetrahedra():
    with pytest.warns(tw.AccuracyWarning):
        wave = tw.solve(DIFFUSION, speed=2e-4, order=3, degree=6, mesh=np.linspace(-0.06, 0.09, 7))
    cv2 = wave.size_cv2
    third = wave.mean_size**3 * (1 + 3 * cv2 + wave.size_skewness * cv2**1.5)
    assert integral(wave.to_dolfinx(), "moment") == pytest.approx(third, rel=1e-3)


def test_what_does_not_exist_is_refused(wave):
    with pytest.raises(tw.InputError, match="order"):
        wave.to_dolfinx(order=3)
    with pytest.raises(KeyError, match="density_x"):
        wave.to_dolfinx()["density"]


@pytest.mark.parametrize("kernel", [tw.Diffusion(1e-6), tw.Exponential(1e-3, 0.005)])
def test_the_matrices_have_the_eigenvalues_of_the_spectrum(kernel):
    model = tw.Model(kernel=kernel)
    problem = tw.solve(model, speed=SPEED).operators(order=3)
    assert problem.A.isSymmetric(1e-9 * problem.A.norm()) == isinstance(kernel, tw.Diffusion)
    found = np.linalg.eigvals(problem.A.convert("dense").getDenseArray() / problem.B.getDiagonal().array)
    for expected in tw.spectrum(model, speed=SPEED, order=3, count=2).eigenvalues:
        assert np.abs(found / expected - 1).min() < 1e-5


def test_two_ranks_share_the_mesh_and_find_the_modes_with_their_own_solver(wave):
    script = f"""
import tunedwaves as tw
wave = tw.solve(tw.Model(kernel=tw.Diffusion(1e-6), offspring_variance=1), speed={SPEED}, order=2)
fields, problem = wave.to_dolfinx(), wave.operators(gauge="density")
import dolfinx, ufl
from slepc4py import SLEPc

def total(form):
    return fields.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)))

eps = SLEPc.EPS().create()
eps.setOperators(problem.A, problem.B)
eps.getST().setType("sinvert")
eps.setTarget(0)
eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
eps.solve()
vector = problem.A.createVecRight()
rate = eps.getEigenpair(0, vector).real
x, dx = ufl.SpatialCoordinate(problem.mesh)[0], ufl.dx(degree=40)
mode = ufl.exp(problem.gauge) * problem.function(vector)
cells = fields.mesh.topology.index_map(2)
answer = [
    cells.size_local / cells.size_global,
    total(2 * fields["moment"] * fields.dx),
    rate,
    total(x * mode * dx) / total(mode * dx),
]
"""
    modes = tw.spectrum(DIFFUSION, speed=SPEED, order=2, count=1)
    x = np.linspace(*modes.modes[0].window, 2001)
    for share, second, rate, centre in answers_on_ranks(2, script):
        assert share == pytest.approx(0.5, abs=0.01)
        assert second == pytest.approx(wave.mean_size**2 * (1 + wave.size_cv2), rel=1e-6)
        assert rate == pytest.approx(modes.eigenvalues[0].real, rel=1e-6)
        assert centre == pytest.approx(np.average(x, weights=modes.modes[0](x)), rel=1e-3)
