"""One seed gives one result: on any number of ranks, and after a kill."""

import signal
import sys

import pytest
import ranks

import tunedwaves as tw

pytestmark = pytest.mark.filterwarnings("ignore:The burn-in")

MODEL = tw.Model(kernel=tw.Diffusion(1))
OPTIONS = {"speed": 3, "replicates": 200, "burn_in": 1, "duration": 9, "fractions": 0.5, "seed": 5}
PREAMBLE = f"import tunedwaves as tw; model, options = tw.Model(kernel=tw.Diffusion(1)), {OPTIONS}\n"


@pytest.fixture(scope="module")
def unbroken():
    return tw.simulate(MODEL, **OPTIONS)


def test_a_killed_run_resumes_on_other_ranks_with_the_same_result(unbroken, tmp_path):
    path = str(tmp_path / "state.npz")
    call = f"run = tw.simulate(model, **options, checkpoint={path!r}, checkpoint_seconds=0)\n"
    die_after_saving = (
        "import os; from tunedwaves._results.saved.checkpoint import Checkpoint; write = Checkpoint.write\n"
        "def die(self, state):\n"
        "    write(self, state), print(state[0], flush=True), os.kill(os.getpid(), 9)\n"
        "Checkpoint.write = die\n"
    )
    killed = ranks.run(1, sys.executable, "-c", PREAMBLE + die_after_saving + call)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert 0 < int(killed.stdout) * unbroken.time_step < 9
    report = "answer = [run.mean_size, run.errors['size_cv2'], run.moment.tolist(), run.shares.tolist()]"
    expected = [
        unbroken.mean_size,
        unbroken.errors["size_cv2"],
        unbroken.moment.tolist(),
        unbroken.shares.tolist(),
    ]
    assert ranks.answers_on_ranks(2, PREAMBLE + call + report) == [expected] * 2


def test_ranks_without_work_agree_too():
    calls = (
        "tw.simulate(model, fixed_size=50, replicates=32, duration=2, burn_in=1).speed",
        "tw.fixation(model, speed=3, starts=2, runs=8, time_step=0.1).mean_time",
    )
    serial = [
        tw.simulate(MODEL, fixed_size=50, replicates=32, duration=2, burn_in=1).speed,
        tw.fixation(MODEL, speed=3, starts=2, runs=8, time_step=0.1).mean_time,
    ]
    assert ranks.answers_on_ranks(3, f"{PREAMBLE}answer = [{', '.join(calls)}]") == [serial] * 3


def test_a_checkpoint_of_anything_else_is_refused_and_kept(tmp_path):
    path = tmp_path / "state.npz"
    options = {"fixed_size": 50, "replicates": 32, "duration": 1, "burn_in": 0, "checkpoint": path}
    first = tw.simulate(MODEL, **options)
    saved = path.read_bytes()
    with pytest.raises(tw.InputError, match="another model"):
        tw.simulate(tw.Model(kernel=tw.Diffusion(1 + 1e-12)), **options)
    for change in {"seed": 1}, {"fixed_size": 51}, {"duration": 2}:
        with pytest.raises(tw.InputError, match="another set of options"):
            tw.simulate(MODEL, **(options | change))
    assert path.read_bytes() == saved
    assert tw.simulate(MODEL, **options).speed == first.speed
    assert tw.simulate(MODEL, **(options | {"seed": 1, "checkpoint": None})).speed != first.speed

    middle = len(saved) // 2
    for damaged in (
        saved[:middle],
        saved[:middle] + bytes([saved[middle] ^ 1]) + saved[middle + 1 :],
        b"notes",
    ):
        path.write_bytes(damaged)
        with pytest.raises(tw.InputError, match="damaged"):
            tw.simulate(MODEL, **options)
    with pytest.raises(tw.InputError, match="cannot write"):
        tw.simulate(MODEL, **(options | {"checkpoint": tmp_path / "missing" / "state.npz"}))
