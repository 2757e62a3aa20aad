import textwrap
from typing import NamedTuple

import pytest

from evgym_experiments.cli import main


class Finished(NamedTuple):
    code: int
    out: str
    err: str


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
