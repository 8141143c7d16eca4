"""Each way of installing gives a package that works away from the checkout."""

import json
import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from ranks import run

import tunedwaves as tw

ROOT = Path(__file__).parents[1]
SOLVE = ["solve", "--kernel", "diffusion:D=1", "--speed", "3", "--order", "2", "--rtol", "1e-4", "--json"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile", "--no-cache-dir"]


def succeed(*command, **options):
    done = run(1, *command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    generated = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "out")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=generated)


def wheel(source):
    succeed(sys.executable, "-m", "build", "--no-isolation", "--wheel", source)
    return next(source.glob("dist/*.whl"))


def sdist(source):
    succeed(sys.executable, "-m", "build", "--no-isolation", "--sdist", source)
    return next(source.glob("dist/*.tar.gz"))


def repository(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "--message", "Test"]):
        succeed("git", *settings, *command, cwd=source)
    return f"git+{source.as_uri()}"


def new_environment(folder):
    """It borrows the libraries of this one, but not its tunedwaves: .pth files are not read in turn."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    for library in Path(sys.prefix, "lib").glob("*mpi*"):
        (folder / "lib" / library.name).symlink_to(library)
    return packages


@pytest.mark.parametrize("package", [wheel, sdist, repository])
def test_an_installed_copy_solves_at_order_2(package, source, tmp_path):
    packages, programs = new_environment(tmp_path / "env"), tmp_path / "env" / "bin"
    succeed(programs / "python", "-m", "pip", "install", "--ignore-installed", *OFFLINE, package(source))
    shutil.rmtree(source)
    installed = {path.name for path in packages.iterdir()}
    assert installed == {"borrowed.pth", "tunedwaves", f"tunedwaves-{tw.__version__}.dist-info"}
    assert (packages / "tunedwaves" / "py.typed").exists()
    where = succeed(programs / "python", "-c", "import tunedwaves; print(tunedwaves.__file__)", cwd=tmp_path)
    assert where.startswith(str(packages))
    answer = json.loads(succeed(programs / "tunedwaves", *SOLVE, cwd=tmp_path))
    wave = tw.solve(tw.Model(kernel=tw.Diffusion(1)), speed=3, order=2, rtol=1e-4)
    assert answer["size_cv2"] == pytest.approx(wave.size_cv2)


@pytest.mark.parametrize("absent", ["mpi4py", "dolfinx"])
def test_without_the_binary_stack_the_first_use_says_how_to_get_it(absent):
    script = (
        f"import sys; sys.modules[{absent!r}] = None; from tunedwaves._cli.main import main; sys.exit(main())"
    )
    done = run(1, sys.executable, "-c", script, *SOLVE)
    [line] = done.stderr.splitlines()
    assert done.returncode == 1 and "conda install -c conda-forge fenics-dolfinx" in line


def test_a_release_of_dolfinx_that_was_not_reviewed_is_refused():
    script = "import dolfinx; dolfinx.__version__ = '0.12.0'; from tunedwaves._cli.main import main; main()"
    [line] = run(1, sys.executable, "-c", script, *SOLVE).stderr.splitlines()
    assert "needs DOLFINx 0.11" in line and "0.12.0" in line


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize(
    ("setting", "advice"),
    [("PYTHON=false", "Python 3.12 or later is needed"), ("CC=absent-cc", "install gcc")],
)
def test_make_says_which_tool_is_missing(source, setting, advice):
    shutil.copytree(ROOT / ".ci", source / ".ci")
    done = run(1, "make", "--silent", "demo", "STACK=wheel", setting, cwd=source, env={"MAKEFLAGS": ""})
    assert done.returncode != 0 and advice in done.stderr.splitlines()[0]
