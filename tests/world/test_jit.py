"""The kernel cache is used when it is current, and never when it is stale or damaged."""

import importlib
import logging
import os
import subprocess
import sys

import pytest

import evgym
from evgym.core import kernel_cache

KERNEL = """
from evgym.core.jit import kernel
from evgym_helper import helper

@kernel
def run(x):
    return helper(x)
"""
HELPER = "from evgym.core.jit import inlined\n\n@inlined\ndef helper(x):\n    return x + {}\n"


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Import the kernel anew, as another process would. Calling it says whether it compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    caplog.set_level(logging.INFO, "evgym")
    (tmp_path / "evgym_kernel.py").write_text(KERNEL)
    (tmp_path / "evgym_helper.py").write_text(HELPER.format(1))

    def start():
        for name in ("evgym_kernel", "evgym_helper"):
            sys.modules.pop(name, None)
        module = importlib.import_module("evgym_kernel")

        def call():
            caplog.clear()
            kernel_cache.announce_compilation.cache_clear()
            return module.run(10), "Compiling" in caplog.text

        return call

    return start


def test_an_edit_to_what_a_kernel_calls_compiles_it_anew(start, tmp_path):
    assert [start()(), start()()] == [(11, True), (11, False)]
    (tmp_path / "evgym_helper.py").write_text(HELPER.format(2))
    assert start()() == (12, True)


@pytest.mark.parametrize(
    ("name", "text"),
    [("evgym_helper.py", HELPER.format(2)), ("evgym_kernel.py", KERNEL[:-1] + " + 1\n")],
)
def test_an_edit_between_import_and_first_call_is_not_taken_for_the_old(
    start, tmp_path, name, text
):
    notebook = start()
    (tmp_path / name).write_text(text)
    assert [notebook(), start()(), start()()] == [(11, True), (12, True), (12, False)]


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize(
    "damage",
    [lambda x: b"", lambda x: x[: len(x) // 2], lambda x: x[:-400] + bytes(200) + x[-200:]],
)
def test_a_damaged_entry_is_compiled_again(start, tmp_path, suffix, damage):
    start()()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [start()(), start()()] == [(11, True), (11, False)]


PROFITS = """
import evgym, evgym_agents
for name in evgym.scenario_names():
    env = evgym.EVPricingEnv(name, days=2, slot_minutes=60)
    observation, profit = env.reset(seed=0)[0], 0
    agent = evgym_agents.make_agent("crf-plus" if name == "crf" else "flat", env)
    for _ in range(30):
        observation, _, _, _, info = env.step(agent.act(observation))
        profit += info["profit"]
    print(profit)
"""


def test_plain_python_gives_what_the_compiled_kernels_give(capsys):
    plain = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", PROFITS],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert plain.returncode == 0, plain.stderr
    exec(PROFITS, {})
    compiled = [float(line) for line in capsys.readouterr().out.split()]
    assert len(compiled) == len(evgym.scenario_names())
    assert [float(line) for line in plain.stdout.split()] == pytest.approx(compiled, rel=1e-4)


def test_a_plain_program_is_told_once_of_compilation_and_not_when_warm(tmp_path):
    (tmp_path / "evgym_kernel.py").write_text(KERNEL)
    (tmp_path / "evgym_helper.py").write_text(HELPER.format(1))
    command = [sys.executable, "-c", "from evgym_kernel import run; run(1); run(1.0)"]
    cold, warm = (subprocess.run(command, cwd=tmp_path, capture_output=True) for _ in range(2))
    assert cold.stderr.startswith(b"Compiling") and cold.stderr.count(b"\n") == 1
    assert (cold.stdout, warm.stderr) == (b"", b"")
