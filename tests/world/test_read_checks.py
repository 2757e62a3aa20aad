"""Results that cannot be true are mended or refused with their row, and true ones pass."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from evgym import InputError
from evgym.data import ReadOptions, read_base_load, read_prices, read_sessions

DAY = pd.Timedelta(days=1)


def load(days=3, minutes=60, first="2025-02-17", seed=0):
    """A home's steps: `start`, `end` and `kWh`."""
    start = pd.date_range(first, periods=days * 1440 // minutes, freq=f"{minutes}min")
    noise = np.random.default_rng(seed).uniform(0.8, 1.2, len(start))
    kw = (0.3 + np.exp(-((start.hour.to_numpy() - 18) ** 2) / 8)) * noise
    end = start + pd.Timedelta(minutes=minutes)
    return pd.DataFrame({"start": start, "end": end, "kWh": (kw * minutes / 60).round(4)})


def totals(steps, period, how="sum"):
    by_period = steps.groupby(steps["start"].dt.to_period(period))
    return by_period.agg({"start": "first", "end": "last", "kWh": how}).round({"kWh": 3})


def assert_reads(table, steps, **options):
    result = read_base_load(table, ReadOptions(**options))
    assert list(result.series.index) == list(steps["start"])
    np.testing.assert_allclose(result.series * result.step_hours, steps["kWh"], atol=1e-9)
    return result


TIMED = {
    "from and to": lambda rows: rows,
    "a range in one cell": lambda rows: rows[["kWh"]].assign(
        period=[f"{a} - {b}" for a, b in zip(rows["start"], rows["end"], strict=True)]
    ),
    "by starts": lambda rows: rows[["start", "kWh"]],
    "by ends, newest first": lambda rows: rows[["end", "kWh"]].iloc[::-1],
    "in Wh, with offsets": lambda rows: pd.DataFrame(
        {"Beginn": rows["start"].dt.tz_localize("+01:00"), "Verbrauch (Wh)": rows["kWh"] * 1000}
    ),
}


@pytest.mark.parametrize("timed", TIMED)
@pytest.mark.parametrize(
    ("minutes", "days", "periods"),
    [(60, 1, "D"), (120, 3, "D"), (15, 2, "h"), (60, 17, "W"), (180, 20, "M"), (60, 15, "DWM")],
)
def test_totals_among_the_steps_are_left_out(timed, minutes, days, periods):
    steps = load(days, minutes)
    rows = pd.concat([*(totals(steps, period) for period in periods), steps], ignore_index=True)
    result = assert_reads(TIMED[timed](rows), steps)
    assert result.summary["energy_kwh"] == pytest.approx(steps["kWh"].sum())
    assert "are left out" in result.warnings[0]


@pytest.mark.parametrize("stamp", ["23:00:00", "23:59:00", "24:00:00"])
def test_a_total_may_close_its_day(stamp):
    steps = load()
    days = totals(steps, "D").assign(start=lambda days: days["start"] + pd.Timedelta(stamp))
    assert_reads(pd.concat([steps, days], ignore_index=True)[["start", "kWh"]], steps)


def test_a_total_at_24_00_does_not_make_the_times_ends():
    steps = load()
    days = totals(steps, "D").assign(time=lambda days: days["start"].dt.strftime("%F 24:00"))
    hours = steps.assign(time=steps["start"].dt.strftime("%F %R"))
    assert_reads(pd.concat([hours, days], ignore_index=True)[["time", "kWh"]], steps)


@pytest.mark.parametrize("spelling", ["{}", "{:02}:00"])
def test_a_total_as_hour_0_leaves_hours_from_1_to_24(spelling):
    steps = load()
    hours = steps.assign(hour=steps["start"].dt.hour + 1)
    rows = pd.concat([totals(steps, "D").assign(hour=0), hours], ignore_index=True)
    rows = rows.assign(date=rows["start"].dt.strftime("%F")).sort_values(["date", "hour"])
    assert_reads(
        rows.assign(hour=rows["hour"].map(spelling.format))[["date", "hour", "kWh"]], steps
    )


@pytest.mark.parametrize(
    ("date", "hour"), [("2025-02-{}", "{}.0"), ("2025-02-{}", "{},0"), ("457{:02}", "{}")]
)
def test_numbered_hours_are_no_homes_however_they_and_their_dates_are_spelt(date, hour):
    steps = load()
    days = steps["start"].dt.day - 12 * date.startswith("457")  # serial 45705 is 17 February
    hours = (steps["start"].dt.hour + 1).map(hour.format)
    assert_reads(
        pd.DataFrame({"date": days.map(date.format), "hour": hours, "kWh": steps["kWh"]}), steps
    )


@pytest.mark.parametrize("order", [sorted, reversed])
@pytest.mark.parametrize(
    ("name", "first"), [("H{}", 1), ("hour {}", 0), ("{}:00", 0), ("{}:00", 1), ("{:02}00", 1)]
)
def test_a_days_columns_go_by_their_names_and_not_their_places(name, first, order):
    steps = load()
    names = [name.format(hour + first) for hour in range(24)]
    days = pd.DataFrame(steps["kWh"].to_numpy().reshape(-1, 24), columns=names)[list(order(names))]
    days.insert(0, "date", steps["start"].dt.strftime("%F").unique())
    assert_reads(days, steps, base_load_unit="kWh")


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


def test_a_second_price_at_one_time_of_every_day_is_refused():
    steps = load(8).rename(columns={"kWh": "EUR/kWh"})[["start", "EUR/kWh"]]
    with pytest.raises(InputError, match="more than one value"):
        read_prices(pd.concat([steps, steps[::24].assign(**{"EUR/kWh": 0.45})]))


def test_totals_of_uneven_periods_reach_to_each_other():
    steps = load(20)
    bills = steps.groupby(np.digitize(steps.index, [9 * 24, 17 * 24]))
    rows = pd.concat([steps, bills.agg({"start": "last", "kWh": "sum"})], ignore_index=True)
    assert_reads(rows[["start", "kWh"]], steps)


def test_a_total_beside_a_days_columns_is_no_time_of_day():
    steps = load()
    clocks, dates = steps["start"].dt.strftime("%R"), steps["start"].dt.date.rename("Date")
    table = steps.set_index([dates, clocks])["kWh"].unstack()
    assert_reads(table.assign(Dag=table.sum(axis=1)).reset_index(), steps, base_load_unit="kWh")


def test_the_end_of_a_bill_is_not_the_end_of_each_row():
    steps = load(10)
    assert_reads(steps[["start", "kWh"]].assign(**{"Billing end": "2025-02-28"}), steps)


def test_downloads_that_overlap_may_differ_a_little_but_prices_may_not():
    steps = load()[["start", "kWh"]]
    twice = pd.concat([steps, steps.assign(kWh=steps["kWh"] * 1.04)], ignore_index=True)
    assert_reads(twice, steps.assign(kWh=steps["kWh"] * 1.02))
    with pytest.raises(InputError, match="more than one value"):
        read_prices(twice.rename(columns={"kWh": "EUR/kWh"}))


@pytest.mark.parametrize(("name", "rows"), [("Consumption (kWh)", 72), ("Export (kWh)", 24)])
def test_joined_downloads_may_rename_the_load(tmp_path, name, rows):
    steps = load().rename(columns={"kWh": "Usage (kWh)"})
    blocks = steps[:24], steps[24:].rename(columns={"Usage (kWh)": name})
    (tmp_path / "load.csv").write_text("".join(block.to_csv(index=False) for block in blocks))
    assert_reads(tmp_path / "load.csv", load()[:rows])


@pytest.mark.parametrize("columns", [["start", "end"], ["start"]])
def test_each_home_loses_its_own_totals(columns):
    homes = [load(seed=seed) for seed in range(3)]
    rows = [pd.concat([totals(h, "D"), h]).assign(home=f"h{n}") for n, h in enumerate(homes)]
    table = pd.concat(rows, ignore_index=True)[["home", *columns, "kWh"]]
    assert_reads(table, homes[0].assign(kWh=sum(home["kWh"] for home in homes) / 3))


@pytest.mark.parametrize("columns", [["start", "end"], ["start"]])
def test_a_days_mean_price_is_not_its_first_hours(columns):
    steps = load()
    rows = pd.concat([totals(steps, "D", "mean"), steps], ignore_index=True)[[*columns, "kWh"]]
    prices = read_prices(rows.rename(columns={"kWh": "EUR/kWh"}))
    np.testing.assert_allclose(prices.series, steps["kWh"])


@pytest.mark.parametrize("columns", [["start", "end"], ["start"]])
@pytest.mark.parametrize(("days", "first"), [(100, "2025-02-17"), (1, "2025-03-01")])
def test_totals_of_days_that_have_no_steps_are_left_out_too(columns, days, first):
    rows = pd.concat([totals(load(days, first=first), "D"), load()], ignore_index=True)
    assert_reads(rows[[*columns, "kWh"]], load())


def test_a_row_that_bridges_a_gap_is_no_peak():
    steps = load()
    kept, bridge = steps.drop(range(30, 36)), totals(steps[30:36], "D")
    assert_reads(pd.concat([kept, bridge], ignore_index=True), kept)


@pytest.mark.parametrize("names", [("From", "kWh", "From", "kWh"), ("Day", "Total", "Time", "kWh")])
@pytest.mark.parametrize(("days", "order"), [(1, 1), (5, 1), (90, 1), (5, -1)])
def test_days_beside_hours(names, days, order):
    steps, daily = load(2), totals(load(days), "D").reset_index(drop=True)
    sides = [daily[["start", "kWh"]].set_axis(names[:2], axis=1)]
    sides.append(steps[["start", "kWh"]].set_axis(names[2:], axis=1))
    assert_reads(pd.concat(sides[::order], axis=1), steps)


def test_the_offered_column_is_the_one_that_goes_with_the_times():
    steps, days = load(), pd.DataFrame({"Day": ["Mon", "Tue", "Wed"], "kWh": [12.5, 11.9, 13.1]})
    with pytest.raises(InputError, match="--base-load-column 5"):
        read_base_load(pd.concat([days, steps], axis=1))


def test_days_are_not_read_at_the_times_of_the_hours_beside_them():
    daily = totals(load(30), "D").reset_index(drop=True)
    assert_reads(pd.concat([daily, load()[["start", "end"]]], axis=1), daily)


def test_the_time_at_which_a_row_was_stored_starts_no_series():
    steps = load()
    stored = pd.date_range("2025-03-01 04:00", periods=len(steps), freq="2s")
    assert_reads(steps.assign(stored=stored, flag=[1, 2] * 36), steps)


@pytest.mark.parametrize("in_every_row", [False, True])
def test_a_column_of_the_days_totals_is_not_the_load(in_every_row):
    steps = load()
    daily = steps.groupby(steps["start"].dt.date)["kWh"].transform("sum").round(3)
    daily = daily.where(in_every_row | (steps["start"].dt.hour == 0))
    assert_reads(steps.assign(**{"Daily total (kWh)": daily}), steps)
    with pytest.raises(InputError, match=r"line 1\).*day's total"):
        read_base_load(steps.assign(kWh=daily))


def test_columns_of_one_name_go_by_their_numbers():
    steps = load()
    table = pd.concat([steps, steps["kWh"] * 2], axis=1)
    with pytest.raises(InputError, match=r"'kWh' \(column 3\) and 'kWh' \(column 4\)") as refusal:
        read_base_load(table)
    assert refusal.value.flags == ("--base-load-column", "3")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "names", [("Import (kWh)", "Export (kWh)"), ("Bezug kWh", "Einspeisung kWh")]
)
def test_blocks_under_other_column_names(tmp_path, names, order):
    steps = load()
    blocks = [
        steps.rename(columns={"kWh": names[0]}),
        load(seed=1).rename(columns={"kWh": names[1]}),
    ]
    blocks[1] = blocks[1].rename(columns={"start": "From"})
    (tmp_path / "load.csv").write_text("\n".join(b.to_csv(index=False) for b in blocks[::order]))
    assert_reads(tmp_path / "load.csv", steps)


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


def sessions(count=20, **columns):
    generator = np.random.default_rng(0)
    start = pd.date_range("2025-02-17 17:00", periods=count, freq="1447min")
    energy = generator.uniform(5, 25, count).round(2)
    table = {"user": "a", "start": start, "end": start + pd.Timedelta(hours=9), "kWh": energy}
    return pd.DataFrame(table).assign(**columns)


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


@pytest.mark.parametrize("owner", ["a", "All"])
def test_a_days_total_is_no_session(owner):
    known = sessions()
    midnights = known["start"].dt.normalize()
    days = known.assign(user=owner, start=midnights, end=midnights + DAY)
    result = read_sessions(pd.concat([days, known], ignore_index=True))
    assert list(result.frame["plug_in"]) == list(known["start"])
    assert result.summary["energy_kwh"] == pytest.approx(known["kWh"].sum())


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


@pytest.mark.parametrize("moved", [1, 4, 8])
def test_rows_out_of_order_are_no_swap_of_day_and_month(moved):
    steps = load(14, 360, "2025-05-20")
    assert_reads(steps.iloc[np.roll(steps.index, moved)], steps)


def test_one_row_does_not_settle_the_order_of_day_and_month():
    steps = load(12, 360, "2025-03-01")
    times = ["13/03/2025 00:00", *steps["start"].dt.strftime("%m/%d/%Y %H:%M")]
    table = pd.DataFrame({"start": times, "kWh": [1.5, *steps["kWh"]]})
    with pytest.raises(InputError, match=r"only '13/03/2025 00:00' \(line 1\)") as refusal:
        read_base_load(table)
    assert refusal.value.flags == ("--date-order", "base-load=mdy")
    assert_reads(table, steps, date_order="mdy")


@pytest.mark.parametrize("day_one", [datetime.date(1900, 1, 1), datetime.datetime(1900, 1, 1)])
def test_a_workbooks_24_00_closes_its_day(tmp_path, day_one):
    steps = load()
    clocks = [end.time() if end.hour else day_one for end in steps["end"]]
    table = pd.DataFrame({"Date": steps["start"].dt.date, "Time": clocks, "kWh": steps["kWh"]})
    table.to_csv(tmp_path / "load.csv", index=False)
    book = openpyxl.Workbook()
    for row in [list(table), *table.to_numpy().tolist()]:
        book.active.append(row)
    book.save(tmp_path / "load.xlsx")
    for source in (table, tmp_path / "load.csv", tmp_path / "load.xlsx"):
        assert_reads(source, steps)


def test_a_workbooks_stay_may_be_longer_than_a_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["User", "Start", "Duration", "kWh"])
    for row, hours in zip(sessions(8)[::2].itertuples(), (9, 24, 30, 9), strict=True):
        book.active.append([row.user, row.start, hours / 24, row.kWh])
        book.active.cell(book.active.max_row, 3).number_format = "h:mm"
    book.save(tmp_path / "sessions.xlsx")
    assert list(read_sessions(tmp_path / "sessions.xlsx").frame["stay_hours"]) == [9, 24, 30, 9]


@pytest.mark.parametrize("own_energy", ["empty", "zero", "the first interval's"])
@pytest.mark.parametrize("unplugged", ["first", "last"])
def test_a_chargepoint_summary_keeps_its_own_energy(own_energy, unplugged):
    known, rows = sessions(6), []
    for number, session in enumerate(known.itertuples()):
        part = round(session.kWh / 4, 4)
        own = {"empty": None, "zero": 0}.get(own_energy, part)
        parts = [own] + [part] * (3 + (own != part))
        for at, kwh in enumerate(parts):
            start = session.start + pd.Timedelta(minutes=15 * at)
            last = at == (0 if unplugged == "first" else len(parts) - 1)
            rows.append(
                {"EVSE ID": 101, "Plug In Event Id": 5000 + number}
                | {"Plug Connect Time": None if at else session.start}
                | {"Plug Disconnect Time": session.end if last else None}
                | {"Power Start Time": start, "Power End Time": start + pd.Timedelta(minutes=15)}
                | {"Energy Consumed (AC kWh)": kwh, "Energy (kWh)": None if at else session.kWh}
            )
    frame = read_sessions(pd.DataFrame(rows)).frame
    assert list(frame["energy_kwh"]) == list(known["kWh"])
    assert set(frame["stay_hours"]) == {9}
