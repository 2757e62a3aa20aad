"""`evgym check` passes when nothing changed, and says where something did."""

import json
import shutil
from pathlib import Path

import pytest

import evgym
from evgym_experiments import assert_pins, compare, record_pins
from evgym_experiments.pins.file import read_pins

FORMATS = Path(__file__).parents[2] / "formats"
MINE = """
    class Mine:
        slots = 0

        def act(self, observation):
            self.slots += 1
            return [0.4 if self.slots <= 144 else LATER]
"""


@pytest.fixture
def project(command, write):
    """A folder with a scenario, an agent, and pins of the two."""
    write("project/mine.py", MINE.replace("LATER", "0.4"))
    evgym.load_scenario("threshold", days=3).save("project/my.toml")
    line = "check --pin project/tests/pins.json --scenario project/my.toml --seed 7 --jobs 1"
    assert command(line, "--agents", "flat,project/mine.py:Mine").code == 0


def test_pins_hold_the_comparisons_profit(project):
    pinned = read_pins(Path("project/tests/pins.json")).agents["flat"].episodes
    expected = compare("project/my.toml", ["flat"], seed=7, episodes=2, jobs=1)
    profits = pytest.approx(expected.agents["flat"].episodes["profit"].tolist())
    assert [x.profit for x in pinned] == profits and [
        sum(x.daily_profit) for x in pinned
    ] == profits


def test_an_unchanged_run_passes_wherever_the_project_is(project, command):
    Path("project").rename("moved")
    code, out, _ = command("check moved/tests/pins.json --jobs 1")
    assert code == 0 and "every pin holds" in out
    assert_pins("moved/tests/pins.json")


@pytest.mark.parametrize("key", ["cost_quadratic", "cost_linear"])
def test_a_one_percent_change_of_cost_fails(project, command, key):
    scenario = evgym.load_scenario("project/my.toml")
    scenario.override({key: 1.01 * getattr(scenario.grid, key)}).save("project/my.toml")
    code, out, _ = command("check project/tests/pins.json --jobs 1")
    assert code == 1 and "flat, seed 7: first differs on day 1" in out
    assert command("check --renew project/tests/pins.json --jobs 1").code == 0
    assert command("check project/tests/pins.json --jobs 1").code == 0


def test_a_drift_names_the_agent_seed_and_first_day(project, command, write):
    write("project/mine.py", MINE.replace("LATER", "0.5"))
    result = json.loads(command("check project/tests/pins.json --jobs 1 --json").out)
    found = [(x["agent"], x["seed"], x["first_day"]) for x in result["drifts"]]
    assert not result["passed"]
    assert found == [("project/mine.py:Mine", 7, 2), ("project/mine.py:Mine", 8, 2)]
    with pytest.raises(AssertionError, match="Mine, seed 8: first differs on day 2"):
        assert_pins("project/tests/pins.json")


def test_an_agent_that_fails_is_a_drift_and_cannot_be_pinned(project, command, write):
    before = Path("project/tests/pins.json").read_text()
    write("project/mine.py", MINE)
    code, out, _ = command("check project/tests/pins.json --jobs 1")
    assert code == 1 and "did not finish" in out and "NameError" in out
    assert command("check --renew project/tests/pins.json --jobs 1").code == 2
    assert Path("project/tests/pins.json").read_text() == before


def test_the_tolerance_lets_small_changes_pass(command):
    record_pins("pins.json", "deadline", ["flat"], tolerance=0.05)
    assert command("check pins.json --jobs 1 --set cost_linear=0.101").code == 0
    assert command("check pins.json --jobs 1 --set cost_linear=0.5").code == 1


@pytest.mark.parametrize(
    ("line", "content", "cause"),
    [
        ("check other.json", "", "Cannot read other.json"),
        ("check pins.json", "{", "not valid JSON"),
        ("check pins.json", "[]", "not a pins file"),
        ("check pins.json", '{"format_version": 2}', "newer evgym"),
        ("check pins.json --agents flat", "", "--agents goes with --pin"),
        ("check --pin pins.json", '{"my": "data"}', "left as it is"),
        ("check --pin pins.json --tolerance -1", "", "tolerance"),
    ],
)
def test_bad_input_names_its_cause(command, write, line, content, cause):
    path = write("pins.json", content)
    code, _, err = command(line)
    assert code == 2 and cause in err and path.read_text() == content


def test_the_first_format_opens(command):
    shutil.copy(FORMATS / "pins-v1.json", "pins.json")
    assert read_pins(Path("pins.json")).agents["flat"].episodes[0].profit != 0
    assert command("check --renew pins.json --jobs 1").code == 0
