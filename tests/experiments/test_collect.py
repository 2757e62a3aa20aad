"""`evgym collect`: Minari opens the data, the data replays, and no run loses anything."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym import seeds
from evgym_agents import make_agent
from evgym_experiments import collect, compare
from evgym_experiments.collecting import run
from evgym_experiments.play.episode import run_episode

minari = pytest.importorskip("minari")

SAMPLE = Path(__file__).parents[1] / "formats" / "dataset-v1" / "data"
SMALL = {"days": 1, "households": 5, "episodes": 3, "reference_episodes": 2, "jobs": 1}


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    return tmp_path / "datasets"


def assert_replays(dataset):
    env = dataset.recover_environment()
    every = dataset.storage.get_episode_metadata(dataset.episode_indices)
    for episode, about in zip(dataset, every, strict=True):
        first = env.reset(seed=about["seed"])
        observations, rewards, *ends, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal(episode.rewards, rewards)
        np.testing.assert_array_equal(episode.observations, [first[0], *observations])
        np.testing.assert_array_equal([episode.terminations, episode.truncations], ends)
        assert episode.infos.keys() == first[1].keys()
        for key, values in episode.infos.items():
            np.testing.assert_array_equal(values, [info[key] for info in (first[1], *infos)])
        assert all(action in env.action_space for action in episode.actions)


class Overshoots:
    def act(self, observation):
        return np.random.default_rng(int(1e3 * abs(observation.sum()))).normal(size=1)


@pytest.mark.parametrize(
    ("scenario", "agents", "settings"),
    [
        ("street", "random,planner", {"pricing": "household", "limit_kw": 9}),
        ("suburb", "random", {"notice_hours": 2, "vary": {"memory_days": (3, 8)}}),
        ("crf", [Overshoots], {}),
        ("deadline", "random", {}),
    ],
)
def test_the_recovered_environment_replays_every_episode(scenario, agents, settings):
    found = collect(scenario, agents, time_limit=0, **SMALL, **settings)
    dataset = minari.load_dataset(found.dataset)
    assert (dataset.total_episodes, dataset.total_steps) == (found.episodes, found.steps)
    assert_replays(dataset)
    limit = dataset.recover_environment().spec.max_episode_steps  # d3rlpy needs one
    assert limit == len(dataset[0]) + (scenario == "deadline")


def test_a_data_set_of_the_first_format_replays():
    assert_replays(minari.MinariDataset(SAMPLE))


def test_a_data_set_without_a_time_limit_combines_with_a_new_one(datasets):
    shutil.copytree(SAMPLE, datasets / "old-v0" / "data")
    found = collect("crf", "random", **SMALL | {"households": 2})
    both = [minari.load_dataset("old-v0"), minari.load_dataset(found.dataset)]
    assert minari.combine_datasets(both, "both-v0").total_episodes == 4


def test_a_tariff_is_cloned_from_the_commands_data_set(command):
    line = "collect --scenario street --days 1 --agents tou,random --episodes 4 --jobs 1 --json"
    summary = json.loads(command(line, "--reference-episodes", 2).out)
    assert list(minari.list_local_datasets()) == [summary["dataset"]]
    dataset = minari.load_dataset(summary["dataset"])
    about = list(dataset.storage.get_episode_metadata(range(8)))
    assert [x["agent"] for x in about] == ["tou"] * 4 + ["random"] * 4
    assert len({x["seed"] for x in about}) == 8
    assert min(x["seed"] for x in about) >= seeds.EVALUATION_LIMIT

    env = dataset.recover_environment()
    clock = env.unwrapped.facts.layout.slices["time_of_day"]
    shown = list(dataset.iterate_episodes(range(4)))
    times = np.concatenate([episode.observations[:-1, clock] for episode in shown])
    actions = np.concatenate([episode.actions for episode in shown])

    class Clone:
        def act(self, observation):
            return actions[np.linalg.norm(times - observation[clock], axis=1).argmin()]

    cloned, true = (run_episode(env, x, seed=0).slots for x in (Clone(), make_agent("tou", env)))
    assert np.ptp(true["price"]) > 0
    np.testing.assert_array_equal(cloned["reward"], true["reward"])

    means = summary["agents"]["tou"]
    assert means["return"] == pytest.approx(np.mean([x.rewards.sum() for x in shown]))
    assert means["cost"] == pytest.approx(np.mean([x.infos["cost"].sum() for x in shown]))
    assert dataset.storage.metadata["scenario"] == evgym.load_scenario("street", days=1).to_toml()
    ends = compare("street", "random,hindsight", days=1, episodes=2, jobs=1).agents.values()
    returns = np.array([end.episodes["return"].mean() for end in ends])
    assert minari.get_normalized_score(dataset, returns) == pytest.approx([0, 1])


def contents(found):
    return [(x.actions.tolist(), x.rewards.tolist()) for x in minari.load_dataset(found.dataset)]


def test_a_stopped_run_goes_on_and_shows_nothing_until_it_is_whole(datasets, monkeypatch):
    whole = collect("street", "random", name="whole", **SMALL)
    played, play_steps, stored = [], run.play_steps, run._stored

    def stops_once(task):
        played.append(task.seeds.start - seeds.training(0))
        if played == [0, 1]:
            raise KeyboardInterrupt
        return play_steps(task)

    def stops_while_writing(*arguments):
        for number, episode in enumerate(stored(*arguments)):
            if number == 2 and list(datasets.glob(".*/draft")):
                raise KeyboardInterrupt
            yield episode

    monkeypatch.setattr(run, "most_episodes", lambda facts: 1)
    monkeypatch.setattr(run, "play_steps", stops_once)
    monkeypatch.setattr(run, "_stored", stops_while_writing)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            collect("street", "random", **SMALL)
        assert list(minari.list_local_datasets()) == ["whole-v0"]
    monkeypatch.setattr(run, "_stored", stored)
    assert contents(collect("street", "random", **SMALL)) == contents(whole)
    assert played == [0, 1, 1, 2]
    assert list(datasets.glob(".*")) == []


def test_no_data_set_is_replaced():
    first = collect("street", "random", **SMALL)
    file = first.path / "data" / "main_data.hdf5"
    saved = file.read_bytes()
    again = collect("street", "random", **SMALL)
    assert (again.dataset, again.agents, again.new) == (first.dataset, first.agents, False)
    other = collect("street", "random", seed=1, **SMALL)
    assert (first.dataset, other.dataset) == ("evgym/street/random-v0", "evgym/street/random-v1")
    assert contents(other) != contents(first)
    with pytest.raises(evgym.InputError, match="holds another data set"):
        collect("street", "tou", name=first.dataset, **SMALL)
    assert file.read_bytes() == saved
    file.write_bytes(saved[:999])
    assert collect("street", "random", **SMALL).dataset == "evgym/street/random-v2"


class Fails:
    def act(self, observation):
        return np.full(1, np.inf, np.float32)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"agents": "hindsight"}, "posts no prices"),
        ({"agents": "oracle"}, "oracle cannot run here"),
        ({"agents": [Fails]}, "Fails failed at seed"),
        ({"name": "../up"}, "no Minari id"),
        ({"name": "data/mine"}, "no Minari id"),
        ({"reference_episodes": 0}, "1 or more"),
    ],
)
def test_a_bad_request_is_refused_and_stores_nothing(arguments, words):
    with pytest.raises(evgym.InputError, match=words):
        collect("street", time_limit=0, **SMALL | arguments)
    assert minari.list_local_datasets() == {}


def test_it_needs_minari_and_says_so(monkeypatch, command):
    monkeypatch.setitem(sys.modules, "minari", None)
    monkeypatch.delitem(sys.modules, "evgym_experiments.collecting.minari_folder", raising=False)
    assert "offline extra" in command("collect").err


def test_it_needs_no_jax(datasets):
    code = "import sys; sys.modules['jax'] = None; from evgym_experiments import collect; "
    subprocess.run([sys.executable, "-c", f"{code} collect('crf', **{SMALL})"], check=True)
    assert list(minari.list_local_datasets()) == ["evgym/crf/random-v0"]


def test_the_released_module_path_still_imports(tmp_path):
    from evgym_experiments.collecting.shelf import Shelf, default_name

    assert Shelf(tmp_path).place(default_name("a1", ["b"]), "") == ("evgym/a1/b-v0", None)
