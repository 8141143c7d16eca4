"""A line that takes over another's assembler keeps nothing of it, and two live lines share none."""

from mpi4py import MPI

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.forms import line_forms
from tunedwaves.fem.line.space import LineSpace


def integrals_of_growth(space):
    """With w = 1 and no constants, the residual is the integral of g − 1 over each cell."""
    space.set_field("growth", Piecewise.project(tw.Linear(), space.breaks, space.degree))
    return space.assemble_vector(line_forms(space.degree).residual)[:, 0]


def test_an_assembler_passes_on_once_it_is_free():
    one, other = np.linspace(-1, 2, 8), np.geomspace(1, 9, 8)
    first, second = (LineSpace(breaks, 10, MPI.COMM_SELF) for breaks in (one, one + 1))
    assert first.interval is not second.interval
    first.set_constants({"jump_rate": 3.0})
    first.set_field("log_w", Piecewise.linear(one, one))
    used = first.interval
    del first
    later = [LineSpace(other, 10, MPI.COMM_SELF) for _ in range(4)]
    assert sum(space.interval is used for space in later) == 1
    for space in (second, *later):
        assert integrals_of_growth(space) == pytest.approx(np.diff(space.breaks**2 / 2 - space.breaks))
