"""The moments under diffusion: against the paper's scheme, and against uniform meshes.

`python -m benchmarks.moments PART ...` runs some of: baseline, uniform.
"""

import math
import sys
import time

import numpy as np

import tunedwaves as tw

MODEL = tw.Model(kernel=tw.Diffusion(D=1))


def fastest(work, repeats):
    """The result, and the least wall time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def error_of(log_mean_size, size_cv2, exact):
    error = max(abs(log_mean_size - exact.log_mean_size), abs(size_cv2 / exact.size_cv2 - 1))
    return error if math.isfinite(log_mean_size + size_cv2) else math.inf


def baseline():
    from benchmarks.half_plane import solve_half_plane

    exact = tw.solve(MODEL, speed=6, order=2, rtol=1e-9, min_unknowns=40_000)
    wave, ours = fastest(lambda: tw.solve(MODEL, speed=6, order=2, rtol=1e-8), 7)
    (*numbers, unknowns), theirs = fastest(lambda: solve_half_plane(6), 2)
    print("v = 6, order 2        unknowns   seconds  true error")
    print(f"  the paper's scheme  {unknowns:8,}  {theirs:8.3f}  {error_of(*numbers, exact):10.1e}")
    error = error_of(wave.log_mean_size, wave.size_cv2, exact)
    print(f"  rtol 1e-8           {wave.unknowns:8,}  {ours:8.3f}  {error:10.1e}")
    print(f"  {theirs / ours:.1f} times as fast (target: 10, with at most 20,000 unknowns)")


def uniform():
    exact = tw.solve(MODEL, speed=20, order=2, rtol=1e-9)
    wave = tw.solve(MODEL, speed=20, order=2, rtol=1e-2, degree=12)
    goal, breaks = error_of(wave.log_mean_size, wave.size_cv2, exact), wave._steady.moments.breaks
    print("v = 20, degree 12     unknowns  true error")
    print(f"  adaptive            {wave.unknowns:8,}  {goal:10.1e}")
    share = 1.0
    for factor in (1.5, 2.25, 3.4, 5):
        mesh = np.linspace(breaks[0], breaks[-1], math.ceil(factor * len(breaks)))
        try:
            even = tw.solve(MODEL, speed=20, order=2, rtol=1e-2, degree=12, mesh=mesh)
        except tw.ConvergenceError:
            print(f"  uniform, {len(mesh) - 1} intervals: no solution")
            continue
        error = error_of(even.log_mean_size, even.size_cv2, exact)
        print(f"  uniform             {even.unknowns:8,}  {error:10.1e}")
        if error <= goal:
            break
        share = wave.unknowns / even.unknowns
    print(f"  at equal error, adaptive needs less than {share:.3f} of the unknowns (target: 0.2)")


PARTS = {"baseline": baseline, "uniform": uniform}


def main(names=PARTS):
    for name, part in PARTS.items():
        if name in names:
            part()


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
