"""The memory that order 2 in time needs."""

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.degrees import DEFAULT_DEGREE
from tunedwaves.solvers.time.problem import Problem

# Counts of square arrays that the ranks share, fitted to runs. For each type: the vectors of TS, which has
# eight stages, and a step's propagators. For each pair of types: C and its copies. Once: the steady start.
_FOR_A_TYPE, _FOR_A_PAIR, _FOR_THE_START = 56, 3, 8
# On every rank, for each type and each entry of the line's matrix: its copies, and the jumps' quadrature.
_BYTES_FOR_AN_ENTRY = 150
# The same for each time and cell of a pass: the fields, and their samples.
_BYTES_FOR_A_CELL = 2500
# The moments of the bins at all times are kept for so many passes, and one of them is being assembled.
_PASSES = 4


def needed_bytes(problem: Problem, breaks: Floats, ranks: int, nodes: int) -> float:
    """The peak over all ranks."""
    types, modes = len(problem.subpopulations), DEFAULT_DEGREE + 1
    square = ((len(breaks) - 1) * modes) ** 2
    shared = (_FOR_A_TYPE * types + _FOR_A_PAIR * types**2 + _FOR_THE_START) * square
    moments = len(problem.times) * (types * len(problem.bins)) ** 2
    entries = sum(_coupled_cells(problem, kind, breaks) for kind in range(types)) * modes**2
    fields = len(problem.times) * types * len(breaks) * _BYTES_FOR_A_CELL
    return 8.0 * (shared + moments * (1 + _PASSES * nodes)) + ranks * (
        _BYTES_FOR_AN_ENTRY * entries + _PASSES * fields
    )


def _coupled_cells(problem: Problem, kind: int, breaks: Floats) -> int:
    supports = [part._support for part in problem.models[kind].kernel._jumps]
    spans = [
        breaks.searchsorted(breaks[1:] + high) - breaks.searchsorted(breaks[:-1] + low)
        for low, high in supports
    ]
    return int(sum(span.sum() for span in spans)) + 3 * len(breaks)
