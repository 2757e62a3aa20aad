"""Training improves a policy, leaves usable files, and gives the same result however it is run."""

import io
import json
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym import InputError, seeds
from evgym_agents.learned.weights import Weights
from evgym_experiments import compare
from evgym_experiments.training import train
from evgym_experiments.training.checkpoint import Checkpoint
from evgym_experiments.training.settings import Settings

pytest.importorskip("stable_baselines3")

FORMATS = Path(__file__).parents[1] / "formats"
TINY = {"copies": 8, "width": 8, "batch_size": 96, "validation_episodes": 2, "checkpoints": 3}
WORLD = "--scenario street --days 1 --households 6 --set slot_minutes=60"
TUNING = " ".join(f"--tune {key}={value}" for key, value in TINY.items())
RUN = f"train {WORLD} {TUNING} --tune survey_days=2 --steps 576"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def arrays(folder):
    return Weights.load(Path(folder, "policy.npz")).arrays


def scores(record):
    return [point["validation_return"] for point in record["curve"]]


@pytest.mark.slow
def test_a_short_training_beats_its_start_and_the_best_flat_price():
    world = evgym.load_scenario("street", pricing="household", days=2)
    quick = {"copies": 64, "batch_size": 512, "validation_episodes": 8, "survey_days": 14}
    train(world, out="start", steps=1, learning_rate=1e-9, **quick)
    train(world, out="trained", steps=90_000, checkpoints=3, **quick)
    agents = {"start": "start/policy.npz", "trained": "trained/policy.npz", "flat": "best-flat"}
    results = compare(world, agents, episodes=24, jobs=1)
    assert results.difference("trained", "start").low > 0
    assert results.difference("trained", "flat").low > 0


@pytest.mark.parametrize(
    ("algo", "policy"),
    [("ppo", "pooled"), ("ppo", "mlp"), ("sac", "pooled"), ("td3", "pooled"), ("td3", "mlp")],
)
def test_each_algorithm_trains_and_both_its_files_play_alike(command, algo, policy):
    code, out, _ = command(RUN, "--algo", algo, "--policy", policy, "--out", "run", "--json")
    (record,) = json.loads(out)["runs"]
    assert code == 0 and record["finished"] and record["settings"]["algo"] == algo
    assert record["curve"][-1]["train/n_updates"] > 0 and Path("run/curve.png").stat().st_size > 0
    files = ["run/policy.npz", "run/model.zip"]
    exported, saved = compare("run/scenario.toml", files, episodes=2, jobs=1).agents.values()
    np.testing.assert_allclose(exported.episodes["return"], saved.episodes["return"], atol=1e-4)
    first = seeds.validation()
    kept = compare("run/scenario.toml", files[:1], episodes=2, seed=first, jobs=1).agents[files[0]]
    assert kept.metrics["return"].mean == pytest.approx(max(scores(record)), abs=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_same_policy(command):
    line = f"{RUN} --tune checkpoints=12 --tune steps=2304"
    whole = json.loads(command(line, "--out", "whole", "--json").out)["runs"][0]
    program = [sys.executable, "-m", "evgym_experiments", *line.split(), "--out", "killed"]
    with subprocess.Popen(program, stderr=subprocess.DEVNULL) as child:
        while not Path("killed/record.json").exists() and child.poll() is None:
            time.sleep(0.005)
        child.send_signal(signal.SIGKILL)
    assert not json.loads(Path("killed/record.json").read_text())["finished"]
    assert "--resume" in command(line, "--out", "killed").err
    resumed = json.loads(command(line, "--out", "killed", "--resume", "--json").out)["runs"][0]
    assert scores(resumed) == scores(whole)
    np.testing.assert_equal(arrays("killed"), arrays("whole"))


def test_an_off_policy_run_goes_on_with_a_larger_budget(command):
    first = json.loads(command(RUN, "--algo", "sac", "--json").out)["runs"][0]
    more = json.loads(command(RUN, "--algo", "sac", "--steps", 768, "--resume", "--json").out)
    assert more["runs"][0]["folder"] == first["folder"] and more["runs"][0]["steps"] == 768
    assert scores(more["runs"][0])[:3] == scores(first)


@pytest.mark.slow
def test_seeds_on_dask_equal_seeds_in_one_process(command):
    distributed = pytest.importorskip("distributed")
    assert command(RUN, "--seeds", 2, "--jobs", 1, "--out", "here").code == 0
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, processes=False, **local) as cluster:
        address = cluster.scheduler_address
        assert command(RUN, "--seeds", 2, "--scheduler", address, "--out", "there").code == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 6
    for seed in ("seed-0", "seed-1"):
        np.testing.assert_equal(arrays(f"there/{seed}"), arrays(f"here/{seed}"))
    first, second = (arrays(f"here/seed-{seed}")["action.weight"] for seed in (0, 1))
    assert not np.array_equal(first, second)


def test_training_meets_no_world_that_validates_or_scores(command, monkeypatch):
    used, reset = [], evgym.EVPricingVectorEnv.reset

    def spy(self, *, seed=None, options=None):
        used.extend(np.atleast_1d(seed).tolist())
        return reset(self, seed=seed, options=options)

    monkeypatch.setattr(evgym.EVPricingVectorEnv, "reset", spy)
    command(RUN, "--seed", 3)
    own = [seed for seed in used if seeds.training(3) <= seed < seeds.training(4)]
    assert own and seeds.validation() in used
    assert all(seeds.EVALUATION_LIMIT <= seed < seeds.warm_up() for seed in set(used) - set(own))


def test_tensorboard_gets_the_learning_curve(command):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    record = json.loads(command(RUN, "--tensorboard", "--out", "run", "--json").out)["runs"][0]
    logged = events.EventAccumulator("run/tensorboard").Reload().Scalars("validation/return")
    assert sorted(x.value for x in logged) == pytest.approx(sorted(scores(record)))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--algo dqn", "algo"),
        ("--steps 0", "steps"),
        ("--tune gama=0.9", "no training setting gama"),
        ("--tune gamma", "key=value"),
        ("--tune learning_rate=nan", "learning_rate"),
        ("--tune copies=10 --tune copies_per_world=4", "multiple"),
        ("--tune survey_days=7", "survey_days"),
        ("--algo sac --policy pooled --pricing zone", "one price"),
        ("--seed -1", "seed"),
        ("--jobs 0", "jobs"),
    ],
)
def test_a_bad_request_names_its_cause(command, flags, cause):
    code, _, err = command(f"train {flags}")
    assert code == 2 and cause in err


def test_without_the_extra_it_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setattr("evgym_experiments.training.runs.find_spec", lambda _: None)
    code, _, err = command("train")
    assert code == 2 and "[rl]" in err and not list(Path().iterdir())


def test_no_file_is_overwritten_and_runs_never_mix(command, write):
    for name, count in (("a/model.zip", 1), ("b/curve.png", 2)):
        write(name, "mine")
        assert command(RUN, "--out", name[0], "--seeds", count, "--resume").code == 2
        assert Path(name).read_text() == "mine"
    command(RUN, "--out", "run")
    code, _, err = command(RUN, "--out", "run", "--resume", "--tune", "gamma=0.5")
    assert code == 2 and "gamma" in err
    Path("run/checkpoint.bin").write_text("damaged")
    assert "damaged" in command(RUN, "--out", "run", "--resume").err


def test_the_first_format_opens_and_a_newer_one_is_refused(command):
    folder = Path(shutil.copytree(FORMATS / "training-v1", "old"))
    record = json.loads((folder / "record.json").read_text())
    world = evgym.load_scenario(folder / "scenario.toml")
    fresh = Checkpoint(world, Settings(**record["settings"]), record["seed"])
    run = fresh.resumed_from(folder / "checkpoint.bin")
    assert run.finished and run.curve == record["curve"]
    assert Weights.load(io.BytesIO(run.parts["policy"])).header.training["algo"] == "ppo"
    assert set(record) <= set(json.loads(command(RUN, "--json").out)["runs"][0])
    with zipfile.ZipFile("newer.bin", "w") as archive:
        archive.writestr("state.json", '{"format_version": 2}')
    with pytest.raises(InputError, match="newer evgym"):
        fresh.resumed_from(Path("newer.bin"))


@pytest.mark.parametrize(
    ("run", "pickled"),
    [(RUN, "env"), (RUN, "worlds"), (f"train {WORLD} {TUNING} --steps 576 --safe", "worlds")],
)
def test_a_run_of_an_earlier_release_goes_on_without_its_pickled_env(command, run, pickled):
    command(run, "--out", "run")
    with zipfile.ZipFile("run/checkpoint.bin") as archive:
        parts = {x: archive.read(x) for x in archive.namelist() if x not in ("worlds", "release")}
    with zipfile.ZipFile("run/checkpoint.bin", "w") as archive:
        for name, part in (parts | {pickled: b"classes that are gone"}).items():
            archive.writestr(name, part)
    out = command(run, "--out", "run", "--steps", 768, "--resume", "--json").out
    assert json.loads(out)["runs"][0]["steps"] == 768
