"""How times are read: their spelling, which end of a step they are, and day against month."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from made_up_meters import assert_reads, load, sessions

from evgym import InputError
from evgym.data import ReadOptions, read_base_load, read_prices, read_sessions

HOUR = pd.Timedelta(hours=1)
UTC_DAYS = pd.date_range("2024-01-15", periods=72, freq="h", tz="UTC")
IN_OSLO = UTC_DAYS.tz_convert("Europe/Oslo")
CLOCK = IN_OSLO.tz_localize(None)
VALUES = 0.2 + np.arange(72) % 7 / 10
_BY_DAY = pd.DataFrame(VALUES.reshape(3, 24), columns=[f"{hour:02}:00" for hour in range(24)])


@pytest.mark.parametrize(("reader", "name"), [(read_prices, "EUR/kWh"), (read_base_load, "kWh")])
@pytest.mark.parametrize(
    ("times", "warns"),
    [
        ({"time": UTC_DAYS}, False),
        ({"time": UTC_DAYS.as_unit("s").astype("int64")}, False),
        ({"Start": CLOCK}, False),
        ({"time": CLOCK, "until": CLOCK + HOUR}, False),
        ({"period": [f"{time} - {time + HOUR}" for time in CLOCK]}, False),
        ({"date (UTC)": UTC_DAYS.date, "hour": UTC_DAYS.hour + 1}, False),
        ({"End": UTC_DAYS + HOUR}, False),
        ({"time (UTC)": [f"{t:%Y-%m-%d} {t.hour + 1:02}:00" for t in UTC_DAYS]}, False),
        ({"time": IN_OSLO}, True),
        ({"time (CET)": CLOCK}, True),
    ],
)
def test_another_zones_days_keep_their_times(reader, name, times, warns):
    result = reader(pd.DataFrame(times | {name: VALUES}), ReadOptions(timezone="Europe/Oslo"))
    assert result.series.to_dict() == pytest.approx(dict(zip(CLOCK, VALUES, strict=True)))
    assert any("--time-marks" in warning for warning in result.warnings) == warns


def test_so_does_a_row_a_day():
    table = _BY_DAY.set_index(pd.Index(UTC_DAYS.date[::24], name="kWh, date (UTC)"))
    series = read_base_load(table, ReadOptions(timezone="Europe/Oslo")).series
    assert series.to_dict() == pytest.approx(dict(zip(CLOCK, VALUES, strict=True)))


def test_bare_hours_from_one_to_midnight_are_ends_with_a_warning():
    load = read_base_load(pd.DataFrame({"time": CLOCK, "kWh": VALUES}))
    assert list(load.series.index) == list(CLOCK - HOUR)
    assert "--time-marks base-load=start" in load.warnings[0]


def test_ends_become_the_right_starts_across_a_clock_change():
    starts = pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Oslo")
    load = read_base_load(pd.DataFrame({"end": starts + HOUR, "kWh": VALUES}))
    assert list(load.series.index) == list(starts.tz_localize(None))


def evenings(first, days, count, seed=0):
    generator = np.random.default_rng(seed)
    minutes = generator.integers(days, size=count) * 1440 + generator.integers(960, 1380, count)
    start = pd.Timestamp(first) + pd.to_timedelta(np.sort(minutes), "min")
    drivers = generator.integers(5, size=count)
    return pd.DataFrame({"user": drivers, "start": start, "end": start + 9 * HOUR, "kWh": 8.5})


def spoilt(times, rest="%Y-%m-%d %H:%M"):
    return [f"{time:%Y-%d-%m %H:%M}" if time.day <= 12 else f"{time:{rest}}" for time in times]


def starts_of(table, **options):
    """Stays of two minutes keep every session, whoever else is plugged in."""
    if "end" not in table:
        table = table.assign(**{"duration (min)": 2})
    return sorted(read_sessions(table, ReadOptions(**options)).frame["plug_in"].unique())


ORDERS = {
    "by time": lambda table: table,
    "newest first": lambda table: table[::-1],
    "by driver": lambda table: table.sort_values("user", kind="stable"),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("first", "days"), [("2023-01-01", 365), ("2023-11-20", 70), ("2023-03-08", 14)]
)
def test_the_order_of_the_rows_undoes_a_swap(order, first, days):
    table = ORDERS[order](evenings(first, days, 150).drop(columns="end"))
    assert starts_of(table.assign(start=spoilt(table["start"]))) == sorted(set(table["start"]))


def test_the_stays_undo_a_swap_in_rows_that_were_sorted_after_it():
    table = evenings("2023-01-01", 365, 60).assign(user=range(60))
    swapped = table.assign(start=spoilt(table["start"]), end=spoilt(table["end"]))
    assert starts_of(swapped.sort_values("start")) == sorted(table["start"])


def test_a_swap_is_undone_in_half_converted_dates_and_in_a_series():
    hours = pd.date_range("2023-02-01", periods=24 * 20, freq="h")
    saved_again = pd.to_datetime(spoilt(hours)).strftime("%d.%m.%Y %H:%M")
    for times in (spoilt(hours), spoilt(hours, "%d/%m/%Y %H:%M"), saved_again):
        prices = read_prices(pd.DataFrame({"time": times, "EUR/MWh": 50.5}))
        assert list(prices.series.index) == list(hours)
        assert "--swapped-dates prices=no" in prices.warnings[0]


@pytest.mark.parametrize(
    ("first", "days", "count"),
    [("2023-02-01", 89, 80), ("2023-01-01", 320, 900), ("2023-05-01", 9, 30)],
)
def test_the_calendar_alone_gets_a_question(first, days, count):
    table = evenings(first, days, count).drop(columns="end")
    swapped = table.assign(start=spoilt(table["start"])).sort_values("start")
    with pytest.raises(InputError, match=r"swapped day and month.*--swapped-dates yes"):
        starts_of(swapped)
    assert starts_of(swapped, swapped_dates="yes") == sorted(set(table["start"]))
    assert starts_of(swapped, swapped_dates="no") == sorted(set(pd.to_datetime(swapped["start"])))


@pytest.mark.parametrize("seed", range(12))
def test_true_dates_are_left_alone_however_sparse_or_shuffled(seed):
    days, count = [(12, 20), (40, 8), (365, 15), (800, 60)][seed % 4]
    table = evenings(f"2023-{seed + 1:02}-01", days, count, seed).drop(columns="end")
    for rows in (table, table.sample(frac=1, random_state=seed)):
        assert starts_of(rows) == sorted(set(table["start"]))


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
