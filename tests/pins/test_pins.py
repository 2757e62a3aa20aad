"""Seeded episode profit of each agent in each scenario.

After an intended change: `evgym check --renew tests/pins/*.json`.
"""

import json
from pathlib import Path

import pytest

import evgym
from evgym_agents import agent_names
from evgym_experiments import assert_pins, compare

FILES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_profit_has_not_drifted(path):
    assert_pins(path)


def test_every_scenario_has_pins():
    assert set(evgym.scenario_names()) <= {path.stem for path in FILES}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_agent_that_fits_is_pinned(path):
    pins = json.loads(path.read_text())
    for name in set(agent_names()) - set(pins["agents"]):
        with pytest.raises(evgym.InputError, match="cannot run here"):
            compare(pins["scenario"], [name], episodes=1, jobs=1, **pins["overrides"])
