"""The parts of a fit, each against a plain twin or a closed form."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import evgym
from evgym.calibration import hazards, quantiles
from evgym.calibration.grid_fit import weekly_profile
from evgym.calibration.sample import busiest_days, typical_drivers
from evgym.calibration.threshold_fit import Envelope, count_variance, demand_envelope, fit_threshold
from evgym.calibration.timeline import build_timeline, hours_in_bins

MONDAY = pd.Timestamp("2024-01-01")


def timeline_of(rows):
    """From rows of driver, hours since a Monday, stay and energy."""
    frame = pd.DataFrame(rows, columns=["driver", "hour", "stay_hours", "energy_kwh"])
    plug_in = MONDAY + pd.to_timedelta(frame["hour"], unit="h")
    return build_timeline(frame.assign(plug_in=plug_in, charger_kw=np.nan))


@given(st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 3000), st.integers(1, 9))))
def test_hours_in_bins_equal_a_count_of_minutes(intervals):
    expected = np.zeros(48)
    for start, length, weight in intervals:
        np.add.at(expected, np.arange(start, start + length) // 30 % 48, weight / 60)
    start, length, weight = np.array(intervals, float).reshape(-1, 3).T
    found = hours_in_bins(start / 60, (start + length) / 60, weight, 0.5, 48)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_rates_go_by_each_drivers_active_period():
    all_year = [("a", 24 * day + 18, 10, 7.0) for day in range(364)]
    one_month = [("b", 24 * day + 18, 10, 7.0) for day in range(100, 128)]
    assert timeline_of(all_year + one_month).weekly_kwh == pytest.approx(49, rel=0.005)


def test_a_driver_seen_once_is_not_always_plugged_in():
    timeline = timeline_of([("a", 8, 2, 6.0), ("b", 6 * 24 + 8, 2, 6.0)])
    assert timeline.weekly_kwh == pytest.approx(6)


def test_power_is_estimated_from_the_fastest_sessions_but_not_from_one_fault():
    slow = [("a", 24 * day, 10, 10.0) for day in range(80)]
    full_power = [("a", 24 * day, 2, 14.4) for day in range(80, 100)]
    timeline = timeline_of([*slow, *full_power, ("a", 2400, 0.5, 50.0)])
    assert timeline.charger_kw[0] == pytest.approx(7.2)


def test_the_sample_takes_the_busy_days_and_those_who_were_there_throughout():
    regulars = [(f"r{i}", 24 * day + 18, 8, 1.0 + i) for i in range(9) for day in range(50, 78)]
    visitors = [("v", 24 * day + 18, 8, 5.0) for day in (0, 1, 2)]
    latecomer = [("z", 24 * day + 18, 8, 50.0) for day in (75, 76, 77)]
    timeline = timeline_of(regulars + visitors + latecomer)
    days = busiest_days(timeline, 28)
    assert days == range(50, 78)
    assert typical_drivers(timeline, days, 3).tolist() == [1, 4, 7]


def test_the_envelope_charges_on_arrival_until_full_or_gone():
    every_day = [("a", 24 * day + 10, 8, 2.8) for day in range(28)]
    leaves_early = [("b", 24 * day + 11, 2, 30.0) for day in range(0, 28, 2)]
    envelope = demand_envelope(timeline_of(every_day + leaves_early), 25, 1.4, 24)
    np.testing.assert_allclose(envelope.low_kw[9:14], [0, 1.4, 1.4, 0, 0], atol=1e-9)
    np.testing.assert_allclose(envelope.high_kw[9:14], [0, 1.4, 2.8, 1.4, 0], atol=1e-9)


@pytest.mark.parametrize(("share", "correlation"), [(0.1, 0.0), (0.2, 0.35), (0.7, 0.2)])
def test_count_variance_matches_sampled_thresholds(share, correlation):
    covariance = np.eye(25)
    for a, b in evgym.load_scenario("threshold").graph():
        covariance[a, b] = covariance[b, a] = correlation
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(25), covariance, 100_000)
    sampled = (noise < stats.norm.ppf(share)).sum(axis=1).var()
    assert count_variance(share, correlation, 25) == pytest.approx(sampled, rel=0.02)


def test_threshold_fit_matches_the_spread_or_reports_it_out_of_reach():
    std_kw = 1.4 * np.sqrt([count_variance(0.3, 0.2, 25), 1.0, 12.0, 13.0])
    fit = fit_threshold(Envelope(10.5 - 2 * std_kw, 10.5 + 2 * std_kw, 25, range(28)), 1.4)
    assert fit.charging_share.tolist() == [0.3] * 4
    assert fit.correlation.tolist() == [0.2, 0.0, 0.35, 0.35]
    assert (fit.too_narrow, fit.too_wide) == (1, 2)


def test_quantiles_keep_the_mean_of_a_long_tail():
    values = np.random.default_rng(0).lognormal(2, 1, 20_000)
    table = quantiles.quantile_table(values, np.full(len(values), 18))
    drawn = quantiles.values_at(table, (np.arange(1000) + 0.5) / 1000)
    np.testing.assert_allclose(drawn.mean(axis=1), values.mean(), rtol=0.01)


def test_rate_while_away_follows_from_the_renewal_equation():
    # Seven stays of 12 hours leave half the week, so the rate while away is twice seven.
    rate = hazards.rate_while_away(7, np.ones(168), np.full((quantiles.ROWS, 70), 12.0))
    assert rate == pytest.approx(14, rel=1e-4)


def test_weekly_profile_equals_pandas_means_and_finds_the_daily_spread():
    times = pd.date_range("2024-01-03", periods=24 * 700, freq="h")
    offsets = np.random.default_rng(0).normal(0, 0.02, 700).repeat(24)
    series = pd.Series(np.sin(times.hour) / 20 - times.day_of_week / 100 + offsets, times)
    profile = weekly_profile(series, 1.0)
    expected = series.groupby([times.day_of_week, times.hour]).mean().unstack()
    np.testing.assert_allclose(profile.days, expected, atol=1e-9)
    assert profile.daily_std == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("step", ["1min", "15min", "1h", "3h", "24h"])
def test_one_day_at_any_step_fills_the_week(step):
    times = pd.date_range("2024-01-02", "2024-01-03", freq=step, inclusive="left")
    series = pd.Series(1.0 + (times.hour >= 12), times)
    profile = weekly_profile(series, pd.Timedelta(step) / pd.Timedelta(hours=1))
    np.testing.assert_allclose(profile.days.mean(axis=1), series.mean())
    assert profile.daily_std == pytest.approx(0)
