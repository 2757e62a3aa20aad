import textwrap
from typing import NamedTuple

import pytest

from evgym_experiments.cli import main


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture
def command(capsys):
    """Run `evgym ...` in this process, from a line of words and any further arguments."""

    def run(line, *arguments):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *map(str, arguments)])
        return Finished(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    """Write a file in the working folder, from indented text."""

    def write_file(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
        return path

    return write_file


@pytest.fixture
def no_charts(monkeypatch):
    """Skip the drawing, which takes most of a small run's time and has tests of its own."""
    monkeypatch.setattr("evgym_experiments.report.page.comparison_page", lambda _: "")
    monkeypatch.setattr("evgym_experiments.report.picture.summary_picture", lambda _: b"")
