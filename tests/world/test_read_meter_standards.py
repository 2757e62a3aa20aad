"""NEM12 and Green Button XML, written from a known load in the forms that utilities send."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from evgym import InputError
from evgym.data import ReadOptions, read_base_load, read_prices

DAYS = ["20240115", "20240116", "20240117"]


def kw(hour):
    return 0.3 + 0.05 * hour


def channel(suffix, share=1.0, minutes=30, unit="kWh", nmi="6001", days=DAYS, tail="A,,,20240201"):
    scale = {"wh": 1000, "mwh": 1e-3}.get(unit.lower(), 1) * share * minutes / 60
    values = ",".join(f"{kw(at // 60) * scale:.9f}" for at in range(0, 1440, minutes))
    return [f"200,{nmi},E1B1,1,{suffix},N1,M1,{unit},{minutes},"] + [
        f"300,{day},{values},{tail}" for day in days
    ]


@pytest.fixture
def read(tmp_path):
    def read_lines(lines, reader=read_base_load, **options):
        (tmp_path / "file").write_text("\n".join(lines))
        return reader(tmp_path / "file", ReadOptions(**options))

    return read_lines


def assert_known(load, homes=1, hours=72):
    np.testing.assert_allclose(load.series, kw(load.series.index.hour), rtol=1e-5)
    assert (len(load.series) * load.step_hours, load.summary["homes"]) == (hours, homes)


HEAD = ["100,NEM12,202402010900,MDP,RETAILER"]
NEM12 = {
    "no record 100 or 900, short records": channel("E1", tail="A"),
    "controlled load": HEAD + channel("E1", 0.75) + channel("E2", 0.25),
    "channels of two steps": HEAD + channel("E1", 0.5, 5) + channel("E2", 0.5, 30),
    "export and reactive": HEAD + channel("B1", 3) + channel("Q1", unit="KVARH") + channel("E1"),
    "watt hours": HEAD + channel("E1", unit="WH", minutes=15) + ["500,O,S1,20240117,", "900"],
    "a new meter": HEAD + channel("E1", days=DAYS[:1]) + channel("E1", minutes=5, days=DAYS[1:]),
    "a 200 a day": [line for day in DAYS for line in channel("E1", days=[day])],
    "estimates sent again": channel("E1") + channel("E1", 2, tail="E52,,,20240120"),
    "sent again by another meter": [line.replace("M1", "M0") for line in channel("E1", 2)]
    + channel("E1", minutes=15, tail="A"),
    "semicolons": [line.replace(",", ";").replace(".", ",") for line in HEAD + channel("E1")],
    "codes with a point": [line.replace("00,", "00.0,", 1) for line in channel("E1")],
    "lines in quotes": [f'"{line}"' for line in HEAD + channel("E1")],
}


@pytest.mark.parametrize("name", NEM12)
def test_nem12(read, name):
    load = read(NEM12[name])
    assert_known(load)
    assert load.summary["energy_kwh"] == pytest.approx(3 * kw(np.arange(24)).sum())


def test_nem12_connections_are_homes_and_a_channel_can_be_chosen(read):
    assert_known(read(channel("E1", 0.5) + channel("E1", 1.5, nmi="6002")), homes=2)
    assert_known(read(channel("E1") + channel("E2"), base_load_rows="e1"))
    assert_known(read(channel("E1") + channel("E1", 2, nmi="6002"), base_load_rows="6001"))


def test_nem12_joins_the_two_parts_of_the_day_on_which_a_meter_is_changed(read):
    head, *days = channel("E1")
    cells = days[1].split(",")
    morning, rest = cells[:22] + ["0"] * 28 + cells[50:], cells[:2] + ["0.000"] * 20 + cells[22:]
    new_meter = head.replace("M1", "M2")
    assert_known(read([head, days[0], ",".join(morning), new_meter, ",".join(rest), days[2]]))


def test_nem12_zeros_that_stand_for_no_value_are_left_out(read):
    lines = [*channel("E1", days=DAYS[:1], tail="V"), "400,1,4,N,,", "400,5,48,A,,"]
    lines += channel("E1", 0, days=DAYS[1:2], tail="N") + channel("E1", days=DAYS[2:])
    assert_known(read(lines), hours=46)


@pytest.mark.parametrize(
    ("zone", "first"),
    [("Australia/Sydney", "01:00"), ("Australia/Adelaide", "00:30")]
    + [(f"Australia/{name}", "00:00") for name in ("Perth", "West", "Darwin", "North")],
)
def test_nem12_is_in_market_time(read, zone, first):
    assert f"{read(channel('E1'), timezone=zone).series.index[0]:%H:%M}" == first


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (channel("E1")[:1] + channel("E1", minutes=15)[1:], "line 2.*48 values"),
        (channel("E1", minutes=15)[:1] + channel("E1")[1:], "line 2.*96 values"),
        (channel("E1")[1:], "no record 200"),
        (channel("B1"), "no channel of consumption.*'B1'"),
        (["100,NEM13,202402010900,MDP,RETAILER", "250,6001,11,1,11"], "NEM13"),
    ],
)
def test_bad_nem12_is_refused(read, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(lines)


def test_meter_data_is_no_price(read):
    with pytest.raises(InputError, match=r"NEM12.*--base-load"):
        read(channel("E1"), read_prices)


def entry(content, own="", *related):
    links = [("self", own), *(("related", href) for href in related)]
    tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links if href)
    return f"<entry>{tags}<content>{content}</content></entry>"


def tag(name, inner="", **fields):
    inner += "".join(f"<e:{key}>{value}</e:{key}>" for key, value in fields.items())
    return f"<e:{name}>{inner}</e:{name}>"


def block(share=1.0, minutes=60, first="2024-01-15", zone="America/New_York", register=False):
    days = pd.Timestamp(first), pd.Timestamp(first) + pd.Timedelta(days=3)
    starts = pd.date_range(*days, freq=f"{minutes}min", tz=zone, inclusive="left")
    values = np.rint(1000 * share * kw(starts.hour.to_numpy()) * minutes / 60 * 100) / 100
    periods = (tag("timePeriod", duration=60 * minutes, start=int(t.timestamp())) for t in starts)
    values = values.cumsum() + 9e6 if register else values
    readings = (tag("IntervalReading", p, value=v) for p, v in zip(periods, values, strict=True))
    return tag("IntervalBlock", "".join(readings))


def meter(number, readings, point=1, **kind):
    """A MeterReading, its type and its block. The type comes last, so only links can tell."""
    path = f"/UsagePoint/{point}/MeterReading/{number}"
    return [
        entry(tag("MeterReading"), path, f"{path}/IntervalBlock", f"/ReadingType/{point}{number}"),
        entry(readings, f"{path}/IntervalBlock/1"),
        entry(tag("ReadingType", **{"uom": 72} | kind), f"/ReadingType/{point}{number}"),
    ]


def point(number, kind=0):
    return [entry(tag("UsagePoint", tag("ServiceCategory", kind=kind)), f"/UsagePoint/{number}")]


def feed(entries, **clock):
    clock = clock or {"tzOffset": -18000, "dstOffset": 3600}
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return [f"<feed {spaces}>", entry(tag("LocalTimeParameters", **clock)), *entries, "</feed>"]


GREEN_BUTTON = {
    "export": meter(1, block(3), flowDirection=19) + meter(2, block(), flowDirection=1),
    "net as well": meter(1, block(0.5), flowDirection=4) + meter(2, block(), flowDirection=1),
    "gas": point(1) + point(2, kind=1) + meter(1, block(5), point=2) + meter(1, block()),
    "milliwatt hours": meter(1, block(1000, 15), powerOfTenMultiplier=-3),
    "demand as well": meter(1, block(2), uom=38) + meter(2, block()),
    "only watts": meter(1, block(4, 15), uom=38),
    "daily sums": meter(1, block(minutes=1440)) + meter(2, block()),
    "a register as well": meter(1, block(register=True), accumulationBehaviour=1)
    + meter(2, block(), accumulationBehaviour=4),
    "intervals called a register": meter(1, block(), accumulationBehaviour=9),
    "two equal meters": meter(1, block(0.5)) + meter(2, block(0.5)),
    "a meter twice": meter(1, block()) * 2,
    "a maximum as well": meter(1, block(4, 15), uom=38)
    + meter(2, block(9), uom=38, dataQualifier=8),
    "a block twice": meter(1, block() + block()),
    "no links": [
        entry(part)
        for direction, share in ((19, 3), (1, 1))
        for part in (tag("ReadingType", uom=72, flowDirection=direction), block(share))
    ],
}


@pytest.mark.parametrize("name", GREEN_BUTTON)
def test_green_button(read, name):
    assert_known(read(feed(GREEN_BUTTON[name])))


@pytest.mark.parametrize("lost", [1, 3, 24])
@pytest.mark.parametrize("as_zeros", [False, True])
def test_a_green_button_registers_gap_or_drop_out_is_left_out(read, lost, as_zeros):
    parts = block(register=True).split("<e:IntervalReading>")
    zeros = [re.sub(r"value>[\d.]+<", "value>0<", part) for part in parts[20 : 20 + lost]]
    parts[20 : 20 + lost] = zeros * as_zeros
    lines = feed(meter(1, "<e:IntervalReading>".join(parts), accumulationBehaviour=1))
    assert_known(read(lines), hours=70 - lost)


def test_green_button_usage_points_are_homes_also_in_a_zip(tmp_path):
    entries = point(1) + point(2) + meter(1, block(0.5)) + meter(1, block(1.5), point=2)
    with zipfile.ZipFile(tmp_path / "usage.zip", "w") as archive:
        archive.writestr("usage.xml", "\n".join(feed(entries)))
    assert_known(read_base_load(tmp_path / "usage.zip"), homes=2)


_EUROPE = {"tzOffset": 3600, "dstStartRule": "3E0E2000", "dstEndRule": "AE0E3000"}


@pytest.mark.parametrize(
    ("zone", "first", "hours", "clock"),
    [
        ("America/New_York", "2024-03-09", 71, {"tzOffset": -18000}),
        ("America/New_York", "2024-11-02", 72, {"tzOffset": -18000}),
        ("America/Phoenix", "2024-07-01", 72, {"tzOffset": -25200, "dstStartRule": "FFFFFFFF"}),
        ("Europe/Oslo", "2024-03-30", 71, _EUROPE),
        ("Europe/Oslo", "2024-10-26", 72, _EUROPE),
    ],
)
def test_green_button_rules_give_the_clock_of_the_zone_database(read, zone, first, hours, clock):
    lines = feed(meter(1, block(first=first, zone=zone)), dstOffset=3600, **clock)
    assert_known(read(lines), hours=hours)
    assert_known(read(lines, timezone=zone), hours=hours)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (['<!DOCTYPE feed [<!ENTITY a "1"><!ENTITY b "&a;&a;">]>', "<feed>&b;</feed>"], "entities"),
        (['<!DOCTYPE feed [<!ENTITY a SYSTEM "other.txt">]>', "<feed>&a;</feed>"], "entities"),
        (feed(meter(1, block()))[:-1], "XML is broken"),
        (feed(meter(1, block(), uom=169)), "no electricity"),
        (feed(meter(1, block(), uom=38, dataQualifier=8)), "maximum demand"),
        (feed([entry(block())]), "no ReadingType"),
        (['<?xml version="1.0"?><invoice/>'], "no Green Button readings"),
    ],
)
def test_bad_xml_is_refused(read, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(lines)
