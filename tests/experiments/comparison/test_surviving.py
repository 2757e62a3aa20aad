"""A run survives its agents, and never mixes their old results with new ones."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from evgym.core.kernel_cache import announce_compilation
from evgym_experiments import compare
from evgym_experiments.comparison import run
from evgym_experiments.play.workers import WorkerLostError, Workers

pytestmark = pytest.mark.usefixtures("no_charts")

LINE = "compare --scenario deadline --set slot_minutes=120 --episodes 3 --json"
BAD = """
    import ctypes, os, pathlib, re, signal, time

    class Fine:
        def reset(self, seed=None):
            self.seed = seed

        def act(self, observation):
            if self.seed in (1, 2) and not pathlib.Path("calm").exists():
                self.misbehave()
            return [0.0]

        def misbehave(self):
            pass

    class Exits(Fine):
        def misbehave(self):
            os._exit(7)

    class Crashes(Fine):
        def misbehave(self):
            ctypes.string_at(0)

    class Hangs(Fine):
        def misbehave(self):
            re.match("(a*)*b", "a" * 99)  # it holds the GIL

    class Slow(Fine):
        def misbehave(self):
            time.sleep(0.25 * (self.seed == 1))

    class NeverStarts(Fine):
        def __init__(self):
            os._exit(0)
"""


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_agent_that_kills_its_process_is_named(command, write, jobs):
    write("bad.py", BAD)
    code, out, _ = command(LINE, "--jobs", jobs, "--agents", "bad.py:Exits,flat,bad.py:Fine")
    result = json.loads(out)
    assert code == 0 and list(result["agents"]) == ["flat", "bad.py:Fine"]
    assert result["failed"] == {"bad.py:Exits": "seed 1: its process died with exit code 7"}


def test_a_hang_is_named_with_its_line_and_a_slow_agent_is_not(command, write):
    write("bad.py", BAD)
    agents = "bad.py:Hangs,bad.py:Slow,bad.py:NeverStarts"
    result = json.loads(command(LINE, "--jobs", 1, "--time-limit", 2, "--agents", agents).out)
    assert list(result["agents"]) == ["bad.py:Slow"]
    assert result["failed"] == {
        "bad.py:Hangs": "seed 1: it gave no answer within the time limit of 2 s (bad.py, line 26)",
        "bad.py:NeverStarts": "its process died with exit code 0",
    }


@pytest.mark.skipif(os.name != "posix", reason="Windows turns the crash into an exception")
def test_check_survives_a_crash(command, write):
    write("bad.py", BAD)
    calm = write("calm", "")
    pin = "check --pin pins.json --scenario deadline --jobs 1 --agents bad.py:Crashes,flat"
    assert command(pin).code == 0
    calm.unlink()
    code, out, _ = command("check pins.json --jobs 1 --json")
    (drift,) = json.loads(out)["drifts"]
    assert code == 1 and drift["agent"] == "bad.py:Crashes"
    assert drift["problem"] == "seed 1: its process died with SIGSEGV (bad.py, line 22)"


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_worker_that_is_killed_from_outside_is_replaced(tmp_path):
    def work(number):
        if number == 2:
            os._exit(3)
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), 9)
        return number

    with Workers(2) as workers:
        assert list(workers.map(work, [1])) == [1]
        with pytest.raises(WorkerLostError, match="exit code 3"):
            list(workers.map(work, [2]))


def test_compilation_is_announced_once_for_all_workers(caplog, capfd):
    def compile_something(_):
        announce_compilation.cache_clear()
        announce_compilation()

    announce_compilation.cache_clear()
    with Workers(2) as workers:
        list(workers.map(compile_something, range(3)))
    assert caplog.text.count("Compiling") == 1 and capfd.readouterr().err.count("Compiling") <= 1


READS = """
    import pathlib

    AT_IMPORT = float(pathlib.Path("weights").read_text())

    class AtImport:
        def act(self, observation):
            return [AT_IMPORT]

    class AtStart:
        def __init__(self):
            self.action = float(pathlib.Path("weights").read_text())

        def act(self, observation):
            return [self.action]
"""


@pytest.mark.parametrize("name", ["AtImport", "AtStart"])
def test_changed_weights_never_get_old_results(command, write, name):
    write("mine.py", READS)
    write("weights", "0.1")
    line = f"{LINE} --jobs 1 --out run --agents flat,mine.py:{name}"
    first = command(line)
    assert command(line)[:2] == first[:2] and first.code == 0
    before = Path("run/results.json").read_bytes()
    write("weights", "0.2")
    code, out, err = command(line)
    assert (code, out) == (2, "") and f"mine.py:{name} that do not come again: at seed 2" in err
    assert Path("run/results.json").read_bytes() == before


def test_an_edited_module_is_not_remembered_by_a_worker(write, monkeypatch, tmp_path):
    class Imports:
        def act(self, observation):
            import my_knobs

            return [my_knobs.ACTION]

    monkeypatch.syspath_prepend(tmp_path)
    for action in (0.5, -0.25):
        write("my_knobs.py", f"ACTION = {action}")
        result = compare("deadline", [Imports], episodes=1, jobs=1)
        assert result.agents["Imports"].metrics["mean_price"].mean == 1 + action


LOUD = """
    import ctypes, os
    import evgym
    from scipy.optimize import linprog

    class Solver:
        def reset(self):
            linprog([1], bounds=(0, 1), options={"disp": True})

        def act(self, observation):
            return [0.0]

    class Town(evgym.CustomBehaviour):
        def decide(self, cars, price):
            os.write(1, b"raw")
            if os.name == "posix":
                ctypes.CDLL(None).printf(b"buffered")
            return price < 1
"""


def test_what_native_code_prints_stays_out_of_the_json(write):
    write("loud.py", LOUD + "\n    print('imported')")
    flags = f"{LINE} --jobs 1 --agents loud.py:Solver,flat --behaviour loud.py:Town"
    program = "import evgym_experiments.report.exports as x; x.write_comparison = lambda *_: None; "
    program += "from evgym_experiments.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", program, *flags.split()], capture_output=True)
    assert len(json.loads(done.stdout)["agents"]) == 2
    assert all(text in done.stderr for text in (b"HiGHS", b"raw", b"imported"))


def test_a_long_run_starts_with_an_estimate(command, write, monkeypatch):
    def stop(task):
        raise KeyboardInterrupt

    slow = "import time\nclass Slow:\n    def act(self, x):\n        time.sleep(0.02)\n"
    write("slow.py", f"{slow}        return [0]")
    monkeypatch.setattr(run, "play", stop)
    line = "compare --jobs 1 --time-limit 0 --agents slow.py:Slow,flat --episodes"
    code, _, err = command(line, 100_000)
    days = int(err.partition("Estimated time: about ")[2].partition(" days")[0])
    assert code == 130 and "% of it for slow.py:Slow" in err
    assert days >= 100_000 * 1008 * 0.02 // 86_400
    assert "Estimated" not in command("compare --jobs 1 --agents flat").err


@pytest.mark.parametrize("limit", ["-1", "nan"])
def test_a_time_limit_must_be_seconds(command, limit):
    code, _, err = command(f"{LINE} --time-limit {limit}")
    assert code == 2 and "time_limit" in err
