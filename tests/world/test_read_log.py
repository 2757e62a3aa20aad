"""The readers of a utility's log and of its edge list."""

import pandas as pd
import pytest

from evgym import InputError
from evgym.data import ReadOptions, read_edges, read_log

TIMES = ["2025-01-13 18:00", "2025-01-13 18:00", "2025-01-13 18:15", "2025-01-13 18:15"]


@pytest.fixture
def file(tmp_path):
    def write(*lines, encoding="utf-8"):
        (tmp_path / "file.csv").write_text("\n".join(lines), encoding=encoding)
        return tmp_path / "file.csv"

    return write


@pytest.mark.parametrize(
    ("header", "row", "no", "yes"),
    [
        ("time,household,price,charging", "2025-01-13T{t},{h},{p},{c}", "0", "1"),
        ("charging,price,meter_id,timestamp", "{c},{p},{h},2025-01-13 {t}:02", "False", "True"),
        ("Datum;Uhrzeit;Haushalt;Preis (€/kWh);Lädt", "13.01.2025;{t};{h};{q};{c}", "nein", "ja"),
        ("time\tcustomer\ttariff\tpower_kw", "01/13/2025 {t}\t{h}\t{p}\t{c}", "0.02", "7.2"),
        ("id,time,home,price,status", "{n},2025-01-13 {t},{h},{p},{c}", "SuspendedEV", "Charging"),
        ("time,household,price,cost,kwh,charging", "2025-01-13 {t},{h},{p},1.5,0.3,{c}", "0", "1"),
    ],
)
def test_layouts_give_the_same_rows(file, header, row, no, yes):
    rows = [("18:15", 7, "0.31", no), ("18:15", 8, "0.31", yes)]
    rows += [("18:00", 7, "-0.02", yes), ("18:00", 8, "-0.02", no)]
    lines = [
        row.format(n=n, t=t, h=h, p=p, q=p.replace(".", ","), c=c)
        for n, (t, h, p, c) in enumerate(rows)
    ]
    frame = read_log(file(header, *lines, encoding="utf-8-sig")).frame
    assert frame["time"].tolist() == list(map(pd.Timestamp, TIMES))
    assert frame["household"].tolist() == ["7", "8", "7", "8"]
    assert frame["price"].tolist() == [-0.02, -0.02, 0.31, 0.31]
    assert frame["charging"].tolist() == [True, False, False, True]


def test_faulty_rows_are_dropped_and_counted(file):
    good = [f"{time},{name},0.3,1" for time, name in zip(TIMES, "abab", strict=True)]
    bad = [",a,0.3,1", f"{TIMES[0]},,0.3,1", f"{TIMES[0]},c,,1", f"{TIMES[0]},d,0.3,"]
    log = read_log(file("time,household,price,charging", *good, *bad, f"{TIMES[0]},a,0.3,0"))
    assert log.frame["charging"].tolist() == [True] * 4
    assert list(log.summary["dropped"].values()) == [1] * 5
    assert "other values" in log.warnings[0]


def test_what_was_paid_is_not_taken_for_the_price(file):
    lines = (f"{time},h{n % 2},{0.4 * (n % 2)},{n % 2}" for n, time in enumerate(TIMES))
    with pytest.raises(InputError, match=r"'cost' is what was paid.*--price-column"):
        read_log(file("time,household,cost,charging", *lines))


def slots(**columns):
    times = pd.date_range("2025-01-13", periods=96, freq="h")
    return pd.DataFrame({"time": times, "home": "a", "price": 0.3, **columns})


@pytest.mark.parametrize("other", [{"Standing charge": 0.02}, {"State of charge": range(20, 116)}])
def test_a_column_that_never_rests_is_not_the_charging(other):
    frame = read_log(slots(**other, kW=[0, 0, 0, 7.2] * 24)).frame
    assert frame["charging"].tolist() == [False, False, False, True] * 24


def test_a_meters_running_reading_is_not_the_charging():
    with pytest.raises(InputError, match="only rises"):
        read_log(slots(kWh=pd.Series([0, 0, 0, 7.2] * 24).cumsum()))


def test_standby_power_is_not_charging_in_a_file_where_nobody_charges(file):
    lines = (f"{time},{name},0.3,15" for time, name in zip(TIMES, "abab", strict=True))
    assert not read_log(file("time,household,price,power (W)", *lines)).frame["charging"].any()


def test_the_hour_that_autumn_repeats_is_kept_twice(file):
    lines = [f"2024-10-27 0{hour}:00,a,0.{n},1" for n, hour in enumerate([1, 2, 2, 3], 1)]
    path = file("time,household,price,charging", *lines)
    frame = read_log(path, ReadOptions(timezone="Europe/Oslo")).frame
    assert frame["price"].tolist() == [0.1, 0.2, 0.3, 0.4]
    assert set(frame["instant"].diff().dropna()) == {pd.Timedelta(hours=1)}


@pytest.mark.parametrize(
    ("header", "cells", "flag"),
    [
        ("time,household,charging", "a,1", "--price-column"),
        ("time,note", "1.5", "No --price-column, --household-column or --charging-column would"),
        ("time,household,price", "a,0.3", "--charging-column"),
        ("time,price,charging", "0.3,1", "--household-column"),
        ("time,household,spot price,grid price,charging", "a,0.3,0.4,1", "--price-column"),
    ],
)
def test_a_missing_or_unclear_column_names_its_flag(file, header, cells, flag):
    with pytest.raises(InputError, match=flag):
        read_log(file(header, *(f"{time},{cells}" for time in TIMES)))


@pytest.mark.parametrize(
    "header", [[], ["household_a,household_b"], ["source,target"], ["from,to"], ["a,b"]]
)
@pytest.mark.parametrize("names", [("1", "2", "3"), ("H1", "H2", "H3"), ("Ann", "Bob", "Cy")])
def test_edges_with_any_header_or_none(file, header, names):
    a, b, c = names
    frame = read_edges(file(*header, f"{a},{b}", f"{c},{b}", f"{b},{c}", f"{c},{c}")).frame
    assert frame.to_numpy().tolist() == [[a, b], [b, c]]


def test_an_edge_list_of_three_unclear_columns_is_refused(file):
    assert len(read_edges(file("source,target,weight", "1,2,0.5")).frame) == 1
    assert len(read_edges(file("id,household_a,household_b,note", "1,2,3,near")).frame) == 1
    with pytest.raises(InputError, match="two columns"):
        read_edges(file("x,y,z", "1,2,3", "4,5,6"))
