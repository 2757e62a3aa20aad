"""`evgym feeder`."""

import json
import shlex
from pathlib import Path

import pytest
from nets import save, village

import evgym
from evgym.feeder import import_network
from evgym_experiments.cli import main


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["feeder", *map(str, arguments)])
    return stop.value.code


def test_it_writes_a_scenario_on_the_network(tmp_path, capsys):
    net, out = save(village(), tmp_path / "net.json"), tmp_path / "mine.toml"
    flags = ["--scenario", "street", "--phases", "aabbca", "--set", "source_pu=0.95", "--json"]
    assert run(net, "-o", out, *flags) == 0
    assert json.loads(capsys.readouterr().out)["homes_by_phase"] == [3, 2, 1]
    scenario = evgym.load_scenario(out)
    assert scenario.feeder.network == import_network(net, phases="aabbca")
    assert (scenario.behaviour.model, scenario.feeder.source_pu) == ("street", 0.95)


def test_it_states_its_assumptions_and_never_writes_over_the_network(tmp_path, capsys):
    net = save(village(), tmp_path / "net.json")
    assert run(net, "-o", tmp_path / "mine.toml") == 0
    assert "Assumed: Lines without zero-sequence data" in capsys.readouterr().out
    assert run(net, "-o", net) == 2 and import_network(net)


def test_it_lists_the_transformers_and_the_command_that_it_suggests_works(tmp_path, capsys):
    net, out = Path(__file__).with_name("cases") / "net_two_transformers.json", tmp_path / "a.toml"
    assert run(net, "-o", out) == 2
    said = capsys.readouterr().err
    assert "--transformer 0" in said and "--transformer 1" in said
    assert run(*shlex.split(said.splitlines()[-1])[2:]) == 0
    assert evgym.load_scenario(out).feeder.network.homes.name == ("load 0", "load 1", "load 2")
    assert run(net, "-o", out, "--transformer", 1) == 0
    assert evgym.load_scenario(out).feeder.network.homes.name == ("load 3", "load 4", "load 5")


class Idle(evgym.CustomBehaviour):
    def decide(self, cars, price):
        return price < 0


@pytest.mark.parametrize(
    "settings, cause",
    [
        ([], None),
        (["base_load_kw=30", "min_voltage_v=234"], "a home falls to"),
        (["base_load_kw=-30", "max_voltage_v=238"], "a home rises to 2"),
        (["base_load_kw=30", "transformer_kva=20"], "transformer carries"),
        (["base_load_kw=3000"], "the voltage collapses"),
    ],
)
def test_it_warns_if_base_load_alone_breaks_a_limit(settings, cause, tmp_path, capsys):
    net, flags = save(village(), tmp_path / "net.json"), [f"--set={x}" for x in settings]
    assert run(net, "-o", tmp_path / "mine.toml", "--json", *flags) == 0
    said = capsys.readouterr()
    assert len(json.loads(said.out)["warnings"]) == bool(cause)
    assert cause in said.err if cause else "Warning" not in said.err


def test_the_warning_has_the_share_that_an_env_counts_with_no_car_charging(tmp_path, capsys):
    net, out = save(village(), tmp_path / "net.json"), tmp_path / "mine.toml"
    settings = ["transformer_kva=5", "days=56", "slot_minutes=60"]
    assert run(net, "-o", out, *(f"--set={x}" for x in settings)) == 0
    env = evgym.EVPricingEnv(out, behaviour=Idle())
    env.reset(seed=0)
    share = sum(env.step([0.0])[4]["cost"] for _ in range(56 * 24)) / (56 * 24)
    assert 0 < share < 1 and f"in {100 * share:.3g}% of slots" in capsys.readouterr().err
