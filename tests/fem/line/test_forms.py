"""The weak forms on a line converge at their designed order to manufactured solutions."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.special import expit

import tunedwaves as tw
from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.fixation import solve_fixation
from tunedwaves.solvers.line.inverse_iteration import InverseIteration
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.petsc import PetscScope


@dataclass(frozen=True)
class Manufactured(tw.Step):
    """The growth for which w = 1/(1 + exp(−x))."""

    kernel: object = None
    speed: float = 0.0

    def __call__(self, x):
        w, kernel = expit(x), self.kernel
        if isinstance(kernel, tw.Diffusion):
            change = kernel.D * (1 - w) * (1 - 2 * w)
        elif isinstance(kernel, tw.Staircase):
            change = kernel.rate * (expit(x + kernel.effect) / w - 1)
        else:
            gain = quad_vec(lambda y: np.exp(-y) * expit(x + kernel.mean * y) / w, 0, 60, epsrel=1e-13)[0]
            change = kernel.rate * (gain - 1)
        return w + self.speed * (1 - w) - change


def solved(kernel, speed, degree, cells):
    frame = Frame.of(Manufactured(1, kernel, speed), kernel, speed)
    guess = Piecewise.project(lambda x: np.log(expit(x - 0.3)), np.linspace(-32, 32, cells + 1), degree)
    return frame, *solve_fixation(frame, guess, MPI.COMM_SELF, may_refine=False)


X = np.linspace(-6, 6, 997)


def order_of(errors):
    return np.log2(np.linalg.norm(errors[0]) / np.linalg.norm(errors[1]))


@pytest.mark.parametrize("degree", [2, 4])
@pytest.mark.parametrize(
    ("kernel", "speed"), [(tw.Diffusion(1), 1), (tw.Staircase(1, 0.7), 1), (tw.Exponential(1, 0.3), 0.43)]
)
def test_log_w_converges_at_one_order_above_the_degree(kernel, speed, degree):
    errors = [solved(kernel, speed, degree, cells)[2].fine(X) - np.log(expit(X)) for cells in (96, 192)]
    assert order_of(errors) == pytest.approx(degree + 1, abs=0.35)


@pytest.mark.parametrize("degree", [2, 4])
def test_the_density_converges_to_its_closed_form_without_a_gauge(degree):
    errors = []
    for cells in (96, 192):
        frame, space, log_w = solved(tw.Diffusion(1), 1, degree, cells)
        flat = Piecewise.linear(space.breaks, np.zeros(cells + 1))
        with PetscScope() as scope:
            iteration = InverseIteration(scope, ForwardOperator(space, frame, flat), "density_")
            ratio = iteration.density(log_w.fine)
        # c = w exp(−vx/D) = 1 − w, and ∫w c = 1.
        errors.append(np.exp(FirstOrder.normalised(frame, log_w.fine, flat, ratio).log_shape(X)) - expit(-X))
    assert order_of(errors) == pytest.approx(degree + 1, abs=0.35)
