"""w, the density and two eigenvalues under diffusion: against other methods, and uniform meshes."""

import json
import subprocess
import sys
from functools import cache, partial
from itertools import count
from pathlib import Path

import numpy as np

import tunedwaves as tw
from benchmarks.baseline import release_environment
from benchmarks.collocation import solve_collocation
from benchmarks.paper_scheme import solve_line
from benchmarks.timing import least_time, verdict

MODEL, SPEED, RTOL = tw.Model(kernel=tw.Diffusion(D=1)), 6, 1e-8


def solve_here(rtol):
    wave = tw.solve(MODEL, speed=SPEED, rtol=rtol)
    return wave.log_mean_size, *tw.spectrum(MODEL, speed=SPEED, count=2, rtol=rtol).eigenvalues.real


def _spectrum_alone(rtol):
    """It solves for w and the density on its way."""
    modes = tw.spectrum(MODEL, speed=SPEED, count=2, rtol=rtol)
    return modes._first.log_size + np.log(MODEL.offspring_variance), *modes.eigenvalues.real


@cache
def _exact():
    return np.array(solve_collocation(SPEED, 320, -22.0, 20.0))


def true_error(numbers):
    """The largest relative error of N̄ and the eigenvalues, against a fine collocation on a longer domain."""
    return float(np.max(np.abs(numbers - _exact()) / np.abs([1, *_exact()[1:]])))


def _checked_collocation(points):
    """With a second solve on a fifth more points, which is the least that an error estimate would cost it."""
    solve_collocation(SPEED, points)
    return solve_collocation(SPEED, points + points // 5)


def _against_other_methods():
    # The collocation is handed the fewest points that are enough, which it could not know by itself.
    points = next(n for n in count(60, 10) if true_error(solve_collocation(SPEED, n)) < RTOL)
    methods = {
        "the paper's scheme": (partial(solve_line, SPEED), 2),
        "the same, symmetrised": (partial(solve_line, SPEED, symmetric=True), 2),
        f"collocation, {points} points": (partial(solve_collocation, SPEED, points), 40),
        "the same, with a check": (partial(_checked_collocation, points), 40),
        "solve and spectrum": (partial(solve_here, RTOL), 40),
        "spectrum alone": (partial(_spectrum_alone, RTOL), 40),
    }
    print("v = 6, rtol 1e-8, warm          ms  true error")
    times = []
    for name, (work, repeats) in methods.items():
        numbers, seconds = least_time(work, repeats)
        times.append(seconds)
        print(f"  {name:24}{1e3 * seconds:8.1f}  {true_error(numbers):10.1e}")
    paper, _, collocation, checked, *ours = times
    for name, seconds in zip(list(methods)[-2:], ours, strict=True):
        gain, lag = paper / seconds, seconds / collocation
        print(
            f"  {name}: {gain:.1f} times the speed of the paper's scheme (target 20, {verdict(gain >= 20)}), "
            f"{lag:.1f} times the collocation's time (target 3, {verdict(lag <= 3)}), "
            f"{seconds / checked:.1f} times with its check"
        )


def _against_uniform_meshes():
    study = tw.refine(MODEL, speed=20, degrees=[4, 10], rtol=1e-8, max_unknowns=8000)
    print("v = 20, order 1: unknowns for an equal error\n  degree  true error  adaptive  uniform  ratio")
    shares = []
    for degree in (4, 10):
        adaptive, uniform = (
            (study["degree"] == degree) & (study["mesh"] == mesh) for mesh in ("adaptive", "uniform")
        )
        # Errors do not fall evenly, so each uniform mesh is credited with the least error so far.
        reached = np.minimum.accumulate(study["error"][uniform])
        for unknowns, error in zip(study["unknowns"][adaptive], study["error"][adaptive], strict=True):
            # Below this, rounding sets the error of both.
            if error > max(1e-9, reached[-1]):
                needed = np.exp(
                    np.interp(-np.log(error), -np.log(reached), np.log(study["unknowns"][uniform]))
                )
                shares.append(unknowns / needed)
                print(f"  {degree:6}  {error:10.1e}  {unknowns:8}  {needed:7.0f}  {shares[-1]:5.2f}")
    print(f"  at most {max(shares):.2f} of the unknowns (target 0.33, {verdict(max(shares) <= 1 / 3)})")


def _own_laws():
    """Each call samples the function anew, at a speed that it has not seen."""
    stairs, nudges = tw.Staircase(1e-5, 0.01), (1 + 1e-9 * step for step in count())
    pairs = {
        "x": (lambda x: x, MODEL.kernel, {"speed": 6}),
        "8 tanh(x/8)": (lambda x: 8 * np.tanh(x / 8), MODEL.kernel, {"speed": 4}),
        "a valley": (lambda x: x - 3 * np.exp(-((x - 5) ** 2)), MODEL.kernel, {"speed": 4}),
        "x, by size": (lambda x: x, MODEL.kernel, {"mean_size": 1e9}),
        "x, with jumps": (lambda x: x, stairs, {"speed": 5e-5}),
    }

    def solve(function, kernel, target):
        nudge = next(nudges)
        growth = tw.GrowthFunction(lambda x: nudge * function(x)) if function else tw.Linear()
        tw.solve(
            tw.Model(growth=growth, kernel=kernel), **{key: nudge * each for key, each in target.items()}
        )

    print("GrowthFunction against Linear     ms  ratio")
    for name, (function, *rest) in pairs.items():
        own, built_in = (least_time(partial(solve, each, *rest), 15)[1] for each in (function, None))
        print(
            f"  {name:26}{1e3 * own:8.1f}  {own / built_in:5.1f} (target 3, {verdict(own <= 3 * built_in)})"
        )


def built_in_times():
    """Each call is at a speed or a size that it has not seen."""
    cases = {
        "diffusion": (MODEL, "speed", 6),
        "diffusion, by size": (MODEL, "mean_size", 1e9),
        "an invasion": (tw.Model(growth=tw.Step(1), kernel=MODEL.kernel), "speed", 1.9),
        "a staircase": (tw.Model(kernel=tw.Staircase(1e-5, 0.01)), "speed", 5e-5),
        "an exponential": (tw.Model(kernel=tw.Exponential(1e-5, 0.01)), "speed", 1e-4),
    }
    nudges = (1 + 1e-9 * step for step in count())

    def solve(model, target, value):
        tw.solve(model, **{target: value * next(nudges)})

    return {name: least_time(partial(solve, *case), 10)[1] for name, case in cases.items()}


def _against_release():
    """In processes that take turns, so that both meet the same load."""
    script = "import json, benchmarks.line as line; print(json.dumps(line.built_in_times()))"

    def times(environment):
        command, folder = [sys.executable, "-c", script], Path(__file__).parents[1]
        return json.loads(subprocess.check_output(command, cwd=folder, env=environment))

    with release_environment("0.2.0") as environment:
        before, now = zip(*((times(environment), times(None)) for _ in range(3)), strict=True)
    print("built-in laws against 0.2.0       ms  ratio")
    for name in now[0]:
        old, new = (min(run[name] for run in runs) for runs in (before, now))
        print(f"  {name:26}{1e3 * new:8.1f}  {new / old:5.2f} (target 1.1, {verdict(new <= 1.1 * old)})")


def main():
    _against_release()
    _own_laws()
    _against_other_methods()
    _against_uniform_meshes()
