"""Agents and households that are handed over as objects play as they are in the caller."""

import contextvars
import faulthandler
import importlib
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym_experiments import assert_pins, compare, record_pins, sweep
from evgym_experiments.play.forking import can_fork

pytestmark = pytest.mark.usefixtures("no_charts")

SMALL = {"episodes": 2, "slot_minutes": 120}
CFG = """
    import pathlib

    with pathlib.Path("imports").open("a") as log:
        log.write("x")

    LEVEL, MODE = -1.0, object()

    class Knobs:
        level = -1.0

    def level():
        return -1.0
"""
MINE = """
    import evgym
    import cfg

    OWN = -1.0

    class Global:
        def act(self, observation):
            return [cfg.LEVEL]

    class Late:
        def act(self, observation):
            import cfg

            return [cfg.LEVEL]

    class Attribute:
        def act(self, observation):
            return [cfg.Knobs().level]

    class Patched:
        def act(self, observation):
            return [cfg.level()]

    class Own:
        def act(self, observation):
            return [globals()["OWN"]]

    class Holds:
        def __init__(self):
            self.settings, self.mode = cfg, cfg.MODE

        def act(self, observation):
            return [self.settings.LEVEL if self.mode is cfg.MODE else -1.0]

    def factory():
        return Global()

    class Town(evgym.CustomBehaviour):
        thrift: float = 0.0

        def decide(self, cars, price):
            return price < 1 + cfg.LEVEL - self.thrift
"""


@pytest.fixture
def mine(write, monkeypatch, tmp_path):
    """A module whose every way to its level has been changed from -1 to 0.5 since its import."""
    write("cfg.py", CFG)
    write("mine.py", MINE)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("mine")
    module.OWN = module.cfg.LEVEL = module.cfg.Knobs.level = 0.5
    module.cfg.level = lambda: 0.5
    yield module
    del sys.modules["mine"], sys.modules["cfg"]


def prices(agents, **options):
    result = compare("deadline", agents, **SMALL | options)
    assert not result.failed
    return {x for agent in result.agents.values() for x in agent.episodes["mean_price"]}


@pytest.mark.parametrize("options", [{"jobs": 1}, {"jobs": 2}, {"jobs": 1, "time_limit": 0}])
def test_an_agent_sees_what_was_changed_and_nothing_is_imported_again(mine, options):
    agents = [mine.Global(), mine.Late, mine.Attribute, mine.Patched, mine.Own, mine.Holds()]
    assert prices([*agents, mine.factory], **options) == {1.5}
    mine.OWN = mine.cfg.LEVEL = 0.25
    assert prices([mine.Own, mine.Global], **options) == {1.25}
    assert Path("imports").read_text() == "x"


def test_households_see_it_in_a_sweep_and_are_not_pinned_as_others(mine):
    found = sweep("deadline", "thrift", [0, 1], "flat", behaviour=mine.Town(), jobs=2, **SMALL)
    easy, thrifty = (x.agents["flat"].metrics["delivered_kwh"] for x in found.comparisons.values())
    assert thrifty.mean == 0 < easy.mean
    with pytest.raises(evgym.InputError, match="plays otherwise from its file"):
        record_pins("pins.json", "deadline", "flat", behaviour=mine.Town(), **SMALL)
    assert sys.modules["cfg"] is mine.cfg


def test_pins_see_a_change_to_a_module_that_their_file_imports_from_elsewhere(mine, write):
    write("agents/far.py", "from mine import Global")
    record_pins("pins.json", "deadline", "agents/far.py:Global", **SMALL)
    assert_pins("pins.json")
    mine.cfg.LEVEL = 0.0
    with pytest.raises(AssertionError, match="has drifted"):
        assert_pins("pins.json")


def test_no_episode_sees_what_another_left_in_a_class_or_an_open_file():
    np.savez("weights.npz", action=[0.5])

    class Remembers:
        seen = False

        def reset(self):
            self.action = [-1.0] if Remembers.seen else weights["action"]
            Remembers.seen = True

        def act(self, observation):
            return self.action

    with np.load("weights.npz") as weights:
        weights.fid.seek(0, os.SEEK_END)
        place = os.lseek(weights.fid.fileno(), 0, os.SEEK_CUR)
        assert prices([Remembers], jobs=2, episodes=4) == {1.5}
        assert os.lseek(weights.fid.fileno(), 0, os.SEEK_CUR) == place


def test_an_agent_has_the_callers_context_and_its_pool_of_threads(caplog):
    class Reads:
        def act(self, observation):
            return [level.get()]

    level = contextvars.ContextVar("level", default=-1.0)
    level.set(0.5)
    assert prices([Reads], jobs=2) == {1.5}
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()

        class Pooled:
            def act(self, observation):
                return [pool.submit(float, 0.5).result()]

        assert prices([Pooled], jobs=2, time_limit=5) == {1.5}
    assert caplog.text.count("cannot safely be forked") == 1


def test_an_agent_may_run_a_comparison_of_its_own():
    class Tunes:
        def __init__(self):
            self.action = prices("flat", jobs=1).pop() / 2

        def act(self, observation):
            return [self.action]

    assert prices([Tunes], jobs=1, time_limit=20) == {1.5}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a fork")
def test_an_object_that_hangs_or_crashes_is_named_and_the_others_finish():
    class Hangs:
        def __init__(self):
            time.sleep(60)

    class Exits:
        def act(self, observation):
            os._exit(7)

    assert can_fork()
    faulthandler.dump_traceback_later(600, file=sys.__stderr__)  # as pytest's own timeout does
    result = compare("deadline", [Hangs, Exits, "flat"], jobs=1, time_limit=1, **SMALL)
    assert list(result.agents) == ["flat"]
    assert "time limit of 1 s (test_live_objects.py, line" in result.failed["Hangs"]
    assert result.failed["Exits"] == "its process died with exit code 7"


@pytest.mark.slow
def test_with_a_scheduler_an_object_stays_here(mine, caplog):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        assert prices([mine.Global], scheduler=cluster.scheduler_address) == {1.5}
    assert caplog.text.count("plays on this machine") == 1
