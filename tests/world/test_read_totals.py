"""Totals and second series among a file's own rows and columns are not read as its values."""

import numpy as np
import pandas as pd
import pytest
from made_up_meters import DAY, assert_reads, load, sessions, totals

from evgym import InputError
from evgym.data import read_base_load, read_prices, read_sessions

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


@pytest.mark.parametrize("owner", ["a", "All"])
def test_a_days_total_is_no_session(owner):
    known = sessions()
    midnights = known["start"].dt.normalize()
    days = known.assign(user=owner, start=midnights, end=midnights + DAY)
    result = read_sessions(pd.concat([days, known], ignore_index=True))
    assert list(result.frame["plug_in"]) == list(known["start"])
    assert result.summary["energy_kwh"] == pytest.approx(known["kWh"].sum())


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
