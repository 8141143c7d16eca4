"""Order 2 with jumps: against release 0.1.0, and the memory of a rank against the estimate."""

from benchmarks.baseline import release_environment
from benchmarks.resolution import costs, measure
from benchmarks.timing import verdict

AGAINST_RELEASE = {
    "a lattice with four effects": {
        "kernel": ("Tabulated", [1, 0.8, -0.6, 0.2], [0.1, 0.2, 0.5, 0.1]),
        "speed": 1.5,
    },
    "a slow ratchet": {"kernel": ("Staircase", 2, -1), "speed": -0.01},
    "three effects on no lattice": {
        "kernel": ("Tabulated", [1, 0.618, -0.414], [0.1, 0.2, 0.5]),
        "speed": 1.5,
    },
}
# A density of effects keeps the most matrices.
LARGE = {"kernel": ("Exponential", 0.1, 1), "speed": 5, "order": 2, "min_unknowns": 400_000}


def main():
    with release_environment() as environment:
        for name, case in AGAINST_RELEASE.items():
            print(name)
            before = costs("0.1.0", 1, case | {"order": 2}, environment=environment)
            gain, saving, _ = before / costs("now", 1, case | {"order": 2})
            print(f"  {gain:.2f} times as fast, in {1 / saving:.2f} of the memory")

    from tunedwaves.solvers.pair.limits import needed_bytes

    print("memory above idle, for an exponential kernel")
    runs = {ranks: measure(ranks, LARGE) for ranks in (1, 2, 4)}
    alone, estimate = runs[1].peak - runs[1].idle, needed_bytes(runs[1].unknowns[0], 1) / 1e9
    for ranks, run in runs.items():
        print(f"  {ranks} ranks: the largest has {(run.peak - run.idle).max() / alone[0]:.0%} of one alone")
    print(
        f"  one alone has {alone[0]:.2f} GB; the estimate is {estimate:.2f} ({verdict(alone[0] <= estimate)})"
    )
