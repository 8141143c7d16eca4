"""The points of a sweep, and the solve at each."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunedwaves._spectrum.verb import spectrum
from tunedwaves._wave.result import Wave
from tunedwaves._wave.verb import solve
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, ModelWarning
from tunedwaves.models.model import Model
from tunedwaves.models.parameters import with_parameters
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.limits import is_at_edge

# Plain data: "numbers" and "errors" by name, the reason of a "failure", "warnings" by category, and
# whether the modes were found "off_elements".
type Row = dict[str, Any]

TARGETS = ("speed", "mean_size", "fixed_size")
WARNINGS: dict[str, type[Warning]] = {kind.__name__: kind for kind in (AccuracyWarning, ModelWarning)}
# Longer chains save little more, and are harder to share among ranks.
_LONGEST_CHAIN = 8


@dataclass(frozen=True)
class SweepPlan:
    """Every combination of the `axes`. The last is the speed or the size, and changes fastest.

    Without `moments`, the order is one at which only the spectrum is solved.
    """

    model: Model
    axes: dict[str, list[float]]
    order: int
    moments: bool
    count: int
    rtol: float
    continuation: bool
    max_unknowns: int | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def chains(self) -> list[range]:
        """Points that each start from the one before. No result depends on which rank takes which chain."""
        total = math.prod(self.shape)
        line = next((size for size in reversed(self.shape) if size > 1), 1)
        # From order 2 nearly all the time goes to a linear problem, which a guess does not shorten.
        length = min(math.isqrt(total), _LONGEST_CHAIN) if self.continuation and self.order == 1 else 1
        return [
            range(first + offset, first + min(offset + length, line))
            for first in range(0, total, line)
            for offset in range(0, line, length)
        ]

    def solve_chain(self, chain: range) -> list[Row]:
        """On this rank alone."""
        rows, wave = [], None
        for index in chain:
            row, found = self._attempt(index, wave)
            if row["failure"] and wave is not None:
                row, found = self._attempt(index, None)
            rows.append(row)
            wave = found
        return rows

    def _attempt(self, index: int, start: Wave | None) -> tuple[Row, Wave | None]:
        row: Row = {"numbers": {}, "errors": {}, "failure": "", "warnings": []}
        wave = None
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                wave = self._fill(row, index, start)
            except (InputError, ConvergenceError) as error:
                row["failure"] = str(error)
            except MemoryError:
                row["failure"] = "out of memory"
            except Exception as error:  # Even a fault of ours must not cost the other points.
                row["failure"] = f"internal error; please report it: {error!r}"
        said = [(each.category.__name__, str(each.message)) for each in caught]
        row["warnings"] = [list(each) for each in dict.fromkeys(said) if each[0] in WARNINGS]
        return row, wave

    def _fill(self, row: Row, index: int, start: Wave | None) -> Wave | None:
        from mpi4py import MPI

        places = np.unravel_index(index, self.shape)
        point = {name: values[place] for (name, values), place in zip(self.axes.items(), places, strict=True)}
        asked: dict[str, Any] = {name: point.pop(name) for name in TARGETS if name in point}
        model = with_parameters(self.model, point)
        common: dict[str, Any] = {
            "order": self.order,
            "comm": MPI.COMM_SELF,
            "max_unknowns": self.max_unknowns,
        }
        searched = self.count > 0 and list(asked) != ["speed"]
        accuracy = tolerances.for_speed(self.rtol) if searched else self.rtol
        wave = None
        if self.moments:
            guess = None if start is None else start._steady.first
            wave = solve(model, rtol=accuracy, _start=guess, **asked, **common)
            row["numbers"] |= {name: number for name, number in wave._summary().items() if name != "order"}
            row["errors"] |= {
                name: float(wave.errors[name]) for name in row["numbers"] if name in wave.errors
            }
        if self.count:
            # At order 1 the first mode is the wave itself, which does not decay.
            skipped = int(self.order == 1)
            at_edge = wave is not None and is_at_edge(wave._steady.first.frame, wave._steady.first.mean_w)
            # At the edge of existence, no speed has the digits to stand for a size.
            if wave is not None and wave.growth_offset is None and not at_edge:
                asked = {"speed": wave.speed, "_speed_error": wave.errors["speed"]}
            found = spectrum(model, count=self.count + skipped, rtol=self.rtol, **asked, **common)
            row["off_elements"] = found._follows_classes
            for label, name in (("time", "times"), ("period", "periods")):
                numbers, errors = getattr(found, name)[skipped:], found.errors[name][skipped:]
                for place, (number, error) in enumerate(
                    zip(numbers.tolist(), errors.tolist(), strict=True), 1
                ):
                    if math.isfinite(number):
                        row["numbers"][f"{label}_{place}"] = number
                        row["errors"][f"{label}_{place}"] = error
        return wave
