"""The memory that is free, as Slurm, containers and ulimit restrict it."""

import sys

import pytest
from ranks import run

from tunedwaves.solvers.limits import node_memory

GB = 10**9
UNLIMITED = 9223372036854771712
V1 = "40 36 0:36 {} /sys/fs/cgroup/memory rw,relatime shared:9 - cgroup cgroup rw,memory"
V2 = "46 36 0:42 {} /sys/fs/cgroup rw - cgroup2 cgroup2 rw"
MACHINES = {
    "no cgroups": ("", "", {}, 8 * 1.024 * GB),
    "Slurm, version 2": (
        "0::/slurm/job_7/step_0/task_1",
        V2.format("/"),
        {
            "slurm/job_7/step_0/task_1/memory.max": "max",
            "slurm/job_7/step_0/memory.max": 5 * GB,
            "slurm/job_7/memory.max": 3 * GB,
            "slurm/job_7/memory.stat": f"anon {GB}\nfile {2 * GB}",
            "slurm/job_8/memory.max": GB // 2,
        },
        2 * GB,
    ),
    "Slurm, version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7\n0::/",
        V1.format("/"),
        {
            "memory/slurm/uid_1/job_7/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/uid_1/memory.limit_in_bytes": 4 * GB,
            "memory/slurm/uid_1/memory.stat": f"rss 0\ntotal_rss {GB}",
            "memory/other/memory.limit_in_bytes": GB,
        },
        3 * GB,
    ),
    "container, version 2": ("0::/", V2.format("/"), {"memory.max": GB}, GB),
    "job in a container, version 1": (
        "4:memory:/docker/abc/job",
        V1.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": 2 * GB, "memory/job/memory.limit_in_bytes": GB},
        GB,
    ),
    "container in a hidden branch": ("0::/", V2.format("/../.."), {"memory.max": GB}, GB),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_least_of_the_node_the_cgroup_and_its_parents_counts(machine, tmp_path):
    cgroup, mounts, limits, free = MACHINES[machine]
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    files |= {"proc/self/cgroup": cgroup, "proc/self/mountinfo": mounts}
    files["proc/meminfo"] = "MemTotal: 9000000 kB\nMemAvailable:   8000000 kB"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n" * bool(text))
    assert min(node_memory(tmp_path)).free == pytest.approx(free)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce ulimit -v")
def test_a_solve_that_ulimit_would_kill_is_refused():
    solve = "solve --kernel diffusion:D=1 --speed 3 --order 2 --min-unknowns 12000000"
    done = run(1, "sh", "-c", f'ulimit -v 3000000 && exec "$0" -m tunedwaves {solve}', sys.executable)
    assert done.returncode == 2 and "`ulimit -v`" in done.stderr
