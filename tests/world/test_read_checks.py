"""Results that cannot be true are mended or refused with their row, and true ones pass."""

import numpy as np
import pandas as pd
import pytest
from made_up_meters import DAY, assert_reads, load, sessions, totals

from evgym import InputError
from evgym.data import ReadOptions, read_base_load, read_prices, read_sessions


def test_a_counter_that_restarts_after_its_midnight_reading_loses_no_step():
    steps = load(5)
    counter = steps["kWh"].groupby(steps["start"].dt.date).cumsum()
    result = assert_reads(pd.DataFrame({"time": steps["end"], "kWh": counter}), steps[1:])
    assert not result.warnings


def test_a_counter_that_restarts_before_its_midnight_reading_is_warned_of():
    steps = load(5)
    counter = steps["kWh"].groupby(steps["start"].dt.date).cumsum()
    result = read_base_load(pd.DataFrame({"time": steps["start"], "kWh": counter}))
    assert "may be a step early" in result.warnings[0]


@pytest.mark.parametrize("hours", [9, 24, 50])
@pytest.mark.parametrize("as_zeros", [False, True])
def test_energy_that_comes_all_at_once_after_a_gap_is_left_out(hours, as_zeros):
    steps = load(6)
    rows, gap = steps[["start", "kWh"]].copy(), np.arange(60, 60 + hours)
    rows.loc[gap, "kWh"], rows.loc[gap[-1] + 1, "kWh"] = 0, steps.loc[60 : gap[-1] + 1, "kWh"].sum()
    result = assert_reads(rows if as_zeros else rows.drop(gap), steps.drop([*gap, gap[-1] + 1]))
    assert "all at once" in result.warnings[0]


def test_a_change_of_step_is_no_gap():
    rows = pd.concat([load(3), load(3, 15, "2025-02-20")], ignore_index=True)
    result = read_base_load(rows[["start", "kWh"]])
    assert result.summary["energy_kwh"] == pytest.approx(rows["kWh"].sum())


def test_a_meter_that_sums_the_homes_is_refused_but_scaled_homes_are_not():
    homes = [load(seed=seed)[["start", "kWh"]] for seed in range(3)]
    main = homes[0].assign(kWh=sum(home["kWh"] for home in homes))
    with pytest.raises(InputError, match=r"line 217\) is the sum of the other 3"):
        read_base_load(pd.concat(x.assign(meter=f"m{n}") for n, x in enumerate([*homes, main])))
    scaled = pd.concat(main.assign(kWh=n * homes[0]["kWh"], meter=f"m{n}") for n in (1, 2, 3))
    np.testing.assert_allclose(read_base_load(scaled).series, 2 * homes[0]["kWh"])


def test_the_register_of_all_tariffs_is_no_home_beside_them():
    steps = load()
    by_day = steps["kWh"] * (steps["start"].dt.hour >= 6)
    parts = {"1.8.0 kWh": steps["kWh"], "1.8.1 kWh": by_day, "1.8.2 kWh": steps["kWh"] - by_day}
    assert_reads(
        pd.DataFrame({"time": steps["end"], **parts}).set_index("time").cumsum(), steps[1:]
    )


def test_downloads_that_overlap_may_differ_a_little_but_prices_may_not():
    steps = load()[["start", "kWh"]]
    twice = pd.concat([steps, steps.assign(kWh=steps["kWh"] * 1.04)], ignore_index=True)
    assert_reads(twice, steps.assign(kWh=steps["kWh"] * 1.02))
    with pytest.raises(InputError, match="more than one value"):
        read_prices(twice.rename(columns={"kWh": "EUR/kWh"}))


def with_values(steps, where, values):
    return steps.assign(kWh=steps["kWh"].mask(where, values))[["start", "kWh"]]


def _untrue_loads():
    steps, days = load(), load().groupby(lambda row: row // 24)["kWh"].transform("sum")
    midnight = steps["start"].dt.hour == 0
    yield "far above the rest on every day", with_values(steps, midnight, steps["kWh"] + days)
    yield "only rises", steps.assign(kW=steps.pop("kWh").cumsum() / 10)
    steps = load()
    yield "only rises", steps[:3].assign(kWh=[4.01, 4.01, 4.02])
    yield "only rises", steps[["start"]][:3].assign(**{"Meter reading (kWh)": [1.1, 1.4, 1.9]})
    twice = pd.concat([steps, load(seed=1)], ignore_index=True)
    yield "more than one value", twice
    yield "over 200 times", with_values(steps, steps.index == 30, 900.5)
    month = totals(steps, "M").assign(kWh=400.5)
    yield "as a total would", pd.concat([steps, month], ignore_index=True)[["start", "kWh"]]


_DATES = pd.date_range("2025-02-17", periods=20, tz="Europe/Oslo")


UNTRUE = [(read_base_load, cause, table) for cause, table in _untrue_loads()] + [
    (
        read_sessions,
        "all at midnight",
        sessions(start=_DATES.tz_convert("UTC"), end=_DATES + DAY / 3),
    ),
    (read_sessions, "more energy than", sessions(**{"power (kW)": 1.0})),
    (read_sessions, "only rises", sessions(kWh=lambda table: table["kWh"].cumsum() / 2)),
]


@pytest.mark.parametrize(("reader", "cause", "table"), UNTRUE, ids=[case[1] for case in UNTRUE])
def test_what_cannot_be_true_is_refused_unless_the_user_knows_better(reader, cause, table):
    options = {"timezone": "Europe/Oslo", "end_column": "end"}
    with pytest.raises(InputError, match=f"{cause}.*--skip-checks") as refusal:
        reader(table, ReadOptions(**options))
    assert "line " in str(refusal.value)
    warnings = reader(table, ReadOptions(skip_checks=True, base_load_homes=1, **options)).warnings
    assert cause in " ".join(warnings)


def _true_loads():
    steps = load(7)
    hour = steps["start"].dt.hour
    yield "a storage heater", with_values(steps, hour < 7, 6.0)
    yield "a boiler", with_values(steps.assign(kWh=0.2), hour == 2, 3.2)
    yield "solar export", with_values(steps, hour.between(9, 15), -0.5)
    yield "a car on some days", with_values(steps, steps.index % 48 == 23, 11.0)
    yield "an empty house", with_values(steps, steps.index < 100, 0.0)
    yield "a flat load", steps.assign(kWh=0.25)
    yield "three rising values", steps[:3].assign(kWh=[0.2, 0.3, 0.5])
    yield "days", totals(steps, "D")


@pytest.mark.parametrize(("name", "steps"), list(_true_loads()), ids=dict(_true_loads()))
def test_true_loads_pass(name, steps):
    assert len(assert_reads(steps, steps).warnings) == (name == "days")


def test_a_boiler_in_a_thrifty_home_passes_with_a_warning():
    steps = load(7).assign(kWh=lambda steps: steps["kWh"] / 6)
    steps = with_values(steps, steps["start"].dt.hour == 2, 3.0)
    assert "far above the rest" in assert_reads(steps, steps).warnings[0]


def test_what_only_may_be_untrue_is_warned_of():
    few = load()[:5].assign(kWh=[0.2, 0.3, 0.5, 0.9, 1.0])
    assert "--no-base-load-cumulative" in read_base_load(few).warnings[0]
    noon = pd.date_range("2025-02-17 12:00", periods=20)
    assert "same time of day" in read_sessions(sessions(start=noon, end=noon + DAY / 3)).warnings[0]


@pytest.mark.parametrize(
    ("reader", "table", "name"),
    [(read_base_load, load(), name) for name in ("Export (kWh)", "Max demand (kW)", "Voltage (V)")]
    + [(read_sessions, sessions(), name) for name in ("Cost (EUR)", "Session ID", "SoC (%)")],
)
def test_a_column_of_something_else_is_not_offered(reader, table, name):
    with pytest.raises(InputError, match="would help: export") as refusal:
        reader(table.rename(columns={"kWh": name}))
    assert not refusal.value.flags


def test_a_true_daily_spike_in_prices_passes():
    hours = load()["start"]
    tariff = pd.Series(np.where(hours.dt.hour == 17, 0.45, 0.03), hours, name="EUR/kWh")
    prices = read_prices(tariff)
    assert (list(prices.series), prices.warnings) == (list(tariff), ())
    assert "far above the rest" in read_prices(tariff.replace(0.45, 0.9)).warnings[0]


def test_a_register_that_stands_still_and_catches_up_leaves_a_gap():
    steps = load()
    readings = (5000 + steps["kWh"].cumsum() - steps["kWh"]).drop(range(21, 45))
    frozen = steps.assign(kWh=readings.reindex(steps.index).ffill())[["start", "kWh"]]
    assert_reads(frozen, steps[:-1].drop(range(20, 45)))


@pytest.mark.parametrize("lost", [[0], [0, 1, 2], [30], [30, 31, 32], range(20, 50), [70, 71]])
def test_a_register_that_drops_to_zero_leaves_a_gap(lost):
    steps = load()
    readings = (5000 + steps["kWh"].cumsum() - steps["kWh"]).mask(steps.index.isin(lost), 0)
    kept = steps[:-1].drop([*lost, lost[0] - 1], errors="ignore")
    assert_reads(steps.assign(kWh=readings)[["start", "kWh"]], kept)
