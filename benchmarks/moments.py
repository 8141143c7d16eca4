"""The moments under diffusion: against the paper's scheme, against uniform meshes, at scale, and at order 3.

`python -m benchmarks.moments PART ...` runs some of: baseline, uniform, scaling, triple.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import tunedwaves as tw
from benchmarks.timing import peak_bytes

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


def measure_here(options):
    """Print the time and the peak memory of one solve on these ranks, after a small one to warm up."""
    from mpi4py import MPI

    comm, order = MPI.COMM_WORLD, options["order"]
    tw.solve(MODEL, speed=3, order=order, rtol=1e-2, mesh=[-4, 2, 5, 8], degree={2: 12, 3: 8}[order])
    comm.barrier()
    wave, seconds = fastest(lambda: tw.solve(MODEL, **options), 1)
    peak = comm.allreduce(peak_bytes() / 1e9, MPI.MAX)
    if comm.rank == 0:
        print(json.dumps([wave.unknowns, seconds, peak]))


def measure(ranks, **options):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    script = f"from benchmarks.moments import measure_here; measure_here({options!r})"
    command = [mpiexec, "-n", str(ranks), sys.executable, "-W", "ignore", "-c", script]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, text=True, check=True
    )
    unknowns, seconds, peak = json.loads(done.stdout.splitlines()[-1])
    print(f"  {ranks:5}  {unknowns:10,}  {seconds:7.2f}  {peak:9.2f}", flush=True)
    return np.array([seconds, peak])


def scaling():
    print("v = 6, order 2\n  ranks    unknowns  seconds  GB a rank")
    case = {"speed": 6, "order": 2, "rtol": 1e-8}
    small = measure(1, **case, min_unknowns=100_000)
    one, two = (measure(ranks, **case, min_unknowns=1_000_000) for ranks in (1, 2))
    print(
        "  ten times the unknowns: {:.1f} times the time, {:.1f} the memory (targets: 20, 13)".format(
            *one / small
        )
    )
    print(
        f"  two ranks: {one[0] / two[0]:.2f} times as fast, {two[1] / one[1]:.0%} of the memory "
        "(targets: 1.5, 65%)"
    )


def triple():
    print("v = 3, order 3, rtol 1e-4\n  ranks    unknowns  seconds  GB a rank")
    one, two = (measure(ranks, speed=3, order=3, rtol=1e-4) for ranks in (1, 2))
    pair = fastest(lambda: tw.solve(MODEL, speed=3, order=2, rtol=1e-8), 5)[1]
    print(
        f"  {one[0] / pair:.0f} times order 2 at rtol 1e-8, which takes {pair:.3f} s (targets: 200, in 4 GB)"
    )
    print(f"  two ranks: {one[0] / two[0]:.2f} times as fast (target: 1.5)")


# The parts that start ranks come first, since a process in which MPI runs may not launch mpiexec.
PARTS = {"scaling": scaling, "triple": triple, "baseline": baseline, "uniform": uniform}


def main(names=PARTS):
    for name, part in PARTS.items():
        if name in names:
            part()


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
