"""What goes wrong on clusters: failures on one rank, Ctrl-C, leaks, and PETSc's options."""

import ctypes
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl
from ranks import MPIEXEC, answers_on_ranks, run

import tunedwaves as tw
from tunedwaves._runtime.stack import load_stack, solving

MODEL = tw.Model(kernel=tw.Diffusion(1))
START = "from mpi4py import MPI\nimport tunedwaves as tw\nmodel = tw.Model(kernel=tw.Diffusion(1))\n"
SOLVE = ["solve", "--kernel", "diffusion:D=1", "--speed", "3", "--order", "2", "--rtol", "1e-4"]
COMMAND = f"import sys\nfrom tunedwaves._cli.main import main\nsys.exit(main({SOLVE}))\n"


def failing_in(function, rank, error="RuntimeError"):
    """Code that makes one rank raise on entering the package's function of this name."""
    return f"""
import sys
def fail(frame, event, _):
    if frame.f_code.co_name == {function!r} and frame.f_globals["__name__"].startswith("tunedwaves"):
        raise {error}("planted " + "fault")
if MPI.COMM_WORLD.rank == {rank}:
    sys.settrace(fail)
"""


@pytest.mark.parametrize(
    ("function", "rank"), [("parse_kernels", 1), ("residual", 0), ("on_cells", 1), ("as_text", 0)]
)
def test_a_failure_on_one_rank_ends_the_command_on_all(function, rank):
    done = run(2, sys.executable, "-c", START + failing_in(function, rank) + COMMAND, timeout=60)
    assert done.returncode == 1 and done.stderr.count("planted fault") == 1


def test_a_failure_on_one_rank_ends_a_script_on_all():
    script = START + failing_in("on_cells", 1, "MemoryError") + "tw.solve(model, speed=3, order=2)"
    done = run(2, sys.executable, "-c", script, timeout=60)
    assert done.returncode == 1 and done.stderr.count("planted fault") == 1


def test_a_failure_on_all_ranks_is_told_once():
    done = run(3, sys.executable, "-m", "tunedwaves", *SOLVE, "--offspring-variance", "-1", timeout=60)
    assert done.returncode == 2
    assert done.stderr == "tunedwaves: error: offspring_variance must be greater than 0, not -1\n"


@pytest.mark.parametrize("launcher", [[], [MPIEXEC, "-n", "2"]], ids=["alone", "two ranks"])
def test_ctrl_c_ends_every_rank_with_one_message(launcher):
    endless = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
solve = tw.solve
def again_and_again(*arguments, **options):
    while solve(*arguments, **options):
        print("solving", flush=True)
tw.solve = again_and_again
"""
    command = [*launcher, sys.executable, "-c", START + endless + COMMAND]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "solving" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode != 0 and errors.count("interrupted") == 1 and "Traceback" not in errors


@pytest.mark.parametrize("before", ["", "from petsc4py import PETSc"], ids=["alone", "beside PETSc"])
def test_a_job_outlives_its_terminal_under_nohup_and_any_harmless_signal(before):
    script = f"""
import signal
{before}
signal.signal(signal.SIGUSR1, lambda *_: print("warned"))
tw.solve(model, speed=2)
for name in ("HUP", "URG", "WINCH", "CHLD", "CONT", "PIPE", "USR1"):
    signal.raise_signal(getattr(signal, "SIG" + name))
print("alive")
"""
    assert run(1, "nohup", sys.executable, "-c", START + script).stdout == "warned\nalive\n"


@pytest.mark.skipif(not hasattr(ctypes.CDLL(None), "mallinfo2"), reason="needs glibc's count of memory")
def test_solves_leak_neither_communicators_nor_memory():
    # Exact counts show in a few solves what would otherwise take thousands.
    script = """
import contextlib, ctypes, gc

class Heap(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_size_t * 10)]

def bytes_in_use():
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = Heap
    counts = mallinfo().counts
    return counts[4] + counts[7]

def communicators_left():
    taken = []
    with contextlib.suppress(MPI.Exception):
        while len(taken) < 20_000:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)

def work(speed):
    tw.solve(model, speed=speed, order=2, rtol=1e-2)
    tw.spectrum(model, speed=speed, count=1, rtol=1e-2)
    gc.collect()
    return communicators_left(), bytes_in_use()

answer = [work(3 + 1e-3 * step) for step in range(16)][9:]
"""
    for counts in answers_on_ranks(2, START + script):
        communicators, memory = np.diff(counts, axis=0).T
        assert not communicators.any() and np.median(memory) < 2000


def test_more_ranks_than_cells_give_the_same_answer():
    # Two intervals, and four triangles.
    script = """
options = {"speed": 1, "mesh": [-7, 1.5, 8], "degree": 10, "rtol": 0.1}
alone, shared = (tw.solve(model, order=2, comm=comm, **options) for comm in (MPI.COMM_SELF, None))
answer = [shared.log_mean_size / alone.log_mean_size, shared.size_cv2 / alone.size_cv2]
"""
    assert np.allclose(answers_on_ranks(5, START + script, timeout=120), 1, rtol=1e-8, atol=0)


@pytest.mark.parametrize(
    "number",
    [
        "tw.solve(jumps, speed=1.5, order=2, **options).size_cv2",
        "tw.spectrum(jumps, speed=1.5, count=2, **options).times[-1]",
        "tw.transient(model, speed=2, control=abs, times=[0, 0.2], **options).log_mean_size[-1]",
    ],
    ids=["jumps", "spectrum", "transient"],
)
def test_every_solver_copes_with_a_rank_that_has_no_cells(number):
    script = f"""
from tunedwaves.meshes import interval
interval.first_cells = lambda count, ranks: count * (interval.np.arange(ranks + 1) == ranks)
jumps = tw.Model(kernel=tw.Staircase(1, 0.5))
answer = [{number} for options in (dict(rtol=1e-3), dict(rtol=1e-3, comm=MPI.COMM_SELF))]
"""
    for shared, alone in answers_on_ranks(2, START + script, timeout=120):
        assert shared == pytest.approx(alone, rel=1e-8)


def command_with(options, *arguments):
    return run(1, sys.executable, "-m", "tunedwaves", *arguments, env={"PETSC_OPTIONS": options})


def test_an_option_reaches_only_the_solver_of_its_prefix_and_the_rest_are_reported():
    done = command_with("-moment_ksp_converged_reason -ksp_type absent -fixation_snes_monitr", *SOLVE)
    assert done.returncode == 0
    assert {line.split()[1] for line in done.stdout.splitlines() if " solve " in line} == {"moment_"}
    [warning] = [line for line in done.stderr.splitlines() if line.startswith("tunedwaves: warning")]
    assert "-ksp_type" in warning and "monitr" in warning and "converged_reason" not in warning


@pytest.fixture
def set_options():
    with solving():
        from petsc4py import PETSc

    database = PETSc.Options()
    before = set(database.getAll())
    yield database.insertString
    for name in set(database.getAll()) - before:
        database.delValue(name)


def crippled(prefix):
    return f"-{prefix}ksp_type richardson -{prefix}pc_type none -{prefix}ksp_max_it 1"


def steady():
    tw.solve(MODEL, speed=3, order=2)


def with_jumps():
    tw.solve(tw.Model(kernel=tw.Diffusion(1) + tw.Staircase(0.3, 2)), speed=1.5, order=2, rtol=1e-2)


def modes():
    tw.spectrum(MODEL, speed=3)


def in_time():
    tw.transient(MODEL, speed=2, control=abs, times=[0, 0.2], rtol=1e-3)


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        (steady, "-fixation_snes_max_it 1"),
        (steady, crippled("fixation_")),
        (with_jumps, crippled("density_")),
        (steady, crippled("moment_")),
        (steady, "-moment_ksp_type absent"),
        (steady, "-ridge_ksp_max_it 1"),
        (with_jumps, "-pair_ksp_max_it 1"),
        (modes, "-spectrum_eps_max_it 1 -spectrum_eps_tol 1e-300"),
        (modes, crippled("mode_")),
        (in_time, crippled("backward_")),
        (in_time, crippled("forward_")),
    ],
)
def test_a_solver_that_stops_early_is_not_taken_for_converged(set_options, verb, options):
    set_options(options)
    with pytest.raises(tw.ConvergenceError):
        verb()


def test_another_newton_method_finds_the_same_wave(set_options):
    usual = tw.solve(MODEL, speed=8)
    set_options("-fixation_snes_type newtontr")
    assert tw.solve(MODEL, speed=8).log_mean_size == pytest.approx(usual.log_mean_size, abs=1e-8)


def test_the_steps_in_time_can_be_monitored(set_options, tmp_path):
    set_options(f"-forward_ts_monitor ascii:{tmp_path / 'steps'}")
    in_time()
    assert "TS dt" in (tmp_path / "steps").read_text()


@pytest.mark.parametrize(
    ("variable", "expected"),
    [("", 1), ("MKL_NUM_THREADS", 1), ("OPENBLAS_NUM_THREADS", 2), ("OMP_NUM_THREADS", 2)],
)
def test_openblas_has_one_thread_in_a_solve_unless_it_is_told_otherwise(monkeypatch, variable, expected):
    def threads():
        return {pool["num_threads"] for pool in pools.select(internal_api="openblas").info()}

    load_stack()
    pools = threadpoolctl.ThreadpoolController()
    if not threads():
        pytest.skip("this stack has another BLAS")
    for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(name)
    if variable:
        monkeypatch.setenv(variable, "2")
    with threadpoolctl.threadpool_limits(2):
        with solving() as outer:
            with solving(outer):
                assert threads() == {expected}
            assert threads() == {expected}
        assert threads() == {2}


def test_comm_must_be_a_communicator():
    with pytest.raises(tw.InputError, match="comm must be an mpi4py communicator"):
        tw.solve(MODEL, speed=3, comm=np.int64(2))


@pytest.mark.parametrize(
    ("request_", "remedy"),
    [
        (lambda: tw.solve(MODEL, speed=3, min_unknowns=10**9), "max_unknowns"),
        (lambda: tw.solve(MODEL, speed=3, order=2, min_unknowns=10**12), "GB are free"),
        (lambda: tw.solve(MODEL, speed=3, order=2, max_unknowns=10), "max_unknowns"),
        (lambda: tw.solve(MODEL, speed=1e9), "the speeds that can be solved"),
        (lambda: tw.solve(MODEL, speed=3, order=4), "spectrum and simulate take any order"),
        (lambda: tw.spectrum(MODEL, speed=3, count=10**6), "max_unknowns"),
        (lambda: tw.sweep(MODEL, speed=range(1, 1001), vary={"D": range(1, 1001)}), "max_points"),
        (lambda: tw.simulate(MODEL, speed=3, duration=1e12), "max_updates"),
    ],
)
def test_a_request_past_a_limit_is_refused_with_its_remedy(request_, remedy):
    with pytest.raises(tw.InputError, match=remedy):
        request_()
