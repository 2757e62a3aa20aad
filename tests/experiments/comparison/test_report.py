"""The report's words and charts, and users' text in every output."""

import csv
import dataclasses
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym_experiments import compare, load_results
from evgym_experiments.comparison.sweeps import sweep
from evgym_experiments.report.booking import evening_figure
from evgym_experiments.report.findings import comparison_findings, sweep_findings
from evgym_experiments.report.page import comparison_page
from evgym_experiments.report.style import agent_looks
from evgym_experiments.results.locations import by_home, near_and_far

SCRIPT = "<script>alert(1)</script>"
NAMES = [SCRIPT, "=1+1", "[red]$x^$[/b]\x1b[2J"]
CHARTS = ["ranking", "risk", "learning", "learning-risk", "paid", "unmet"]
QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Fixed:
    def __init__(self, action=0.0):
        self.action = action

    def act(self, observation):
        return np.array([self.action])


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    agents = {**dict(zip(NAMES, ["planner", "tou", "flat"], strict=True)), "<b>": Fixed(np.nan)}
    labels = {"name": SCRIPT, "description": SCRIPT, "currency": "<i>$"}
    out = tmp_path_factory.mktemp("awkward")
    return compare("street", agents, episodes=3, days=2, jobs=1, out=out, traces=True, **labels)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if program is None:
        pytest.skip("needs chromium on PATH, or its path in CHROMIUM")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET_BROWSER)


def open_quietly(browser, path, width):
    """Open a page, and check that it asks for nothing, says nothing and fits the width."""
    page, events = browser.new_page(viewport={"width": width, "height": 900}), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: events.append(request.url))
    page.goto(path.absolute().as_uri())
    assert events == [path.absolute().as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 375])
def test_the_browser_finds_every_chart_and_only_text(browser, awkward, width):
    page = open_quietly(browser, awkward.folder / "report.html", width)
    charts = [page.locator(f"#chart-{name} svg") for name in CHARTS]
    charts += page.locator("#days svg").all()
    assert len(charts) == len(CHARTS) + len(NAMES)
    assert all(x.bounding_box()["width"] > 200 and x.locator("path").count() > 5 for x in charts)
    assert page.locator("script").count() == 0 and page.inner_text("h1") == SCRIPT
    assert "=1+1" in page.text_content("#chart-ranking") and SCRIPT in page.inner_text("#paired")
    assert "<b> failed" in page.inner_text(".failed")
    assert "--episodes 3 --seed 0" in page.inner_text("#provenance")


@pytest.mark.slow
def test_a_sweep_page_has_its_charts_and_links(browser, command, no_charts):
    line = "compare --scenario deadline --agents flat,tou --episodes 2 --jobs 1 --out run"
    assert command(line, "--sweep", "grid.limit_kw=10,20").code == 0
    page = open_quietly(browser, Path("run/report.html"), 375)
    assert "grid.limit_kw" in page.text_content("#chart-return")
    assert "ε = 0.1%" in page.text_content("#chart-overload_rate")
    links = [link.get_attribute("href") for link in page.locator("a").all()]
    assert len(links) == 2 and all(Path("run", link).exists() for link in links)


def test_names_stay_text_in_the_terminal_and_the_files(awkward):
    text = str(awkward)
    assert SCRIPT in text and "[red]$x^$[/b]" in text and "\x1b" not in text
    with (awkward.folder / "episodes.csv").open() as file:
        assert {row["agent"] for row in csv.DictReader(file)} == {SCRIPT, "'=1+1", NAMES[2]}
    assert "<script" not in (awkward.folder / "report.html").read_text()
    assert len(list(awkward.folder.glob("traces/*/seed-0.csv"))) == len(NAMES)


def test_findings_tell_a_clear_lead_from_a_tie():
    def opening(agents, episodes=4):
        result = compare("threshold", agents, episodes=episodes, days=1, jobs=1)
        return comparison_findings(result)[0]

    assert "It leads cheap by" in opening({"cheap": Fixed(-0.5), "dear": Fixed(0.5)})
    assert "cannot be told apart from twin" in opening({"one": Fixed(), "twin": Fixed()})
    assert "may be chance" in opening({"cheap": Fixed(-0.5), "dear": Fixed(0.5)}, episodes=1)


def test_a_sweep_says_when_the_winner_changes():
    agents = {"lower": Fixed(0.3), "higher": Fixed(0.6)}
    result = sweep("threshold", "limit_kw", [1, 40], agents, episodes=4, days=1, jobs=1)
    text = " ".join(sweep_findings(result))
    assert "higher at 1; lower at 40" in text and "change places: higher and lower" in text


def test_a_page_is_made_from_one_idle_episode_and_from_none():
    result = compare("threshold", {"idle": Fixed(1)}, episodes=1, days=1, price_ceiling=99, jobs=1)
    page = comparison_page(result)
    assert "nobody charged" in page and ">nan" not in page
    nothing = dataclasses.replace(result, agents={}, failed={"idle": "it broke"})
    assert "No agent finished" in comparison_page(nothing)


def test_an_agent_keeps_its_colour_in_any_company():
    many = agent_looks(["mine", "crf", "yours", "ppo", "flat"])
    assert agent_looks(["crf"])["crf"] == many["crf"]
    assert len({look.colour for look in many.values()}) == 5


class DearWhenFull:
    def __init__(self, facts):
        self.facts = facts

    def act(self, observation):
        booked_kw = self.facts.layout.read(observation, "booked_load_kw")
        return self.facts.to_action(0.2 + 0.005 * booked_kw[::4])


def test_a_booked_evening_is_the_first_episodes_and_is_drawn_from_a_reopened_run(no_charts):
    options = {"episodes": 3, "seed": 5, "days": 2, "jobs": 1, "time_limit": 0}
    compare("town-booking", [DearWhenFull], out="run", **options)
    result = load_results("run")
    env = evgym.EVPricingEnv(result.scenario)
    agent, (observation, _), lists, loads = DearWhenFull(env.facts), env.reset(seed=5), [], []
    for slot in range(env.facts.slots):
        action = agent.act(observation)
        observation = env.step(action)[0]
        if slot / 4 - 24 in (16, 18, 20, 22):
            lists.append(env.facts.to_prices(action))
            loads.append(env.facts.layout.read(observation, "booked_load_kw"))
    price, load = evening_figure(result, "DearWhenFull").axes
    for axes, expected, start in ((price, lists, 16), (load, loads, 16.25)):
        drawn = [line.get_data() for line in axes.patches[:4]]
        np.testing.assert_allclose([x.values for x in drawn], expected, rtol=1e-5)
        assert [x.edges[0] for x in drawn] == [start + hours for hours in (0, 2, 4, 6)]
    assert np.ptp(lists) > 0.01
    page = comparison_page(result)
    assert "price lists and booked load under DearWhenFull" in page
    assert "a 24 h list, a price floor of 0.1 EUR, dimming to 4.2 kW, 30% of drivers ign" in page


class DearFarOut:
    def __init__(self, facts):
        far = facts.feeder.distance_ohm > np.median(facts.feeder.distance_ohm)
        self.action = facts.to_action(np.where(far, 0.2, 0.1))

    def act(self, observation):
        return self.action


def test_on_a_feeder_the_report_shows_who_pays_more_and_draws_no_one_limit():
    options = {"episodes": 2, "days": 1, "jobs": 1, "time_limit": 0, "pricing": "household"}
    result = compare("feeder", [DearFarOut], **options)
    agent, feeder = result.agents["DearFarOut"], result.facts.feeder
    assert near_and_far(agent, "price_paid", feeder) == pytest.approx((0.1, 0.2))
    env, lowest = evgym.EVPricingEnv(result.scenario), []
    for seed in result.seeds:
        env.reset(seed=seed)
        steps = (env.step(DearFarOut(env.facts).action) for _ in range(env.facts.slots))
        lowest.append(np.min([step[4]["voltage_v"] for step in steps], axis=0))
    np.testing.assert_allclose(by_home(agent, "lowest_voltage_v", 55), np.mean(lowest, 0), 1e-6)
    page = comparison_page(result)
    assert "farthest out paid 0.2 a kWh, and the nearest 0.1" in page
    assert page.count('aria-label="Each home') == 3 and "kW limit" not in page
    assert "- - limit" not in page and ">nan" not in page
