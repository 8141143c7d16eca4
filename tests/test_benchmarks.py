"""The rivals in the benchmarks solve the same problem as the package."""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks import timing
from benchmarks.random_populations import drawn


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


@pytest.mark.parametrize(("platform", "unit"), [("linux", 1024), ("darwin", 1)])
def test_peak_memory_is_in_bytes_on_each_system(monkeypatch, platform, unit):
    monkeypatch.setattr(timing, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(timing.resource, "getrusage", lambda _: SimpleNamespace(ru_maxrss=5))
    assert timing.peak_bytes() == 5 * unit


def test_the_simulated_populations_are_those_that_the_seed_draws():
    lines = (Path(__file__).parents[1] / "benchmarks" / "populations.jsonl").read_text(encoding="utf-8")
    for row, parameters in zip(map(json.loads, lines.splitlines()), drawn(), strict=True):
        assert {name: row[name] for name in parameters} == parameters


def test_the_readme_is_right_about_the_errors_of_both_methods(line):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    assert f"which is {line.true_error(line.solve_line(line.SPEED, symmetric=True)):.0%} off" in readme
    assert "to ten digits" in readme
    assert line.true_error(line.solve_here(line.RTOL)) < 5e-10
