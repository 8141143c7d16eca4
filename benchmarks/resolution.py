"""Large solves under diffusion: against release 0.2.0, on more ranks, with more unknowns, and in counts.

`python -m benchmarks.resolution PART ...` runs some of: release, ranks, growth, counts, triple.
`growth` needs 5 GB.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.baseline import release_environment
from benchmarks.timing import peak_bytes, verdict

MILLION = {"speed": 10, "order": 2, "min_unknowns": 1_000_000}
# With more ranks than cores, one that waits must give up its core.
YIELDING = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
COUNTED = ("flops", "numMessages", "messageLength")


def measure_here(options, repeats, counting):
    """Print what a solve costs on each of these ranks, after a small one that compiles the forms."""
    from mpi4py import MPI

    import tunedwaves as tw

    comm, order, model = MPI.COMM_WORLD, options["order"], tw.Model(kernel=tw.Diffusion(D=1))
    tw.solve(model, speed=3, order=order, rtol=1e-2, mesh=[-4, 2, 5, 8], degree={2: 12, 3: 8}[order])
    from petsc4py import PETSc

    if "kernel" in options:
        name, *parameters = options.pop("kernel")
        model = tw.Model(kernel=getattr(tw, name)(*parameters))

    if counting:
        PETSc.Log.begin()
    whole, idle, peak, times = PETSc.Log.Event("whole"), peak_bytes(), 0, []
    for _ in range(repeats):
        comm.barrier()
        start = time.perf_counter()
        with whole:
            wave = tw.solve(model, **options)
        times.append(time.perf_counter() - start)
        peak = peak or peak_bytes()
    found = {"unknowns": wave.unknowns, "seconds": min(times), "peak": peak / 1e9, "idle": idle / 1e9}
    found |= {"log_size": wave.log_mean_size, "error": wave.errors["log_mean_size"]}
    if counting:
        found |= {name: whole.getPerfInfo()[name] for name in COUNTED}
        found["steps"] = PETSc.Log.Event("KSPGMRESOrthog").getPerfInfo()["count"]
    if ranks := comm.gather(found):
        print(json.dumps({name: [each[name] for each in ranks] for name in found}))


def measure(ranks, options, repeats=1, counting=False, environment=os.environ):
    """Each figure, as an array over the ranks."""
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    script = f"from benchmarks.resolution import measure_here; measure_here({options}, {repeats}, {counting})"
    done = subprocess.run(
        [mpiexec, "-n", str(ranks), sys.executable, "-W", "ignore", "-c", script],
        cwd=Path(__file__).parents[1],
        env=dict(environment) | (YIELDING if ranks > os.cpu_count() else {}),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    found = json.loads(done.stdout.splitlines()[-1])
    return SimpleNamespace(**{name: np.array(values) for name, values in found.items()})


def costs(label, *arguments, **options):
    """The seconds, the largest peak of a rank, and the largest part of it that the solve added."""
    run = measure(*arguments, **options)
    seconds, peak, added = run.seconds.max(), run.peak.max(), (run.peak - run.idle).max()
    print(
        f"  {label:10} {run.unknowns[0]:10,} unknowns {seconds:7.2f} s {peak:6.2f} GB a rank "
        f"({added:.3f} above idle)  ln N = {run.log_size[0]:.10f} ± {run.error[0]:.0e}",
        flush=True,
    )
    return np.array([seconds, peak, added])


def release():
    print("Order 2 at v = 10, against release 0.2.0")
    with release_environment("0.2.0") as environment:
        before = costs("0.2.0", 1, MILLION, 3, environment=environment)
    gain, saving, _ = before / costs("now", 1, MILLION, 3)
    print(f"  {gain:.2f} times as fast (target 2: {verdict(gain >= 2)})")
    print(f"  {1 / saving:.2f} of the memory (target 2/3: {verdict(saving >= 1.5)})")


def triple():
    print("Order 3 at v = 6 and the default rtol")
    costs("now", 1, {"speed": 6, "order": 3})


def ranks():
    print("Order 2 at v = 10, on more ranks")
    one, two = (costs(f"{count} ranks", count, MILLION, 3) for count in (1, 2))
    gain = one[0] / two[0]
    print(f"  two ranks: {gain:.2f} times as fast (target 1.8: {verdict(gain >= 1.8)})")
    with ThreadPoolExecutor() as pool:
        apart = max(run.seconds[0] for run in pool.map(lambda _: measure(1, MILLION, 3), range(2)))
    print(f"  two separate solves at once get {2 * one[0] / apart:.2f} times as much done on this machine")
    for count, target in ((4, 0.33), (8, 0.19)):
        share = costs(f"{count} ranks", count, MILLION)[2] / one[2]
        print(f"  a rank adds {share:.1%} of what one adds (target {target:.0%}: {verdict(share <= target)})")


def growth():
    print("Order 2 at v = 10, with ten times the unknowns")
    smaller = None
    for unknowns, repeats in ((100_000, 3), (1_000_000, 2), (10_000_000, 1)):
        larger = costs("one rank", 1, MILLION | {"min_unknowns": unknowns}, repeats)
        if smaller is not None:
            longer, _, more = larger / smaller
            met = verdict(max(longer, more) <= 11)
            print(f"  {longer:.1f} times the time, {more:.1f} times the memory above idle (target 11: {met})")
        smaller = larger


def counts():
    print("Order 2 at v = 10: PETSc's log of the busiest rank")
    print("  ranks    unknowns  steps   Gflop  over the mean  messages     MB")
    cases = [(count, 1_000_000) for count in (1, 2, 4, 8, 16)] + [(16, 250_000), (16, 4_000_000)]
    for count, unknowns in cases:
        run = measure(count, MILLION | {"min_unknowns": unknowns}, counting=True)
        print(
            f"  {count:5} {run.unknowns[0]:11,} {run.steps[0]:6} {run.flops.max() / 1e9:7.3f} "
            f"{run.flops.max() / run.flops.mean():14.2f} {run.numMessages.max():9,.0f} "
            f"{run.messageLength.max() / 1e6:6.1f}",
            flush=True,
        )


PARTS = {part.__name__: part for part in (release, ranks, growth, counts, triple)}


def main(names=PARTS):
    for name in names:
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
