"""Imports run one way, and importing the package loads nothing heavy."""

import ast
import graphlib
import re
import sys
import tomllib
from pathlib import Path

import pytest
from ranks import run

import tunedwaves as tw

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "models": {"models"},
    "meshes": {"models", "meshes"},
    "fem": {"models", "meshes", "fem"},
    "solvers": {"models", "meshes", "fem", "solvers"},
    "simulation": {"models", "simulation"},
}
STACK = {"basix", "dolfinx", "ffcx", "mpi4py", "petsc4py", "slepc4py", "ufl"}
SLOW = STACK | {"h5netcdf", "h5py", "matplotlib", "pandas", "scipy", "tqdm", "xarray"}


def imports_of(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path, [*node.module.split("."), alias.name]) for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(folder):
    allowed = [["tunedwaves", layer] for layer in MAY_IMPORT[folder]]
    wrong = [
        (path, name)
        for path, name in imports_of(folder)
        if name[0] == "tunedwaves" and name[:2] not in allowed
    ]
    assert not wrong


@pytest.mark.parametrize("folder", ["models", "simulation"])
def test_models_and_the_simulator_know_nothing_of_finite_elements(folder):
    assert not {name[0] for _, name in imports_of(folder)} & (STACK - {"mpi4py"})


def test_the_folders_of_the_app_import_one_way():
    folders = [path.name for path in (ROOT / "app").glob("_[a-z]*") if path.is_dir()]
    used = {each: {name[1] for _, name in imports_of(f"app/{each}") if name[1:]} - {each} for each in folders}
    shared = ["_runtime", "_results", "_files", "_cli"]
    for place, folder in enumerate(shared):
        assert used[folder] & set(folders) <= set(shared[:place]), folder
    graphlib.TopologicalSorter(used).prepare()


def test_one_file_holds_the_private_calls_of_dolfinx():
    private = re.compile(r"\._cpp_object|dolfinx\.cpp|\b(dolfinx|basix|ffcx|ufl)(\.\w+)*\._[A-Za-z]")
    paths = (path for folder in ("app", *MAY_IMPORT) for path in (ROOT / folder).rglob("*.py"))
    users = [path.name for path in paths if private.search(path.read_text(encoding="utf-8"))]
    assert users == ["dolfinx_internals.py"]


def test_the_declared_dependencies_are_those_imported_and_both_stacks_pin_them():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]} - {"dolfinx-solver-real"}
    imported = {name[0] for folder in ("app", *MAY_IMPORT) for _, name in imports_of(folder)}
    foreign = imported - sys.stdlib_module_names - STACK - {"tunedwaves"}
    assert declared == {name.replace("_", "-") for name in foreign}
    for_pip = set(re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    for_conda = set(re.findall(r"- (?:python-)?([\w-]+?)(?:-base)?=", (ROOT / "environment.yml").read_text()))
    assert declared | set(project["optional-dependencies"]["dev"]) <= for_pip & for_conda


def test_the_import_and_the_help_load_nothing_heavy():
    script = "import sys; from tunedwaves._cli.main import build_parser; build_parser(); print(*sys.modules)"
    done = run(1, sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr
    assert not SLOW & set(done.stdout.split())


def test_no_module_imports_itself_through_others():
    """Imports inside functions, and those for type checking, count too."""
    modules = {
        path: ("tunedwaves", *path.relative_to(ROOT).with_suffix("").parts[folder == "app" :])
        for folder in ("app", *MAY_IMPORT)
        for path in (ROOT / folder).rglob("*.py")
    }
    known, graph = set(modules.values()), graphlib.TopologicalSorter()
    for folder in ("app", *MAY_IMPORT):
        for path, name in imports_of(folder):
            graph.add(modules[path], *known & {tuple(name), tuple(name[:-1])})
    assert len(list(graph.static_order())) > 100


def test_the_public_names_are_those_listed():
    assert {name for name in vars(tw) if not name.startswith("_")} - set(MAY_IMPORT) <= set(tw.__all__)
    assert dir(tw) == tw.__all__
    assert [getattr(tw, name).__name__ for name in tw.__all__] == tw.__all__


def test_the_version_is_the_same_everywhere():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == tw.__version__
    assert f"\nversion: {tw.__version__}\n" in (ROOT / "CITATION.cff").read_text()
