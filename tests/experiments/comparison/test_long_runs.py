"""Results do not depend on the number of jobs, a stop or a cluster, and are never mixed."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from evgym import InputError
from evgym_experiments import compare, load_results, sweep
from evgym_experiments.play.store import EpisodeStore, check_folder
from evgym_experiments.results.records import METRICS
from evgym_experiments.results.scores import AgentResult

pytestmark = pytest.mark.usefixtures("no_charts")

FORMATS = Path(__file__).parents[2] / "formats"
AGENTS = "mine.py:Mine,crf,best-flat"
RUN = f"compare --scenario deadline --agents {AGENTS} --episodes 8"

# It notes each episode. On seed 5 it hangs, dies or kills a process, if a file beside it says so.
MINE = """
    import os, pathlib, time
    import numpy as np

    HERE = pathlib.Path(__file__).parent

    class Mine:
        def reset(self, seed=None):
            with (HERE / "played").open("a") as played:
                print(seed, file=played)
            if seed == 5 and (HERE / "hang").exists():
                (HERE / "hang").rename(HERE / "hanging")
                time.sleep(120)
            if seed == 5 and (HERE / "kill").exists():
                (HERE / "kill").rename(HERE / "killed")
                os.kill(int((HERE / "killed").read_text() or os.getppid()), 9)
                time.sleep(120)
            if seed == 5 and (HERE / "die").exists():
                os._exit(9)

        def act(self, observation):
            return np.random.uniform(-1, 1, 1)
"""


@pytest.fixture
def expected(write):
    """The results of an undisturbed run in one process."""
    write("mine.py", MINE)
    results = compare("deadline", AGENTS, episodes=8, jobs=1).to_dict()["agents"]
    Path("played").unlink()
    return results


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextlib.contextmanager
def process(*arguments, **options):
    child = subprocess.Popen([sys.executable, *arguments], text=True, **options)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_two_jobs_equal_one(expected):
    assert compare("deadline", AGENTS, episodes=8, jobs=2).to_dict()["agents"] == expected


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "jobs"), [("SIGKILL", 2), ("SIGINT", 1)])
def test_a_stopped_run_goes_on(expected, command, write, stop, jobs):
    write("hang", "")
    program = "import signal; signal.signal(2, signal.default_int_handler); "
    program += "from evgym_experiments.cli import main; main()"
    arguments = f"{RUN} --jobs {jobs} --out run".split()
    with process("-c", program, *arguments, stderr=subprocess.PIPE) as child:
        wait_for(Path("hanging").exists)
        assert "Another run is using" in command(f"{RUN} --jobs 1 --out run").err
        child.send_signal(getattr(signal, stop))
        # The pipe closes only when the workers have gone too.
        errors = child.communicate(timeout=60)[1]
    if stop == "SIGINT":
        assert child.returncode == 130 and "goes on" in errors and "Traceback" not in errors
    Path("played").unlink()
    _, out, err = command(f"{RUN} --jobs 1 --out run --json")
    assert json.loads(out)["agents"] == expected and "Going on from" in err
    replayed = Path("played").read_text().split()
    assert "5" in replayed and "0" not in replayed


@pytest.mark.slow
def test_dask_survives_its_workers_and_agents_and_explains_a_lost_scheduler(
    expected, command, write, tmp_path
):
    pytest.importorskip("distributed")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    elsewhere = tmp_path / "cluster"
    elsewhere.mkdir()
    card, options = elsewhere / "scheduler.json", {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    with contextlib.ExitStack() as running:
        scheduler = ["-m", "dask", "scheduler", *local, "--port", "0", "--scheduler-file", card]
        boss = running.enter_context(process(*scheduler, **options))
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        worker = ["-m", "dask", "worker", address, *local, "--nthreads", "2", "--no-nanny"]
        workers = [running.enter_context(process(*worker, **options)) for _ in range(2)]
        line = f"{RUN} --json --scheduler {address}"

        write("kill", "")  # the Dask worker that runs the agent
        assert json.loads(command(line).out)["agents"] == expected
        assert {worker.poll() for worker in workers} == {-9, None}

        write("die", "")
        result = json.loads(command(line).out)
        assert list(result["agents"]) == ["crf", "best-flat"]
        assert result["failed"] == {"mine.py:Mine": "seed 5: its process died with exit code 9"}

        write("kill", str(boss.pid))
        code, out, err = command(line)
        assert (code, out) == (1, "") and "Traceback" not in err
        assert f"scheduler at {address} was lost" in err and "goes on" in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--seed 1", "seed was 0 and is now 1"),
        ("--episodes 3", "episodes was 2 and is now 3"),
        ("--set limit_kw=9", "scenario.grid.limit_kw was 15.0 and is now 9.0"),
        ("--warm-up 1", "warm_up"),
        ("--agents flat", "agents.flat was added"),
        ("--sweep limit_kw=9,15", "sweep was added"),
        ("", "agents.mine.py:Mine has changed"),
    ],
)
def test_different_settings_never_touch_a_folder(command, write, flags, cause):
    write("mine.py", MINE)
    line = "compare --scenario deadline --agents mine.py:Mine --episodes 2 --jobs 1 --out run"
    assert command(line).code == 0
    before = contents("run")
    if not flags:
        write("mine.py", MINE.replace("-1, 1", "0, 1"))
    code, _, err = command(f"{line} {flags}")
    assert code == 2 and cause in err and contents("run") == before


def test_files_that_are_not_ours_are_kept(command, write):
    for name in ("a/report.html", "b/settings.json", "c"):
        write(name, "mine")
        assert command("compare --agents flat --jobs 1 --out", name[0]).code == 2
        assert Path(name).read_text() == "mine"


def test_a_finished_default_folder_is_not_used_again(command):
    line = "compare --scenario deadline --agents flat --episodes 1 --jobs 1 --json"
    first, second = (json.loads(command(line).out)["folder"] for _ in range(2))
    assert second == f"{first}-2"
    Path(second, "results.json").unlink()
    assert f"Going on from 1 episode in {second}" in command(line).err


def test_traces_can_be_added_and_a_damaged_store_is_explained(command):
    line = "compare --scenario deadline --agents flat --episodes 2 --jobs 1 --out run"
    command(line)
    command(line, "--traces")
    assert len(contents("run/traces")) == 2
    Path("run/progress.sqlite").write_text("damaged " * 100)
    code, _, err = command(line)
    assert code == 2 and "progress.sqlite" in err


def test_the_first_format_opens_and_a_newer_one_is_refused():
    folder = Path(shutil.copytree(FORMATS / "run-v1", "run"))
    stored = json.loads((folder / "settings.json").read_text())
    results = json.loads((folder / "results.json").read_text())
    today = compare("deadline", ["flat"], episodes=2, slot_minutes=360, households=2, jobs=1)
    with EpisodeStore(folder, stored["settings"]) as store:
        saved = AgentResult.gather(store.records("flat"), today.facts, reference=False)
    assert saved.episodes["profit"].tolist() == results["per_episode"]["flat"]["profit"]
    assert set(results) - {"per_episode", "series"} <= set(today.to_dict())
    opened = load_results(folder)
    unmeasured = dict.fromkeys(METRICS, dict.fromkeys(("mean", "low", "high")))
    assert opened.to_dict()["agents"] == {"flat": unmeasured | results["agents"]["flat"]}
    assert "flat" in repr(opened)
    assert opened.versions == results["versions"]
    (folder / "results.json").write_text(json.dumps({**results, "format_version": 2}))
    with pytest.raises(InputError, match="newer evgym"):
        load_results(folder)
    (folder / "settings.json").write_text(json.dumps({**stored, "format_version": 2}))
    with pytest.raises(InputError, match="newer evgym"):
        check_folder(folder, stored["settings"])


def test_saved_results_open_whole():
    made = sweep("deadline", "limit_kw", [9, 15], "flat,tou", episodes=2, jobs=1, out="run")
    opened = load_results("run")
    assert opened.to_dict() == made.to_dict()
    before, after = (x.comparisons["9"] for x in (made, opened))
    assert after.to_frame().equals(before.to_frame()) and after.scenario == before.scenario
    for key, values in before.agents["tou"].series.items():
        assert after.agents["tou"].series[key].tolist() == values.tolist()
    with pytest.raises(InputError, match="when it has finished"):
        load_results("elsewhere")
