"""The analyst's page, from sessions to the report, and the towns' rules in other money."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evgym
from evgym.calibration import calibrate
from evgym_experiments import compare

PAGE = Path(__file__).parents[2] / "docs" / "analyst.md"
# A loose ε, which a few short episodes can decide.
QUICK = "--days 2 --set risk=0.1 --episodes 16 --jobs 1"


@pytest.fixture(scope="module")
def sessions():
    rng = np.random.default_rng(0)
    driver, day = np.divmod(np.arange(10 * 56), 56)
    hours = 24 * day + rng.uniform(15, 21, 560)
    arrival = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h").round("min")
    columns = {"driver": driver, "plug-in": arrival, "plug-out": arrival + pd.Timedelta(hours=12)}
    columns |= {"kWh": rng.uniform(4, 16, 560), "charger_kw": 7.4}
    return pd.DataFrame(columns).sample(frac=0.6, random_state=0)


def test_the_page_runs(sessions, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("evgym_experiments.sizing.picture.capacity_picture", lambda _: b"")
    sessions.to_csv("sessions.csv", index=False)
    printed = []
    for line in re.findall(r"^evgym (.*)", PAGE.read_text("utf-8"), re.M):
        code, out, err = command(line if line.startswith("calibrate") else f"{line} {QUICK}")
        assert code == 0, err
        printed.append(out)
    _, size, room, _, booked, _ = printed
    assert re.search(r"carries this street on [\d.]+ kW, where", size)
    assert re.search(r"On 30 kW, \S+ carries \d+ EVs, where", room)
    assert "booking carries this street on" in booked
    assert "dimming to 4.2 kW" in Path("report/report.html").read_text("utf-8")
    for path, name in (("street.toml", "town"), ("booked.toml", "town-booking")):
        own, town = evgym.load_scenario(path), evgym.load_scenario(name)
        for key in ("tariff", "penalties", "notice_hours", "booking_hours"):
            assert getattr(own, key) == getattr(town, key)
        assert (
            own.behaviour.ignoring_share == 0.3 and own.behaviour.drivers != town.behaviour.drivers
        )


def test_another_currency_changes_the_money_and_nothing_else(sessions):
    fits = (
        calibrate(sessions, model="town", limit_kw=30, **money)
        for money in ({}, {"currency": "NOK", "reference_price": 0.22 * 16})
    )
    euros, kroner = (
        compare(x.scenario, ["tou"], episodes=4, days=3, jobs=1).agents["tou"].episodes
        for x in fits
    )
    for key in ("return", "welfare", "delay_cost", "price_paid"):
        np.testing.assert_allclose(kroner[key], 16 * euros[key], rtol=1e-5)
    np.testing.assert_allclose(kroner["peak_kw"], euros["peak_kw"])
    with pytest.raises(evgym.InputError, match="Give yours in NOK"):
        calibrate(sessions, model="town", currency="NOK")
