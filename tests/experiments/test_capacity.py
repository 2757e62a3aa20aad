"""The search for capacity, against enumeration, a quantile and a closed form."""

import json

import numpy as np
import pytest

import evgym
from evgym_agents import UnfitAgentError, make_agent
from evgym_agents.tariffs import DailyTariff
from evgym_experiments import capacity, compare
from evgym_experiments.sizing.search import Grade, find_turn, ladder

# Loose enough for a few short episodes to decide.
QUICK = {"days": 2, "notice_hours": 0, "risk": 0.05, "episodes": 40, "jobs": 1, "time_limit": 0}
FLAGS = "--days 2 --set notice_hours=0 --set risk=0.05 --episodes 40 --jobs 1"


def graded(edges, sign=1):
    """A verdict that moves one way, and passes to the next grade at each edge."""
    return lambda value: Grade(1 + sum(sign * value >= sign * edge for edge in edges))


@pytest.mark.parametrize("start", [1, 9, 35, 400])
@pytest.mark.parametrize("edges", [(33, 35, 37), (2.1, 2.1, 2.1), (20, 180, 300)])
def test_the_search_finds_what_enumeration_does_in_few_steps(start, edges):
    rungs = ladder(1, 400)
    for sign in (1, -1):
        grade, order = graded(edges[::sign], sign), rungs[::sign]
        turn = find_turn(order, start, grade)
        short = [x for x in order if grade(x) == Grade.SHORT][-1]
        met, clear = (next(x for x in order if grade(x) >= y) for y in (Grade.MET, Grade.CLEAR))
        assert (turn.value, turn.low, turn.high) == (met, *sorted([short, clear]))
        assert len(turn.grades) < len(rungs) / 10


def test_a_flat_price_with_no_backstop_needs_the_loads_quantile():
    options = QUICK | {"risk": 0.01, "episodes": 256, "dimming_floor_kw": None}
    turn = capacity("town", ["flat"], **options).agents["flat"]
    envs = evgym.EVPricingVectorEnv(1024, "town", days=2, notice_hours=0, dimming_floor_kw=None)
    agent, (observations, _) = make_agent("flat", envs), envs.reset(seed=5000)
    agent.reset_batch(range(1024))
    action = agent.act_batch(observations)
    loads = [envs.step(action)[4]["load_kw"].copy() for _ in range(envs.facts.slots)]
    quantile = np.quantile(loads, 0.99)
    assert turn.low < quantile < turn.high and turn.value == pytest.approx(quantile, rel=0.04)


def test_more_evs_meet_the_same_transformer_base_load_and_costs():
    result = capacity("town", ["flat"], find="households", **QUICK)
    most, grid = result.answers["flat"], result.plan.scenario.grid
    assert all(run.scenario.grid == grid for run in result.runs["flat"].values())
    assert result.finding == f"On 35 kW, flat carries {most} EVs."
    options = QUICK | {"grid": grid}
    runs = [compare("town", ["flat"], households=x, **options) for x in (most, most + 1)]
    met = [
        x.verdicts["flat"] == "kept" and x.agents["flat"].metrics["unmet_share"].mean <= 0.01
        for x in runs
    ]
    assert met == [True, False]


def picky(facts):
    if facts.grid.limit_kw < 60:
        raise UnfitAgentError("It needs 60 kW.")
    return DailyTariff(facts, 0.22)


def fragile(facts):
    return DailyTariff(facts, 0.22 if facts.grid.limit_kw == 35 else 1 / 0)


def off_switch(facts):
    return DailyTariff(facts, 5.0)


def moody(facts):
    return DailyTariff(facts, 0.22 if facts.grid.limit_kw < 40 else 5.0)


def test_refusing_failing_and_starving_agents_have_no_answer_and_a_lapse_is_told():
    agents = [picky, fragile, off_switch, moody, "booking"]
    result = capacity("town", agents, price_ceiling=5, ignoring_share=0, **QUICK)
    found, text = result.to_dict(), " ".join(str(result).split())
    assert list(result.answers) == ["moody"] and list(found["left_out"]) == ["booking"]
    assert found["agents"]["picky"]["limit_kw"] is found["agents"]["off_switch"]["welfare"] is None
    assert "It needs 60 kW. picky has no answer in range: it meets the goal even at 60 kW" in text
    assert "ZeroDivisionError" in found["failed"]["fragile"] and "fragile" not in found["agents"]
    assert "off_switch has no answer in range: even at 1750 kW, ε is kept with 100% unmet" in text
    assert "moody's verdict does not move one way" in text


def test_the_command_writes_its_files_and_goes_on_from_them(command, tmp_path, monkeypatch):
    line = f"capacity --agents flat {FLAGS} --json --out"
    code, out, _ = command(line, tmp_path / "run")
    found = json.loads(out)
    flat = found["agents"]["flat"]
    assert code == 0 and flat["low"] < flat["limit_kw"] <= flat["high"]
    there = compare("town", ["flat"], limit_kw=flat["limit_kw"], **QUICK).agents["flat"]
    assert flat["welfare"] == there.metrics["welfare"].to_dict()
    assert json.loads((tmp_path / "run/capacity.json").read_text()) == found
    assert (tmp_path / "run/summary.png").read_bytes().startswith(b"\x89PNG")
    monkeypatch.setattr("evgym_experiments.sizing.run.Run", None)  # nothing is played again
    assert json.loads(command(line, tmp_path / "run").out) == found
    assert "different settings" in command(line, tmp_path / "run", "--seed", 1).err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--scenario feeder", "no single limit"),
        ("--find risk", "limit_kw or households"),
        ("--episodes 5", "cannot show that ε is kept"),
        *((f"--between {x}", "the lowest and the highest") for x in ("9", "9,3", "0,9", "a,nan")),
        ("--find households --between 3.2,3.9", "the lowest and the highest"),
    ],
)
def test_bad_requests_are_refused(command, flags, cause):
    code, _, err = command(f"capacity {flags}")
    assert code == 2 and cause in err
