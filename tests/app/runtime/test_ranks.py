"""Ranks that work alone, that disagree, or that an unusual launcher started."""

import json
import os
import subprocess
import sys

import pytest
from ranks import MPIEXEC, answers_on_ranks, run

import tunedwaves as tw
from tunedwaves._runtime import ranks

START = """
from mpi4py import MPI
import numpy as np
import tunedwaves as tw
model, rank = tw.Model(kernel=tw.Diffusion(1)), MPI.COMM_WORLD.rank
"""
COMMAND = [sys.executable, "-m", "tunedwaves"]
SIMULATE = ["simulate", "--kernel", "diffusion:D=1", "--speed", "2", "--replicates", "4", "--duration", "1"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("ranks") / "wave.nc"
    tw.solve(tw.Model(kernel=tw.Diffusion(1)), speed=3, order=2, rtol=1e-3).save(path)
    return path


@pytest.mark.parametrize(
    "alone", ["tw.solve(model, speed=3, order=2, rtol=1e-3, comm=MPI.COMM_SELF)", "tw.load(saved)"]
)
def test_one_rank_may_work_alone_before_all_solve_together(alone, saved):
    script = f"""
saved = {str(saved)!r}
answer = [{alone}.size_cv2] if rank == 1 else []
MPI.COMM_WORLD.barrier()
answer.append(tw.solve(model, speed=3, order=2, rtol=1e-3).size_cv2)
"""
    first, second = answers_on_ranks(2, START + script, timeout=120)
    assert first + second == pytest.approx([tw.load(saved).size_cv2] * 3, rel=1e-8)


def test_ranks_end_together_though_one_alone_found_a_spectrum_after_the_script_started_petsc():
    script = """
from petsc4py import PETSc
answer = len(tw.spectrum(model, speed=3, count=2, rtol=1e-3, comm=MPI.COMM_SELF).times) if rank else 0
"""
    assert answers_on_ranks(2, START + script, timeout=120) == [0, 2]


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
def test_ranks_share_a_fresh_seed_that_repeats_the_run(tmp_path):
    options = {"speed": 2, "replicates": 2, "duration": 1, "burn_in": 0}
    script = f"""
runs = [tw.simulate(model, seed=None, **{options}) for _ in range(2)]
answer = [[run.seed, run.mean_size] for run in runs]
"""
    mine, theirs = answers_on_ranks(2, START + script, timeout=120)
    (seed, size), (other_seed, _) = mine
    assert mine == theirs and seed != other_seed
    model = tw.Model(kernel=tw.Diffusion(1))
    assert tw.simulate(model, seed=seed, **options).mean_size == pytest.approx(size, rel=1e-12)
    with pytest.raises(tw.InputError, match="could never resume"):
        tw.simulate(model, seed=None, checkpoint=tmp_path / "run.npz", **options)


def test_ranks_that_differ_in_any_entry_are_refused_by_every_verb():
    script = """
effects = np.linspace(0.002, 0.014, 2001)
effects[1000] *= 1 + 1e-15 * rank
table = tw.Model(kernel=tw.Tabulated(effects, np.full(2001, 1e-7)))
# The same support and total rate.
density = tw.Model(kernel=tw.Density(lambda y: 1 + rank * y, (0, 0.01), rate=1e-4))
calls = [
    lambda: tw.solve(model, speed=2 + rank),
    lambda: tw.solve(table, speed=1e-4),
    lambda: tw.solve(density, speed=1e-4),
    lambda: tw.solve(tw.Model(growth=tw.GrowthFunction(lambda x: x + rank), kernel=model.kernel), speed=2),
    lambda: tw.simulate(tw.Model(kernel=tw.Modulated(model.kernel, lambda x: 2 + rank)), speed=2),
    lambda: tw.spectrum(table, speed=1e-4),
    lambda: tw.sweep(table, speed=[1e-4]),
    lambda: tw.transient(model, speed=2, control=([0, 1], [0, rank / 9]), times=[0, 1]),
    lambda: tw.simulate(table, speed=1e-4),
    lambda: tw.simulate(model, fixed_size=100 + rank),
    lambda: tw.fixation(model, speed=2, runs=1 + rank),
    lambda: tw.predict(table, fixed_size=1e6),
    lambda: tw.genealogies(table, fixed_size=1e6),
]
answer = []
for call in calls:
    try:
        answer.append(repr(call()))
    except tw.InputError as error:
        answer.append("comm=MPI.COMM_SELF" in str(error))
"""
    assert answers_on_ranks(2, START + script, timeout=120) == [[True] * 13] * 2


def test_show_plot_and_a_sweep_of_one_point_speak_once_on_two_ranks(saved, tmp_path):
    script = f"""
import contextlib, io
from tunedwaves._cli.main import main
commands = [
    ["show", {str(saved)!r}, "--export", "wave.bp"],
    ["plot", {str(saved)!r}, "--out", "wave.png"],
    "sweep --kernel diffusion:D=1 --speed 3 --count 1 --rtol 1e-3 --out sweep.nc".split(),
]
answer = []
for command in commands:
    with contextlib.redirect_stdout(io.StringIO()) as text:
        answer.append([main(command), bool(text.getvalue())])
"""
    assert answers_on_ranks(2, script, cwd=tmp_path, timeout=120) == [[[0, True]] * 3, [[0, False]] * 3]
    assert {path.name for path in tmp_path.iterdir()} >= {"wave.bp", "wave.png", "sweep.nc"}


@pytest.mark.parametrize(
    ("variables", "first"),
    [
        ({"PMI_ID": "1"}, False),
        ({"SLURM_PROCID": "3"}, False),
        ({"SLURM_PROCID": "0"}, True),
        ({"PALS_RANKID": "2"}, False),
        ({"SLURM_PROCID": "0", "PMI_RANK": "1"}, False),
        ({"SLURM_PROCID": "1", "OMPI_COMM_WORLD_RANK": "0"}, True),
    ],
)
def test_a_launcher_is_known_by_its_variables(monkeypatch, variables, first):
    monkeypatch.setattr(ranks, "running_world", lambda: None)
    monkeypatch.setattr(os, "environ", {})
    assert not ranks.launched() and ranks.is_first()
    os.environ.update(variables)
    assert ranks.launched() and ranks.is_first() == first


def test_ranks_that_know_only_their_pmi_id_share_a_simulation():
    if "HYDRA" not in subprocess.run([MPIEXEC, "--version"], capture_output=True, text=True).stdout:
        pytest.skip("-pmi-port is an option of MPICH's launcher")
    done = run(1, MPIEXEC, "-pmi-port", "-n", "2", *COMMAND, *SIMULATE, "--json", timeout=120)
    assert json.loads(done.stdout)["ranks"] == 2


def test_a_task_that_mpi_does_not_connect_is_told_so_and_speaks_for_itself():
    task = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "4"}
    done = run(1, *COMMAND, *SIMULATE, "--seed", "many", env=task)
    assert done.returncode == 2 and "each of the 4 processes" in done.stderr and "'many'" in done.stderr
