"""The leaderboard's figures are those of plain comparisons on the same seeds."""

import dataclasses
import re

import numpy as np
import pytest

import evgym
from evgym_agents import agent_names
from evgym_agents.learned import shipped_policy
from evgym_agents.tariffs import DailyTariff
from evgym_experiments import compare
from evgym_experiments.leaderboard import make_leaderboard
from evgym_experiments.leaderboard.boards import BOARDS, TOWNS, Board, stresses
from evgym_experiments.leaderboard.page import render
from evgym_experiments.leaderboard.standings import Standing, has_one_price_ppo

SMALL = Board("A small street", "street", {"households": 5, "days": 1, "risk": 0.1})
EACH = Board(
    "With per-household prices",
    "street",
    SMALL.overrides | {"pricing": "household"},
    warm=("planner",),
    stressed=("more-sensitive",),
)
RUN = {"episodes": 6, "seed": 7, "jobs": 1}


def table(page, heading):
    """The first table after a heading, as rows of cells."""
    after = page[page.index(f"{heading}\n") :]
    lines = after[after.index("\n|") + 1 :].split("\n\n")[0].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def mean_return(world, agent, **options):
    (result,) = compare(world, [agent], time_limit=0, **RUN, **options).agents.values()
    return result.metrics["return"].mean


def assert_shows(cell, value):
    shown = cell.split()[0]
    assert float(shown) == pytest.approx(value, abs=0.51 * 10 ** -len(shown.partition(".")[2]))


@pytest.mark.slow
def test_the_pages_show_what_comparisons_measure(tmp_path, monkeypatch):
    options = {"boards": [SMALL, EACH], "warm_up": 1, **RUN}
    page = make_leaderboard(tmp_path, **options).read_text("utf-8")
    full = (tmp_path / "results-full.md").read_text("utf-8")
    assert all(f"`{name}`" in full for name in agent_names())
    world = EACH.scenario
    plain = compare(world, ["planner", "ppo", "best-flat", "best-tou", "hindsight"], **RUN)
    rows = {row[0]: row for row in table(full, "## With per-household prices")}
    for name, result in plain.agents.items():  # the references' were played under one price
        row = rows[f"`{name}`" + " †" * result.reference]
        assert_shows(row[2], result.metrics["return"].mean)
        assert row[1].endswith(plain.verdicts[name])
    assert_shows(rows["`planner`, warm"][2], mean_return(world, "planner", warm_up=1))

    kept = [x for x in rows.values() if x[1] == "✓ kept" and not re.search("warm|hinds", x[0])]
    best = max(kept, key=lambda row: float(row[2].split()[0]))
    link, winner, earned, *_ = table(page, "# Results")[1]
    assert link == "[With per-household prices](results-full.md#with-per-household-prices)"
    assert (winner.strip("*"), earned) == (best[0], f"{best[2]} EUR")

    seeds = [row for row in table(full, "## Training seeds") if row[1] == "`ppo`"][-5:]
    assert_shows(seeds[1][5], mean_return(world, shipped_policy(plain.facts, 1)))
    assert [row[5] for row in seeds if "**" in row[2]] == [rows["`ppo`"][2]]
    stressed = {row[0]: row for row in table(full, "### With per-household prices: more sensitive")}
    assert_shows(stressed["`ppo`"][2], mean_return(stresses(world)[0].scenario, "ppo"))
    assert [row[1] for row in table(page, "## Stress tests")] == ["as built in", "more sensitive"]

    monkeypatch.setattr("evgym_experiments.leaderboard.run.Run", None)  # nothing is played again
    assert make_leaderboard(tmp_path, **options).read_text("utf-8") == page
    assert (tmp_path / "results-full.md").read_text("utf-8") == full


def posting(price):
    return lambda facts: DailyTariff(facts, price)


def standing(board, cold, warm=None, **changes):
    """A table of the agents `cold`, in a world whose ε they all keep."""
    world = board.scenario.override({"days": 2, "risk": 0.5, **changes})
    runs = [compare(world, x, time_limit=0, **RUN) for x in (cold, warm or cold)]
    warmed = dataclasses.replace(runs[1], agents=runs[1].agents if warm else {}, warm_up=2)
    return Standing(board, runs[0], warmed, [], runs[0], [])


def test_only_a_clear_lead_is_bold_and_a_warm_learner_that_passes_it_is_named():
    board, low, high = Board("A street", "suburb"), posting(0.1), posting(0.2)
    clear = standing(board, {"low": low, "high": high})
    tied = standing(board, {"low": low, "twin": low}, warm={"learner": high})
    page = render([clear, tied], "full.md", 6)
    first, second = table(page, "# Results")
    assert (first[1], second[1]) == ("**`high`**", "`low`") and second[6].startswith("a tie")
    assert_shows(first[4], clear.cold.agents["high"].metrics["delay_cost"].mean)
    lead = re.search(r"`learner`, warm, keeps ε and beats `low`, with a lead of\s+(\S+)", page)
    assert_shows(lead[1], clear.cold.difference("high", "low").mean)


def test_an_undecided_agent_that_earns_more_is_named_beside_the_winner(monkeypatch):
    run = standing(Board("A street", "suburb"), {"low": posting(0.1), "high": posting(0.2)})
    monkeypatch.setattr(type(run.cold), "verdicts", {"low": "kept", "high": "undecided"})
    (row,) = table(render([run], "full.md", 6), "# Results")
    assert (row[1], row[6]) == ("`low`", "the only one; `high` earns more, but is undecided")


def test_one_table_has_both_towns_against_the_day_ahead_tariff():
    towns = [standing(x, {"best-tou-safe": "tou", "flat": "flat"}) for x in TOWNS]
    rows = table(render(towns, "full.md", 6), "## What booking adds")
    assert BOARDS[:2] == TOWNS and [row[0] for row in rows] == ["`town`", "", "`town-booking`", ""]
    ahead, booked = (x.cold.agents for x in towns)
    gain = booked["flat"].metrics["welfare"].mean - ahead["best-tou-safe"].metrics["welfare"].mean
    assert_shows(next(row for row in rows[2:] if row[1] == "`flat`")[-1], gain)


@pytest.mark.parametrize("board", TOWNS, ids=lambda board: board.name)
def test_the_towns_stress_tests(board):
    worlds = [stress.scenario for stress in board.stresses]
    cost = board.scenario.behaviour.waiting_cost
    found = {(x.households, x.behaviour.ignoring_share, x.behaviour.waiting_cost) for x in worlds}
    assert found == {
        (100, 0.3, cost), (25, 0, cost), (25, 0.5, cost), (25, 0.3, cost / 2), (25, 0.3, cost * 2)
    }  # fmt: skip


@pytest.mark.parametrize(("name", "marked"), [("suburb", True), ("street", False)])
def test_ppo_is_marked_where_it_posts_one_price_for_all(name, marked):
    results = compare(name, ["flat"], pricing="household", days=1, **RUN)
    env, policy, actions = evgym.EVPricingEnv(results.scenario), shipped_policy(results.facts), []
    observation, _ = env.reset(seed=0)
    for _ in range(env.facts.slots):
        actions.append(policy.act(observation))
        observation = env.step(actions[-1])[0]
    assert has_one_price_ppo(results) == (np.ptp(actions, axis=1).max() == 0) == marked


@pytest.mark.parametrize("name", sorted({*evgym.scenario_names()} - {x.name for x in TOWNS}))
def test_each_scenario_has_a_table_and_its_stresses_do_what_they_say(name):
    assert name in {board.name for board in BOARDS}
    world = evgym.load_scenario(name, days=1)
    more, less, *sized = (stress.scenario for stress in stresses(world))
    if sized:
        assert [x.households for x in sized[:2]] == [10, 100]
        assert sized[1].grid.limit_kw == pytest.approx(10 * sized[0].grid.limit_kw)
        assert sized[2].grid == world.grid and sized[2] != world

    def load_at_a_high_price(scenario):
        envs = evgym.EVPricingVectorEnv(64, scenario)
        envs.reset(seed=0)
        actions = envs.facts.to_action(np.full((64, 1), 1.5 * world.tariff.reference_price))
        return sum(envs.step(actions)[4]["ev_load_kw"].sum() for _ in range(world.slots))

    assert load_at_a_high_price(more) < load_at_a_high_price(world) < load_at_a_high_price(less)


@pytest.mark.parametrize("name", ["notes.md", "notes-full.md"])
def test_a_page_that_is_not_a_leaderboard_is_kept(command, write, name):
    notes = write(name, "mine")
    code, _, err = command("leaderboard --page", notes.with_name("notes.md"))
    assert code == 2 and "not a leaderboard" in err and notes.read_text() == "mine"
