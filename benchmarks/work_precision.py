"""Draws docs/figures/work_precision.png: true error against time for w, the density and two eigenvalues."""

from functools import partial
from pathlib import Path

from benchmarks.collocation import solve_collocation
from benchmarks.line import SPEED, solve_here, true_error
from benchmarks.paper_scheme import solve_line
from benchmarks.timing import least_time
from tunedwaves._results import style

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "work_precision.png"
METHODS = {
    "tunedwaves, rtol 1e-2 to 1e-9": (solve_here, (1e-2, 1e-4, 1e-6, 1e-8, 1e-9), 11),
    "paper's scheme, dx 0.2 to 0.025": (partial(solve_line, SPEED), (0.2, 0.1, 0.05, 0.025), 1),
    "collocation, 60 to 240 points": (partial(solve_collocation, SPEED), (60, 90, 120, 150, 180, 240), 11),
}


def main():
    curves = {}
    for name, (method, settings, repeats) in METHODS.items():
        runs = [least_time(partial(method, setting), repeats) for setting in settings]
        curves[name] = [(seconds, true_error(numbers)) for numbers, seconds in runs]
        print(f"{name}: " + ", ".join(f"{error:.0e} in {1e3 * time:.1f} ms" for time, error in curves[name]))

    def draw(figure):
        (axes,) = style.panels(figure, 1)
        figure.set_size_inches(6, 4)
        for (name, points), marker in zip(curves.items(), "os^", strict=True):
            axes.loglog(*zip(*points, strict=True), marker=marker, label=name)
        axes.set(xlabel="processor time in seconds", ylabel="true relative error")
        axes.set_title(rf"$\bar N$ and two eigenvalues at $v$ = {SPEED}")
        axes.legend(loc="lower right")

    FIGURE.parent.mkdir(exist_ok=True)
    style.render(draw, FIGURE)
    print(f"wrote {FIGURE}")
