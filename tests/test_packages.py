"""Imports point one way, stay light, and offer what they promise."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGES = ["evgym", "evgym_agents", "evgym_experiments"]


def loaded_by(program):
    listing = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {program}"
    done = subprocess.run([sys.executable, "-c", listing], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("package", PACKAGES[:2])
def test_no_package_imports_a_later_one(package):
    later = set(PACKAGES[PACKAGES.index(package) + 1 :])
    for path in Path(importlib.import_module(package).__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                assert not later & {name.partition(".")[0] for name in names}, path


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_is_there_and_documented(package):
    module = importlib.import_module(package)
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_a_first_step_loads_nothing_heavy():
    program = "import gymnasium as gym; env = gym.make('evgym:EVPricing-v0'); env.reset(); "
    assert not {"torch", "pandas", "matplotlib"} & loaded_by(program + "env.step([0])")


def test_the_commands_help_loads_no_numerics():
    program = "from evgym_experiments.cli import main; main(['--help'])"
    assert not {"numpy", "numba", "gymnasium", "pydantic"} & loaded_by(program)
