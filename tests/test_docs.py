"""The manual's Python examples and the notebooks run, and its links lead somewhere."""

import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from ranks import run

from tunedwaves._cli.main import build_parser, subcommands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name(path):
    return f"{path.parent.name}/{path.name}"


def script_of(page):
    """The page's examples in order, each on the lines that it has in the page."""
    text, script = page.read_text(encoding="utf-8"), ""
    for block in PYTHON_BLOCK.finditer(text):
        script += "\n" * (text.count("\n", 0, block.start(1)) - script.count("\n")) + block[1]
    return script


@pytest.mark.parametrize("page", list(filter(script_of, PAGES)), ids=name)
def test_the_examples_of_a_page_run(page, tmp_path):
    done = run(1, sys.executable, "-c", script_of(page), cwd=tmp_path, env={"MPLBACKEND": "agg"})
    assert done.returncode == 0, done.stderr


def test_the_readmes_example_prints_the_numbers_in_its_comments(capsys):
    script, names = script_of(ROOT / "README.md"), {}
    exec(script, names)
    speed, error, diversity = re.search(r"# (\S+) ± (\S+).*# (\S+) per site", script, re.DOTALL).groups()
    printed = [float(line) for line in capsys.readouterr().out.split()]
    assert f"{printed[0]:.2e}" == f"{float(speed):.2e}"
    assert f"{names['population'].errors['speed']:.0e}" == f"{float(error):.0e}"
    assert f"{printed[1]:.1e}" == f"{float(diversity):.1e}"


def test_the_manual_names_every_command_with_an_example_that_parses():
    page = (ROOT / "docs" / "reference" / "command-line.md").read_text(encoding="utf-8")
    examples = [shlex.split(line) for line in re.findall(r"^tunedwaves (.*)", page, re.MULTILINE)]
    for example in examples:
        build_parser().parse_args(example)
    assert {example[0] for example in examples} == set(subcommands())


def test_the_reference_is_what_the_docstrings_give():
    reference = runpy.run_path(str(ROOT / "docs" / "reference.py"))
    assert reference["PAGE"].read_text(encoding="utf-8") == reference["page"](), "run docs/reference.py"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_of_a_page_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)[^)\s]*\)", prose)
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_source_files_that_the_manual_names_exist():
    named = {name for page in PAGES for name in re.findall(r"`([\w/]+/\w+\.py)`", page.read_text("utf-8"))}
    assert not [name for name in named if not any((top / name).exists() for top in (ROOT, ROOT / "tests"))]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=name)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    # A kernel of the user's own could belong to another environment.
    kernel = tmp_path / "jupyter" / "kernels" / "tested"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(
        json.dumps({"argv": command, "display_name": "", "language": "python"})
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, kernel_name="tested", timeout=600).execute(cwd=tmp_path)
    assert any(cell.get("outputs") for cell in notebook.cells)
