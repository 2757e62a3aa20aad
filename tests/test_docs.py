"""The manual's Python runs, its commands parse and its links lead somewhere."""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import evgym
from evgym_experiments.cli import _app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python")], ids=lambda x: x.name)
def test_the_python_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_use_real_options_and_links_lead_somewhere(page):
    commands = typer.main.get_command(_app()).commands
    for line in "".join(blocks(page, "bash")).replace("\\\n", " ").splitlines():
        if line.startswith("evgym "):
            _, name, *words = shlex.split(line, comments=True)
            known = {flag for option in commands[name].params for flag in option.opts}
            assert {x.split("=")[0] for x in words if x.startswith("--")} <= known | {"--help"}, (
                line
            )
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_names_that_examples_import_are_public():
    pytest.importorskip("stable_baselines3")
    listed = re.findall(r"^::: (.*)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    code = "".join(x for page in PAGES for x in blocks(page, "py(?:thon)?"))
    for module, names in re.findall(r"^from (evgym\S*) import (.*)", code, re.M):
        for name in names.split(", "):
            assert name in importlib.import_module(module).__all__, name
            assert module in listed or f"{module}.{name}" in listed, name


def test_the_readme_lists_every_page_and_the_citation_has_the_version():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert f"\nversion: {evgym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.slow
def test_the_tutorial_runs_to_its_verdict(tmp_path):
    pytest.importorskip("stable_baselines3")
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    notebook.cells.append(
        nbformat.v4.new_code_cell("print(*map(result.verdicts.get, ['queue', 'flat']))")
    )
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert notebook.cells[-1].outputs[0].text == "kept broken\n"
