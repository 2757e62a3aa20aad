"""The drivers' side of the ledger, against closed forms and plain loops."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import evgym
import evgym.hidden
from evgym_agents import make_agent
from evgym_agents.tariffs import DailyTariff
from evgym_experiments import compare, load_results
from evgym_experiments.report.findings import first_finding
from evgym_experiments.report.page import comparison_page
from evgym_experiments.results.metrics import summarise

pytestmark = pytest.mark.usefixtures("no_charts")

HERE = {"jobs": 1, "time_limit": 0}
LEDGER = ("delay_cost", "welfare", "priced_out_share", "dimmed_share")


@pytest.mark.parametrize("billed", [False, True])
@pytest.mark.parametrize(
    ("scenario", "pricing"), [("street", "uniform"), ("street", "zone"), ("feeder", "household")]
)
def test_a_flat_price_above_the_cap_is_refunded_down_to_it(scenario, pricing, billed):
    settings = {"days": 2, "pricing": pricing, "bill_base_load": billed}
    agents = {"dear": lambda facts: DailyTariff(facts, 0.3)}
    found = compare(scenario, agents, episodes=2, **settings, **HERE).agents["dear"]
    for metric in ("price_paid", "worst_tenth_price_paid"):
        assert found.episodes[metric] == pytest.approx([0.22, 0.22])
    assert found.series["household_paid"] == pytest.approx(0.22 * found.series["household_kwh"])


@pytest.mark.parametrize(
    "settings",
    [
        {"delay_weight": 0.25, "dimming_floor_kw": 1.4, "limit_kw": 25},
        {"bill_base_load": True, "revenue_cap": None, "price_floor": 0.1},
    ],
)
def test_the_ledger_equals_a_plain_loop(settings):
    env = evgym.EVPricingEnv("suburb", days=2, pricing="household", **settings)
    facts, agent, infos = env.facts, make_agent("random", env), []
    agent.reset(seed=3)
    observation, _ = env.reset(seed=3)
    paid, kwh = np.zeros((2, facts.households))
    for _ in range(facts.slots):
        observation, *_, info = env.step(agent.act(observation))
        kwh += env.household_energy()[0]
        paid += info["prices"] * env.household_energy()[0]
        infos.append(info)

    def total(key):
        return sum(info.get(key, np.nan) for info in infos)

    # Welfare from the other end: what the energy is worth, less what it truly costs anyone.
    billed_kwh = 0.25 * total("load_kw" if facts.grid.bill_base_load else "ev_load_kw")
    fines = facts.penalties.overload_per_kwh * total("overload_kwh")
    fines += facts.penalties.unmet_per_kwh * total("unmet_kwh")
    settled = total("settlement") - evgym.hidden.lost_past_the_cut(env)[0]
    welfare = 0.22 * billed_kwh - total("generation_cost") - fines - total("delay_cost") + settled
    priced_out = total("priced_out_cars") / total("needing_cars")
    expected = [total("delay_cost"), welfare, priced_out, total("dimmed") / facts.slots]
    found = compare(env.scenario, ["random"], episodes=2, seed=2, **HERE).agents["random"]
    assert [found.episodes[x][1] for x in LEDGER] == pytest.approx(expected, nan_ok=True)
    assert 0 not in expected

    alone = compare(env.scenario, ["random"], episodes=1, seed=3, **HERE).agents["random"]
    net = paid[kwh > 0] / kwh[kwh > 0] - total("refund") / billed_kwh
    spread = np.percentile(net, [10, 25, 50, 75, 90], method="inverted_cdf")
    assert alone.series["home_prices"] == pytest.approx(spread)


def test_a_price_that_nobody_heeds_moves_money_but_no_welfare():
    agents = {str(x): lambda facts, x=x: DailyTariff(facts, x) for x in (0.1, 0.22, 0.4)}
    settings = {"days": 2, "ignoring_share": 1, "revenue_cap": None, "bill_base_load": True}
    cheap, usual, dear = compare("suburb", agents, episodes=3, **settings, **HERE).agents.values()
    assert (cheap.episodes["return"] + 100 < dear.episodes["return"]).all()
    assert cheap.episodes["welfare"] == pytest.approx(usual.episodes["welfare"], abs=1e-3)
    assert dear.episodes["welfare"] == pytest.approx(usual.episodes["welfare"], abs=1e-3)


def test_welfare_is_the_same_whatever_share_of_the_waiting_the_return_holds():
    runs = (compare("suburb", "tou", episodes=3, days=2, delay_weight=x, **HERE) for x in (0, 1))
    without, whole = (run.agents["tou"].episodes for run in runs)
    assert (whole["return"] < without["return"]).all()
    assert whole["welfare"] == pytest.approx(without["welfare"])


def test_the_ledger_is_null_where_waiting_is_free_and_in_older_runs():
    formats = Path(__file__).parents[2] / "formats"
    older = [load_results(x) for x in formats.glob("**/results.json")]
    for run in [compare("street", "flat", episodes=2, days=1, **HERE), *older]:
        for each in getattr(run, "comparisons", {"": run}).values():
            means = {x[key]["mean"] for x in each.to_dict()["agents"].values() for key in LEDGER}
            assert means == {None} and "welfare" not in str(each)
    assert older


@pytest.fixture(scope="module")
def suburb():
    return compare("suburb", "flat,tou", episodes=4, days=1, **HERE)


def test_the_table_and_the_page_show_the_ledger(suburb):
    assert "welfare" in str(suburb)
    page = comparison_page(suburb)
    assert all(x in page for x in ("cost of waiting", "priced out", "chart-spread"))
    assert "dimmed" not in page


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        ({}, "on the same seeds."),
        ({"welfare": 61}, "on the same seeds."),
        ({"welfare": 59}, "its drivers 41.0 EUR more than flat does, to gain the utility 80.0."),
        ({"priced_out_share": 0.41}, "out in 41% of the slots in which they need energy."),
        ({"unmet_share": 0.019}, "on the same seeds."),
        ({"unmet_share": 0.24}, "But tou leaves 24% of the energy needed unmet."),
        ({"welfare": 0, "unmet_share": 0.03}, "It also leaves 3.0% of the energy needed unmet."),
    ],
)
def test_the_first_finding_says_what_the_winner_costs_its_drivers(suburb, changes, ending):
    def made_up(name, earned, **figures):
        harmless = {"overload_rate": 0.5, "unmet_share": 0, "priced_out_share": 0}
        figures = {"return": earned, "welfare": earned, **harmless, **figures}
        agent = suburb.agents[name]
        episodes = agent.episodes | {key: np.full(4, 1.0 * x) for key, x in figures.items()}
        metrics = summarise(episodes, suburb.facts)
        return dataclasses.replace(agent, episodes=episodes, metrics=metrics)

    agents = {"flat": made_up("flat", 20), "tou": made_up("tou", 100, **changes)}
    assert first_finding(dataclasses.replace(suburb, agents=agents)).endswith(ending)
