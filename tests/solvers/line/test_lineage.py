"""The time for a lineage to join the immortal line."""

import math

from mpi4py import MPI

import pytest

import tunedwaves as tw
from tunedwaves.solvers.steady.rough_wave import rough_wave_of_size


def test_without_selection_it_is_twice_the_size():
    model = tw.Model(kernel=tw.Diffusion(1e-15), offspring_variance=1)
    assert rough_wave_of_size(model, math.log(100), 1e-3, MPI.COMM_WORLD).lineage_time == pytest.approx(
        200, rel=0.02
    )
