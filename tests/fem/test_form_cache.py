"""Compiling forms survives kills, races and a useless home folder."""

import os
import signal
import subprocess
import sys
import time

import pytest
from ranks import run

SCRIPT = """
from tunedwaves._runtime.stack import solving
with solving() as comm:
    import basix.ufl, dolfinx, ufl
    from tunedwaves.fem.compiler import CompiledForm
    domain = ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)))
    form = CompiledForm(ufl.SpatialCoordinate(domain)[0] * ufl.dx, {})
    print(dolfinx.fem.assemble_scalar(form.bind(dolfinx.mesh.create_interval(comm, 1, [0, 2]), [], {})))
"""


@pytest.fixture
def environment(tmp_path, monkeypatch):
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    return {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}


def start(environment):
    command = [sys.executable, "-c", SCRIPT]
    return subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, start_new_session=True
    )


def assert_integrates(process):
    assert float(process.communicate(timeout=200)[0]) == pytest.approx(2)


def test_a_killed_compilation_blocks_nothing(environment, tmp_path):
    stalled = tmp_path / "stalled-cc"
    stalled.write_text(f"#!/bin/sh\ntouch {tmp_path}/compiling\nsleep 200\n")
    stalled.chmod(0o755)
    first = start(environment | {"CC": str(stalled)})
    try:
        while not (tmp_path / "compiling").exists():
            assert first.poll() is None
            time.sleep(0.05)
    finally:
        os.killpg(first.pid, signal.SIGKILL)
        first.communicate()
    assert list(tmp_path.rglob("libffcx*.c")), "this is the file that FFCx takes for a lock"
    assert_integrates(start(environment))


def test_first_runs_can_start_together_and_a_damaged_cache_is_rebuilt(environment, tmp_path):
    for process in [start(environment), start(environment)]:
        assert_integrates(process)
    [library] = tmp_path.rglob("*.so")
    assert_integrates(start(environment | {"CC": "false"}))
    library.write_bytes(b"")
    assert_integrates(start(environment))
    next(tmp_path.rglob("*.cached")).unlink()
    assert_integrates(start(environment))


# Not even root can make a folder in either.
@pytest.mark.parametrize("home", ["/proc/absent", os.devnull])
def test_without_a_home_the_cache_is_a_private_temporary_folder(environment, tmp_path, home):
    assert_integrates(start(environment | {"HOME": home}))
    assert list(tmp_path.glob("tunedwaves-*/*/*.so"))


def test_a_temporary_folder_that_others_can_write_to_is_not_used(environment, tmp_path):
    shared = tmp_path / f"tunedwaves-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    # A user without HOME and without an entry in /etc/passwd, as in many containers.
    nameless = "import os, pwd; del os.environ['HOME']; pwd.getpwuid = {}.__getitem__\n"
    environment["XDG_CACHE_HOME"] = os.devnull
    done = run(1, sys.executable, "-c", nameless + SCRIPT, env=environment)
    assert float(done.stdout) == pytest.approx(2)
    assert not list(shared.iterdir())


def test_a_missing_compiler_is_named(environment):
    done = run(1, sys.executable, "-c", SCRIPT, env=environment | {"CC": "absent-cc"})
    assert "install a C compiler" in done.stderr.splitlines()[-1]


@pytest.mark.skipif(not os.path.exists(f"{sys.base_prefix}/conda-meta"), reason="this is not conda's Python")
def test_conda_finds_its_own_compiler_without_activation(environment, tmp_path):
    assert_integrates(start(environment | {"PATH": str(tmp_path)}))
