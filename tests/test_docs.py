"""Every Python and shell example in the README and docs runs, and so does every notebook."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from conftest import ROOT

import llbayes as lb

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.pages
@pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") or blocks(page, "sh")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    """Blocks marked `console` set up or measure the project itself, and are left to `.ci/run` and the Makefile."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for code in blocks(page, "sh"):
        done = subprocess.run(["sh", "-ec", code], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.pages
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code"), (
        "commit it with its outputs"
    )
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    members = [name for kind in (lb.Fit, lb.Comparison, lb.LifeData) for name in vars(kind) if not name.startswith("_")]
    assert [name for name in (*lb.__all__, *lb.plots.__all__, *lb.bayes.__all__, *members) if name not in page] == []
