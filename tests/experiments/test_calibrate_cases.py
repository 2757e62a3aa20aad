"""Inputs in the layouts of real exports give their right values: in Python, and by the command."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evgym
from evgym import InputError
from evgym.calibration import calibrate
from evgym.data import ReadOptions, read_base_load, read_prices, read_sessions

CASES = Path(__file__).parents[1] / "cases"
COMMUTERS = CASES / "sessions_hh_column_as_driver.csv"
_SWAPPED = {"used": 185, "energy_kwh": 2380.09, "drivers": 4}
_SWAPPED |= {"first": "2023-02-01T16:48:00", "last": "2023-04-30T20:20:00"}
_NEM12 = {"homes": 1, "energy_kwh": 233.021}
_NEM12 |= {"first": "2024-03-04T00:00:00", "last": "2024-03-17T23:30:00"}

SESSIONS = {
    "day_month_swapped.csv": _SWAPPED,
    "day_month_swapped_with_end.csv": _SWAPPED,
    "hh_column_as_driver.csv": {"used": 84, "drivers": 3, "energy_kwh": 1229.93},
    "money_as_driver.json": {"used": 58, "drivers": 2, "energy_kwh": 780.67},
    "summary_and_meter_rows.csv": {"rows": 34, "used": 34, "drivers": 2, "energy_kwh": 413.25},
    "no_plug_out.csv": {"used": 61, "drivers": 2, "energy_kwh": 770.73, "assumed_stays": 61},
    "ocpp16_few_stops.log": {"rows": 10, "used": 4, "energy_kwh": 19.0},
    "ocpp2_few_ends.log": {"rows": 10, "used": 3, "energy_kwh": 13.5},
    "ocpp2_inlet_and_outlet.log": {"used": 18, "energy_kwh": 18 * 12},
    "ocpp2_zero_sample.log": {"used": 18, "energy_kwh": 18 * 12},
    "ocpp2_reading_only_at_end.log": {"rows": 18, "used": 15, "energy_kwh": 15 * 12},
}
BASE_LOAD = {
    "a_plus_minus_kwh.csv": {"homes": 1, "energy_kwh": 59.116},
    "nem12.csv": _NEM12,
    "nem12_one_channel.csv": _NEM12,
    "green_button.xml": {"rows": 168, "energy_kwh": 114.734, "first": "2024-01-08T00:00:00"},
}
# The energy in kWh, the number of values, the first and last days, and the hour of the peak.
MENDED = {
    "day_total_rows.csv": (25.75, 48, "2025-02-17", "2025-02-18", 18),
    "days_beside_hours.csv": (25.79, 48, "2025-02-17", "2025-02-18", 18),
    "import_and_export_blocks.csv": (25.79, 24, "2025-02-17", "2025-02-18", 18),
    "second_block_empty.csv": (12.73, 24, "2025-02-17", "2025-02-17", 18),
    "nem12_sent_again.csv": (89.25, 336, "2024-01-01", "2024-01-07", 18),
    "last_row_first.csv": (97.89, 49, "2025-05-20", "2025-06-01", 0),
}
# The cause, and the figures that the suggested command must give, if there is one.
REFUSED = {
    "base_load_four_readings.csv": ("several columns", {"energy_kwh": 1.02}),
    "prices_areas_kr_sand.csv": ("several columns", {"mean_per_kwh": 0.55464}),
    "prices_spot_dkk_no_unit.csv": ("are in DKK", {"mean_per_kwh": 0.527874}),
    "prices_named_bands.csv": ("'Tariff' holds names", None),
    "prices_one_day_hours_across.csv": ("hours run across", None),
    "sessions_dates_without_times.csv": ("it has no time of day", None),
}


@pytest.fixture
def calibrated(command, tmp_path, monkeypatch):
    """The JSON and the scenario of `evgym calibrate`. Drawing would take most of the time."""
    from matplotlib.figure import Figure

    from evgym.calibration.result import Calibration

    monkeypatch.setattr(Calibration, "figure", lambda self: Figure((1, 1)))

    def run(*arguments):
        printed = command("calibrate --json --households 2 --out", tmp_path / "s.toml", *arguments)
        assert printed.code == 0, printed.err
        return json.loads(printed.out), evgym.load_scenario(tmp_path / "s.toml")

    return run


def assert_has(summary, right):
    assert {key: summary[key] for key in right} == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("name", SESSIONS)
def test_sessions(calibrated, name):
    path = CASES / f"sessions_{name}"
    assert_has(read_sessions(path).summary, SESSIONS[name])
    assert_has(calibrated(path)[0], SESSIONS[name])


@pytest.mark.parametrize("name", BASE_LOAD)
def test_base_load(calibrated, name):
    path = CASES / f"base_load_{name}"
    load = read_base_load(path)
    assert_has(load.summary, BASE_LOAD[name])
    assert load.series.sum() * load.step_hours == pytest.approx(BASE_LOAD[name]["energy_kwh"])
    summary, scenario = calibrated(COMMUTERS, "--base-load", path)
    assert_has(summary["base_load"], BASE_LOAD[name])
    assert np.mean(scenario.grid.base_load_kw) == pytest.approx(2 * load.series.mean(), abs=1e-3)


@pytest.mark.parametrize("name", MENDED)
def test_base_load_that_the_file_settles(name):
    load = read_base_load(CASES / f"base_load_{name}")
    series, summary = load.series, load.summary
    assert series.sum() * load.step_hours == pytest.approx(summary["energy_kwh"])
    days = summary["first"][:10], summary["last"][:10]
    found = round(summary["energy_kwh"], 2), len(series), *days, series.idxmax().hour
    assert (found, summary["homes"]) == (MENDED[name], 1)


def test_a_registers_gap_lands_in_no_hour():
    series = read_base_load(CASES / "base_load_green_button_gap.xml").series
    assert (len(series), series.max()) == (70, pytest.approx(0.73))


@pytest.mark.parametrize("name", REFUSED)
def test_a_suggested_command_gives_the_right_value(command, calibrated, tmp_path, name):
    cause, right = REFUSED[name]
    kind = name.replace("base_load", "base-load").partition("_")[0]
    files = [CASES / name] if kind == "sessions" else [COMMUTERS, f"--{kind}", CASES / name]
    refused = command("calibrate --out", tmp_path / "s.toml", *files)
    assert (refused.code, cause in refused.err) == (2, True)
    assert ("The whole command" in refused.err) == bool(right)
    if right:
        offered = shlex.split(refused.err.splitlines()[-1].replace(" RATE", " 0.1"))
        summary = calibrated(*offered[4:])[0][kind.replace("-", "_")]
        assert {key: summary[key] for key in right} == pytest.approx(right, abs=5e-6)


def test_no_other_sample_is_refused():
    readers = {"base": read_base_load, "prices": read_prices, "sessions": read_sessions}
    for path in CASES.iterdir():
        if path.name not in REFUSED and (reader := readers.get(path.name.partition("_")[0])):
            assert reader(path).summary["rows"]


def test_a_user_who_knows_better_goes_on(calibrated):
    path = CASES / "sessions_dates_without_times.csv"
    summary, _ = calibrated(path, "--start-column", "Start", "--skip-checks")
    assert (summary["used"], "all at midnight" in " ".join(summary["warnings"])) == (14, True)


def test_the_picture_shows_base_load_and_prices_as_read():
    load, prices = CASES / "base_load_day_total_rows.csv", CASES / "prices_utc_days_for_oslo.csv"
    figure = calibrate(COMMUTERS, base_load=load, prices=prices, households=2).figure()
    as_read = read_base_load(load), read_prices(prices)
    for row, values in zip(figure.subfigs[1:], as_read, strict=True):
        np.testing.assert_allclose(row.axes[1].lines[0].get_ydata()[:-1], values.series)


@pytest.mark.parametrize(
    ("name", "zone"),
    [("utc_days_for_oslo", "Europe/Oslo"), ("cet_ranges_for_helsinki", "Europe/Helsinki")],
)
def test_prices_of_another_zones_days(calibrated, name, zone):
    path = CASES / f"prices_{name}.csv"
    series = read_prices(path, ReadOptions(timezone=zone)).series
    assert (len(series), series.index[0]) == (336, pd.Timestamp("2023-01-02 01:00"))
    assert series.iloc[0] == pytest.approx(0.03764)
    _, scenario = calibrated(COMMUTERS, "--prices", path, "--timezone", zone)
    monday_at_one = series.iloc[[0, 168]].mean()
    assert scenario.grid.wholesale_price[0][1] == pytest.approx(monday_at_one, abs=1e-5)


def test_an_area_is_no_currency(command, calibrated, tmp_path):
    path = CASES / "prices_areas_kr_sand.csv"
    areas = "'Oslo', 'Kr.sand', 'Bergen', 'Tr.heim' and 'Tromsø'"
    with pytest.raises(InputError, match=areas):
        read_prices(path)
    assert read_prices(path, ReadOptions(price_column="Kr.sand")).currency is None
    refused = command("calibrate --out", tmp_path / "s.toml", COMMUTERS, "--prices", path)
    assert (refused.code, areas in refused.err) == (2, True)
    summary, _ = calibrated(COMMUTERS, "--prices", path, "--price-column", "Oslo")
    assert summary["prices"]["mean_per_kwh"] == pytest.approx(0.55464, abs=5e-6)


def test_kroner_are_per_mwh_by_their_size_and_never_mix_with_euros(command, calibrated, tmp_path):
    path = CASES / "prices_spot_dkk_no_unit.csv"
    right = {"prices": 336, "mean_per_kwh": 0.527874, "currency": "DKK"}
    prices = read_prices(path)
    assert_has(prices.summary, right)
    assert "DKK per MWh" in prices.warnings[0]
    refused = command("calibrate --out", tmp_path / "s.toml", COMMUTERS, "--prices", path)
    assert (refused.code, "--exchange-rate" in refused.err) == (2, True)
    summary, scenario = calibrated(COMMUTERS, "--prices", path, "--exchange-rate", 0.134)
    assert_has(summary["prices"], right)
    assert np.mean(scenario.grid.wholesale_price) == pytest.approx(0.527874 * 0.134, abs=1e-5)


def test_one_refusal_has_every_files_questions_and_its_command_runs(command, calibrated, tmp_path):
    sessions, prices = tmp_path / "my sessions.csv", tmp_path / "prices.csv"
    rows = (f"u{n % 2},0{n}/03/2024 18:00,0{n}/03/2024 23:00,{n}.5,{n}.2" for n in range(1, 10))
    sessions.write_text("\n".join(["user,start,end,AC energy (kWh),DC energy (kWh)", *rows]))
    hours = pd.date_range("2024-03-01", periods=48, freq="h")
    rows = (f"{t},{area},{40 + t.hour}.5,{50 + t.hour}.5" for t in hours for area in ("N1", "N2"))
    prices.write_text("\n".join(["time,area,day-ahead price,intraday price", *rows]))
    refused = command("calibrate --out", tmp_path / "s.toml", sessions, "--prices", prices)
    assert "5 things need settling" in refused.err
    offered = shlex.split(refused.err.splitlines()[-1])
    assert offered[:4] == ["evgym", "calibrate", "--out", str(tmp_path / "s.toml")]
    summary, _ = calibrated(*offered[4:])
    assert (summary["energy_kwh"], summary["last"][:10]) == (49.5, "2024-03-09")
    assert summary["prices"]["mean_per_kwh"] == pytest.approx(0.052)
