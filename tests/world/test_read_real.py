"""The public files give their known figures, with no options."""

import pytest

from evgym.data import read_base_load, read_chargers, read_prices, read_sessions


@pytest.mark.parametrize(
    ("name", "rows", "drivers", "energy_kwh", "days", "dropped"),
    [
        ("norway", 35_377, 267, 447_735.02, ("2018-02-06", "2021-08-05"), {"no plug-out time": 38}),
        ("workplace", 3395, 85, 19_723.69, ("2014-11-18", "2015-10-04"), {"zero energy": 55}),
        ("boulder", 24_081, 27, 187_365.97, ("2018-01-02", "2021-03-31"), {"duplicate": 16}),
    ],
)
def test_sessions(shared, name, rows, drivers, energy_kwh, days, dropped):
    result = read_sessions(shared / f"data/{name}_sessions.csv")
    summary = result.summary
    assert (summary["rows"], summary["drivers"]) == (rows, drivers)
    assert summary["energy_kwh"] == pytest.approx(energy_kwh, abs=0.005)
    assert (summary["first"][:10], summary["last"][:10]) == days
    assert dropped.items() <= summary["dropped"].items()
    assert summary["used"] + sum(summary["dropped"].values()) == rows
    assert not result.warnings


def test_chargers(shared):
    summary = read_chargers(shared / "data/norway_chargers.csv").summary
    assert (summary["drivers"], summary["with_power"]) == (267, 261)
    powers = [summary[f"{name}_kw"] for name in ("min", "median", "max")]
    assert powers == pytest.approx([2.2, 6.3, 11.4], abs=0.05)


def test_base_load(shared):
    summary = read_base_load(shared / "data/london_base_load.csv").summary
    assert (summary["rows"], summary["homes"], summary["empty"]) == (8676, 27, 627)
    assert summary["energy_kwh"] == pytest.approx(84_296.73, abs=0.005)


def test_prices(shared):
    summary = read_prices(shared / "data/entsoe_prices_2019.csv").summary
    assert (summary["prices"], summary["negative"]) == (8760, 211)
    per_mwh = [1000 * summary[f"{name}_per_kwh"] for name in ("min", "mean", "max")]
    assert per_mwh == pytest.approx([-90.01, 37.67, 121.46], abs=0.005)
