"""Batched play gives what one episode at a time does, whatever the batch."""

import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit

import evgym
import evgym.hidden
from evgym_agents import Agent, make_agent, make_reference
from evgym_agents.registry import AGENTS
from evgym_agents.tariffs import DailyTariff
from evgym_experiments import compare, sweep
from evgym_experiments.comparison import run
from evgym_experiments.play import batch, tasks
from evgym_experiments.play.episode import run_episode
from evgym_experiments.play.plan import default_episodes
from evgym_experiments.results.records import record_episode

pytestmark = pytest.mark.usefixtures("no_charts")

HERE = {"jobs": 1, "time_limit": 0}
WORLDS = {
    "threshold": {"days": 1, "vary": {"threshold_spread": (0.4, 0.6)}},
    "street": {"days": 1, "pricing": "household"},
    "suburb": {"days": 2},
    "town-booking": {"days": 2},
}


def everything(result):
    """Each agent's every number, to the last bit."""
    return {
        (name, key): values.tobytes()
        for name, agent in result.agents.items()
        for key, values in (agent.episodes | agent.series).items()
    }


@pytest.mark.parametrize("name", sorted(set(AGENTS) - {"hindsight"}))
def test_a_batch_equals_the_single_env_for_every_agent(name):
    make = make_reference if AGENTS[name].reference else make_agent
    for world, settings in WORLDS.items():
        env = evgym.EVPricingEnv(world, **settings)
        try:
            agent = make(name, env)
            break
        except evgym.InputError:
            continue
    found = compare(env.scenario, [name], episodes=3, seed=4, warm_up=1, jobs=1).agents[name]
    agent.reset(seed=6)
    if AGENTS[name].learns_online:
        run_episode(env, agent, evgym.seeds.warm_up(6 * tasks.MAX_WARM_UP))
    expected = record_episode(run_episode(env, agent, 6), env.facts)["metrics"]
    assert {x: found.episodes[x][2] for x in expected} == pytest.approx(
        expected, rel=1e-12, nan_ok=True
    )


def test_an_episode_that_a_wrapper_cuts_short_is_the_start_of_the_whole():
    env = evgym.EVPricingEnv("street", days=2)
    whole, cut = (run_episode(x, make_agent("tou", env), 1) for x in (env, TimeLimit(env, 100)))
    assert cut.slots["reward"].tolist() == whole.slots["reward"][:100].tolist()
    assert cut.delivered_kwh.sum() == pytest.approx(0.25 * cut.slots["ev_load_kw"].sum())


def test_results_do_not_depend_on_the_batch(monkeypatch):
    def play():
        return everything(compare("street", "random,planner", episodes=5, days=2, **HERE))

    expected = play()
    for size in (1, 3):
        monkeypatch.setattr(batch, "MOST_EPISODES", size)
        monkeypatch.setattr(batch, "MOST_EPISODES_OF_A_LEARNER", size)
        assert play() == expected


def test_a_batch_shrinks_with_the_street_and_with_traces():
    def size(traces=False, **settings):
        facts = evgym.PublicFacts(evgym.load_scenario("threshold", **settings))
        return batch.batch_size(facts, learns=False, traces=traces)

    assert size() == size(days=100) == 256
    assert size(households=1000) == 16 and size(traces=True, days=365) == 1


def test_delay_and_overloads_by_hour_equal_a_plain_loop():
    env = evgym.EVPricingEnv("street", days=2, limit_kw=20)
    agent = make_agent("random", env)
    agent.reset(seed=3)
    observation, _ = env.reset(seed=3)
    delayed, delivered = np.zeros((2, 25))
    broken = np.zeros(24)
    slot_kwh = env.facts.charger_kw * 0.25
    for slot in range(env.facts.slots):
        needed_kwh = evgym.hidden.cars(env)[2, :, 0] * slot_kwh
        observation, *_, info = env.step(agent.act(observation))
        delayed += np.where(info["charging"], 0, needed_kwh * 0.25)
        delivered += env.household_energy()[0]
        broken[slot // 4 % 24] += info["cost"] / 8
    found = compare(env.scenario, ["random"], episodes=1, seed=3, jobs=1).agents["random"]
    assert broken.any() and found.series["hour_overload_rate"] == pytest.approx(broken)
    assert delayed.any() and found.series["household_delay_kwh_hours"] == pytest.approx(delayed)
    assert found.series["household_kwh"] == pytest.approx(delivered)
    wanted = found.series["household_wanted_kwh"].sum()
    assert found.metrics["delay_hours"].mean == pytest.approx(delayed.sum() / wanted)


def test_a_feeder_is_judged_by_its_own_limits():
    env = evgym.EVPricingEnv("feeder", days=2)
    infos = []
    run_episode(env, make_agent("flat", env), 1, after_step=infos.append)
    found = compare(env.scenario, ["flat"], episodes=1, seed=1, jobs=1).agents["flat"]
    assert found.metrics["overload_rate"].mean == np.mean([x["cost"] for x in infos]) > 0
    lowest = np.min([x["voltage_v"] for x in infos], axis=0)
    assert found.series["household_lowest_voltage_v"] == pytest.approx(lowest)


def test_delay_has_its_closed_form():
    # Free for all but the first three hours, in which nobody can afford it.
    def late(facts):
        return DailyTariff(facts, [1e6] * 3 + [0] * 21)

    settings = {"price_ceiling": 1e6, "deadline_hours": (24, 24), "urgency_weight": (0.5, 1)}
    metrics = compare("deadline", [late], episodes=2, **settings, **HERE).agents["late"].metrics
    assert metrics["delay_hours"].mean == pytest.approx(3, abs=1e-5)
    assert metrics["worst_tenth_delay_hours"].mean == pytest.approx(3, abs=1e-5)
    without_sessions = compare("threshold", ["flat"], episodes=1, days=1, jobs=1)
    assert without_sessions.to_dict()["agents"]["flat"]["delay_hours"]["mean"] is None


def test_delay_at_part_power_has_its_closed_form():
    # Three slots' energy at half power ends after 1, 2, .. 6 slots in place of 1, 2 and 3.
    cars = {
        "households": 1,
        "energy_kwh": (4.2, 4.2),
        "deadline_hours": (24, 24),
        "charger_kw": 1.4,
    }
    grid = {"limit_kw": 0.1, "dimming_floor_kw": 0.7, "slot_minutes": 60}
    free = {"free": lambda facts: DailyTariff(facts, 0)}
    metrics = compare("deadline", free, episodes=1, **cars, **grid, **HERE).agents["free"].metrics
    assert metrics["delay_hours"].mean == pytest.approx(3.5 - 2, abs=1e-4)


def test_overloads_before_the_first_notice_runs_out_are_not_the_agents():
    def dearest(facts):
        return DailyTariff(facts, 1e6)

    settings = {"price_ceiling": 1e6, "notice_hours": 24, "days": 2}
    found = compare("threshold", [dearest], episodes=2, **settings, **HERE).agents["dearest"]
    assert found.series["period_overload_rate"][0] > 0.3
    assert found.metrics["overload_rate"].mean == found.series["hour_overload_rate"].max() == 0


class Rows(Agent):
    """It notes how many rows it is given."""

    def act(self, observation):
        raise AssertionError("act_batch should be used")

    def act_batch(self, observations):
        print("rows", len(observations))
        return np.zeros((len(observations), 1))


class SharesItsDice(Rows):
    def act_batch(self, observations):
        return np.random.uniform(-1, 1, (len(observations), 1))


def test_a_users_act_batch_is_used_unless_its_rows_affect_one_another(capsys):
    whole = compare("deadline", [Rows, SharesItsDice], episodes=7, progress=True, **HERE)
    printed = capsys.readouterr()
    assert "rows 7" in printed.out and "SharesItsDice plays one episode at a time" in printed.err
    last = compare("deadline", [SharesItsDice], episodes=1, seed=6, **HERE)
    assert [x["profit"] for x in whole.rows()][-1] == next(last.rows())["profit"]


def test_a_wrapper_is_not_passed_by():
    class Dearer:
        def __init__(self, facts):
            self.inner = DailyTariff(facts, 0.2)

        def __getattr__(self, name):
            return getattr(self.inner, name)

        def act(self, observation):
            return self.inner.act(observation) + 1

    result = compare("deadline", [Dearer], episodes=2, **HERE)
    assert result.agents["Dearer"].metrics["mean_price"].mean == pytest.approx(1.2)


def test_a_sweep_over_risk_plays_those_that_ignore_it_once(monkeypatch):
    played = []
    monkeypatch.setattr(run, "play", lambda x: played.append(x.entrant.name) or tasks.play(x))
    options = {"agents": "tou,logistic", "episodes": 2, "jobs": 1}
    result = sweep("deadline", "risk", [0.01, 0.1], **options)
    assert sorted(played) == ["logistic", "logistic", "tou"]
    assert everything(result.comparisons["0.1"]) == everything(
        compare("deadline", risk=0.1, **options)
    )
    played.clear()
    sweep("deadline", "limit_kw", [10, 20], ["tou"], episodes=2, jobs=1)
    assert played == ["tou", "tou"]


def test_the_default_episodes_suit_the_scenario(monkeypatch):
    def counts(name, **settings):
        return default_episodes(evgym.load_scenario(name, **settings))

    assert counts("threshold")[0] == 200 and counts("deadline") == (250, 250)
    assert counts("street", households=10_000)[0] == 20
    swept = sweep("threshold", "days", [1, 2], ["flat"], jobs=1).comparisons
    assert [len(x.seeds) for x in swept.values()] == [200, 200]
    assert swept["1"].command.endswith("--episodes 200")
    monkeypatch.setattr("evgym_experiments.play.plan.default_episodes", lambda _: (4, 2))
    short, full = (compare("deadline", "flat,hindsight", episodes=x, jobs=1) for x in (None, 4))
    bounds = [x.agents["hindsight"].episodes["return"].tolist() for x in (short, full)]
    assert bounds[0] == bounds[1][:2] and len(bounds[1]) == 4
    assert "--episodes" not in short.command
