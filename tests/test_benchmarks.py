"""The rivals in the benchmarks solve the same problem as the package."""

from pathlib import Path

import pytest


@pytest.fixture
def line(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1])
    from benchmarks import line

    return line


def test_the_paper_scheme_converges_at_second_order(line):
    coarse, fine = (line.true_error(line.solve_line(6, dx, symmetric=True)) for dx in (0.1, 0.05))
    assert coarse / fine == pytest.approx(4, rel=0.1)
    assert line.solve_line(6, 0.2) == pytest.approx(line.solve_line(6, 0.2, symmetric=True))


def test_the_collocation_agrees_with_the_finite_elements(line):
    assert line.true_error(line.solve_here(1e-8)) < 1e-9
