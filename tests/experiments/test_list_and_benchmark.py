"""`evgym list`, and the benchmark's frame. No timing is asserted."""

import json

import gymnasium as gym
import pytest

import evgym
from evgym_agents import agent_names
from evgym_experiments.benchmark import steps
from evgym_experiments.benchmark.timing import Figure


def test_the_list_has_every_scenario_and_agent(command):
    listed = json.loads(command("list --json").out)
    assert [*listed["scenarios"], *listed["agents"]] == [*evgym.scenario_names(), *agent_names()]
    shown = command("list").out
    assert "\nstreet " in shown and "\ncrf-plus  " in shown and "\nhindsight †" in shown


def test_a_listed_scenario_is_a_file_that_opens(command, write):
    path = write("my.toml", command("list street").out)
    assert evgym.load_scenario(path) == evgym.load_scenario("street")


@pytest.mark.parametrize("line", ["list stret", "benchmark stret"])
def test_an_unknown_name_exits_2(command, line):
    code, out, err = command(line)
    assert (code, out) == (2, "") and "'stret'" in err and "Traceback" not in err


def test_a_missed_target_is_shown(command, monkeypatch):
    figures = [Figure("slow", 0.5, at_least=0.9), Figure("lean", 9.0, at_most=12)]
    monkeypatch.setattr(steps, "measure", lambda: figures)
    _, slow, lean = command("benchmark steps").out.splitlines()
    assert "MISSED" in slow and "MISSED" not in lean
    assert [x["met"] for x in json.loads(command("benchmark steps --json").out)["steps"]] == [
        False,
        True,
    ]


def test_the_timed_loop_includes_resets():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make("EVPricing-v0", days=1))
    steps.stepper(env, 300)()
    assert list(env.length_queue) == [144, 144]
