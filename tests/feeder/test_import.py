"""Importing pandapower's networks."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from nets import frames, save, village

from evgym import InputError, load_scenario
from evgym.feeder import import_network, load_feeder

CASES = Path(__file__).with_name("cases")
_LABELS = {"name", "credit", "assumptions"}


def with_rows(net, table, **columns):
    rows = pd.DataFrame(columns)
    if table in net:
        rows = pd.concat([net[table].iloc[[-1] * len(rows)]], ignore_index=True).assign(**columns)
        rows = pd.concat([net[table], rows], ignore_index=True)
    return net | {table: rows}


def with_cells(net, table, **columns):
    return net | {table: net[table].assign(**columns)}


def switched(net, **columns):
    return with_rows(net, "switch", **{k: [v] for k, v in columns.items()})


def ring():
    return with_rows(village(), "line", from_bus=[6], to_bus=[1], name=["tie"])


def two_streets():
    """The village, and a second transformer on its grid with one home at the end of a cable."""
    net = with_rows(village(), "bus", vn_kv=[0.4, 0.4])
    net = with_rows(net, "trafo", lv_bus=[11], vn_lv_kv=0.42, name="North Road")
    return with_rows(with_rows(net, "line", from_bus=[11], to_bus=[12]), "load", bus=[12])


def test_the_shipped_table_is_what_the_import_gives(exported):
    imported, feeder = import_network(exported("european-lv"), ratings=False), load_feeder()
    assert imported.model_dump(exclude=_LABELS) == feeder.network.model_dump(exclude=_LABELS)
    assert imported.homes.name == tuple(f"LOAD{k}" for k in range(1, 56))
    assert np.bincount(feeder.phase).tolist() == [21, 19, 15]
    assert [x.split(":")[0] for x in imported.assumptions] == ["The import ignores these columns"]


@pytest.mark.parametrize("name, homes", [("kerber", 57), ("dickert", 120)])
def test_networks_without_phases_say_what_is_assumed(exported, name, homes):
    network = import_network(exported(name))
    assert network.homes.phase == (0, 1, 2) * (homes // 3)
    said = " ".join(network.assumptions)
    assert "in turn" in said and "4 times" in said and "transformer's zero-sequence" in said
    from_object = import_network(frames(exported(name)))
    assert from_object.model_dump(exclude=_LABELS) == network.model_dump(exclude=_LABELS)


@pytest.mark.parametrize(
    "name, transformers",
    [
        ("cigre", [0, "1", "Trafo C0-C1"]),
        ("solar", [None]),
        ("1-LV-rural1--0-sw", [None]),
        ("1-LV-semiurb4--2-sw", [None]),
        ("1-LV-urban6--1-no_sw", [None]),
    ],
)
def test_with_no_load_every_home_has_pandapowers_voltage(exported, name, transformers):
    wanted = json.loads(exported("no_load_v").read_text())
    if name.startswith("1-LV") and name not in wanted:
        pytest.skip("run .ci/export-networks simbench")
    found = {}
    for transformer in transformers:
        network = import_network(exported(name), transformer=transformer)
        found |= zip(network.homes.name, load_feeder(network).solve(0).voltage_v, strict=True)
    assert found == pytest.approx(wanted[name], abs=0.002)


def test_a_tap_without_a_neutral_does_nothing_as_in_runpp_3ph():
    feeder = load_feeder(CASES / "net_tap_without_neutral.json")
    assert feeder.solve([11, 7, 2]).voltage_v == pytest.approx([217.48, 223.55, 238.73], abs=0.02)
    said = " ".join(feeder.network.assumptions)
    assert "tap_neutral is missing" in said and "trafo.mag0_percent" in said


SECOND = {"tap2_side": "lv", "tap2_pos": 3, "tap2_neutral": 1, "tap2_step_percent": 1.0}


@pytest.mark.parametrize(
    "cells, ratio",
    [
        ({}, 1 / 1.05),
        ({"tap_side": "lv", "tap_neutral": 1}, 1.025),
        ({"tap_side": None}, 1),
        ({"tap_step_percent": np.nan}, 1),
        ({"tap_changer_type": None}, 1),
        ({"tap_changer_type": "Ideal"}, 1),
        ({"tap_changer_type": "Symmetrical", "tap_step_degree": 90}, 1 / math.hypot(1, 0.05)),
        (SECOND, 1 / 1.05),
        (SECOND | {"tap2_changer_type": "Ratio"}, 1.02 / 1.05),
        (SECOND | {"tap2_changer_type": "Ratio", "tap2_neutral": np.nan}, 1 / 1.05),
    ],
)
def test_a_tap_acts_only_where_pandapowers_does(cells, ratio):
    tapped = with_cells(village(), "trafo", **{"tap_pos": 2, "tap_changer_type": "Ratio"} | cells)
    network, plain = import_network(tapped), import_network(village())
    assert network.supply.no_load_v / plain.supply.no_load_v == pytest.approx(ratio, abs=1e-5)
    idle = ratio in (1, 1 / 1.05) and bool(cells)
    assert any("as pandapower does" in sentence for sentence in network.assumptions) == idle


@pytest.mark.parametrize("version, ratio", [("2.14.0", 1 / 1.05), ("3.3.0", 1)])
def test_a_tap_without_a_type_acts_only_in_a_net_from_before_types(version, ratio):
    net = with_cells(village(), "trafo", tap_pos=2) | {"format_version": version}
    assert import_network(net).supply.no_load_v == pytest.approx(ratio * 410 / 3**0.5, abs=0.02)


def test_notes_of_what_is_ignored_keep_a_released_fingerprint(tmp_path):
    save(with_cells(village(), "trafo", mag0_percent=100.0), tmp_path / "village.json")
    scenario = load_scenario("feeder", network=tmp_path / "village.json", households=6)
    assert "mag0_percent" in scenario.to_toml()
    assert scenario.fingerprint() == "69e18d17c94a3ca4"


def test_a_rooftop_panel_is_left_out_with_a_note():
    network = import_network(CASES / "net_with_rooftop_pv.json")
    assert len(network.homes.name) == 3 and "left out: sgen 0" in " ".join(network.assumptions)


@pytest.mark.parametrize("table", ["sgen", "asymmetric_sgen", "gen", "storage"])
def test_generators_and_storage_change_only_the_notes(table):
    net = with_rows(village(), table, bus=[3, 4], p_mw=0.1, name="roof", in_service=[False, True])
    network, plain = import_network(net), import_network(village())
    assert network.model_dump(exclude=_LABELS) == plain.model_dump(exclude=_LABELS)
    assert f"left out: {table} 1 ('roof')." in network.assumptions[-1]


def test_a_chosen_transformer_brings_its_own_part_alone():
    net = with_rows(two_streets(), "shunt", bus=[12], in_service=True)
    net = with_rows(with_rows(net, "sgen", bus=[12], in_service=True), "load", bus=[0])
    network, plain = import_network(net, transformer=0), import_network(village())
    assert network.model_dump(exclude=_LABELS) == plain.model_dump(exclude=_LABELS)
    assert network.assumptions[-1].endswith("does not feed are left out: load 6, load 7.")
    with pytest.raises(InputError, match=r"--transformer 0 .*\n.*North.* cannot be .*shunt 0"):
        import_network(net)
    for name in (1, "1", "trafo 1", "North Road"):
        feeder = load_feeder(import_network(two_streets(), transformer=name))
        assert feeder.solve(0).voltage_v == pytest.approx([420 / 3**0.5], abs=0.02)


def test_each_transformer_may_have_its_own_grid_and_an_open_tie_to_the_next():
    net = with_rows(with_rows(two_streets(), "bus", vn_kv=[20.0]), "ext_grid", bus=[13], vm_pu=0.95)
    net["trafo"].loc[1, "hv_bus"] = 13
    tied = with_rows(net, "line", from_bus=[6], to_bus=[12])
    network = import_network(switched(tied, bus=6, element=10, et="l", closed=False), transformer=1)
    assert (network.source_pu, network.homes.name) == (0.95, ("load 6",))
    with pytest.raises(InputError, match=r"trafo 0 is joined to the network of trafo 1"):
        import_network(tied, transformer=1)


@pytest.mark.parametrize("wanted", [2, "South Road", "0"])
def test_a_name_of_no_transformer_or_of_two_is_refused_with_flags_that_work(wanted):
    net = with_cells(two_streets(), "trafo", name=["1", "0"])
    with pytest.raises(InputError, match="--transformer 'trafo 1'") as refusal:
        import_network(net, transformer=wanted)
    assert len(import_network(net, transformer=refusal.value.flags[1]).homes.name) == 6


@pytest.mark.parametrize(
    "net, message",
    [
        (ring(), "meshed: line"),
        (switched(village(), bus=7, element=8, et="b", closed=True), "meshed"),
        (with_rows(village(), "line", from_bus=[2], to_bus=[1]), "meshed"),
        (with_rows(village(), "shunt", bus=[3], name="C", in_service=True), r"shunt 0 \('C'"),
        (with_rows(village(), "gen", bus=[3], slack=True, in_service=True), "gen 0 is joined"),
        (
            switched(with_rows(village(), "bus", vn_kv=[0.4]), bus=1, element=11, et="b", z_ohm=1),
            "has an impedance",
        ),
        (with_rows(village(), "novelty", in_service=[True]), "novelty 0"),
        (with_rows(village(), "trafo", name=["second"]), "trafo 1 \\('second'"),
        (with_rows(village(), "ext_grid", bus=[4]), "one external grid"),
        (with_cells(village(), "trafo", vector_group="YNyn0"), "YNyn0"),
        (with_cells(village(), "trafo", tap_pos=1, tap_phase_shifter=True), "tap_phase_shifter"),
        (with_cells(village(), "load", const_z_p_percent=30), "const_z_p_percent"),
        (with_cells(village(), "load", type="delta"), "delta"),
        (with_cells(village(), "load", in_service=False), "no load"),
        (with_cells(village(), "load", bus=99), "no such bus"),
        (with_cells(village(), "line", length_km=-1), "line 0 has length_km"),
        (with_cells(village(), "line", r_ohm_per_km=np.nan), "has no r_ohm_per_km"),
        (with_cells(village(), "ext_grid", bus=3), "high-voltage bus"),
        (with_rows(village(), "asymmetric_load", bus=[2], p_a_mw=1, p_b_mw=1), "several phases"),
        (switched(village(), bus=5, element=4, et="l", closed=False), "to load 4, load 5"),
        (switched(village(), bus=0, element=0, et="t", closed=False), "20 kV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_modelled_is_refused_by_name(net, message, tmp_path):
    for source in (net, save(net, tmp_path / "net.json")):
        with pytest.raises(InputError, match=message):
            load_feeder(source)


def test_what_is_switched_off_or_reordered_changes_nothing():
    kw = np.arange(6.0)
    plain = village()
    turned = with_cells(plain, "line", from_bus=plain["line"].to_bus, to_bus=plain["line"].from_bus)
    extended = with_rows(plain, "bus", vn_kv=[0.4])
    extended["line"] = plain["line"].replace({"from_bus": {1: 11}})
    for net in (
        switched(ring(), bus=1, element=9, et="l", closed=False),
        with_cells(ring(), "line", in_service=[True] * 9 + [False]),
        with_rows(plain, "sgen", bus=[3], in_service=False),
        switched(extended, bus=1, element=11, et="b", closed=True),
        turned | {"line": turned["line"].iloc[::-1]},
        with_cells(plain, "trafo", tap_pos=2, tap_changer_type=None),
    ):
        wanted = load_feeder(plain).solve(kw).voltage_v
        assert load_feeder(net).solve(kw).voltage_v == pytest.approx(wanted, abs=0.001)


def test_a_merged_cable_has_its_weakest_lines_rating():
    net = with_cells(village(), "load", in_service=[False] * 4 + [True] * 2)
    net["line"].loc[2, "max_i_ka"] = 0.09
    cables = import_network(net).cables
    assert cables.rating_a == (90,) and cables.r1_ohm == pytest.approx([5 * 0.06 * 0.4])


def test_phases_can_be_given():
    assert import_network(village(), phases="aabbcC").homes.phase == (0, 0, 1, 1, 2, 2)
    with pytest.raises(InputError, match="each of 6 homes"):
        import_network(village(), phases=[1, 2, 3, 1, 2, 3])


def test_a_grid_at_low_voltage_needs_no_transformer():
    net = with_cells(with_cells(village(), "trafo", in_service=False), "ext_grid", bus=1)
    feeder = load_feeder(net)
    assert "transformer" not in feeder.rated
    assert feeder.solve(0).voltage_v == pytest.approx(400 / 3**0.5, abs=0.01)


def test_a_file_that_names_code_runs_none(tmp_path):
    path, mark = save(village(), tmp_path / "net.json"), tmp_path / "ran"
    saved = json.loads(path.read_text())
    saved["_object"]["extra"] = {"_module": "os", "_class": "mkdir", "_object": str(mark)}
    path.write_text(json.dumps(saved))
    assert len(import_network(path).homes.name) == 6 and not mark.exists()


@pytest.mark.parametrize(
    "name, script",
    [("Master.DSS", "Clear"), ("a.txt", "! lines\r\nNew Line.L1 Bus1=1"), ("a.json", "Redirect b")],
)
def test_an_opendss_script_is_named_and_not_run(name, script, tmp_path):
    (tmp_path / name).write_text(f"{script}\nDOScmd mkdir {tmp_path / 'ran'}\n")
    with pytest.raises(InputError, match="is an OpenDSS script"):
        import_network(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "content",
    [b"", b"\x80\x04\x95", b"[1, 2]", b'{"bus": {"_class": "DataFrame", "_object": "3"}}'],
)
def test_a_file_that_is_no_net_is_refused(content, tmp_path):
    (tmp_path / "net.json").write_bytes(content)
    with pytest.raises(InputError, match=r"net\.json.*pandapower\.to_json"):
        import_network(tmp_path / "net.json")
