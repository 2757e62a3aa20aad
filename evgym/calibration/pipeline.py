"""From a user's files or tables to a fitted scenario."""

import dataclasses
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evgym import data
from evgym.calibration import scenarios
from evgym.calibration.demand import Demand
from evgym.calibration.replay import replayable_drivers
from evgym.calibration.result import Calibration
from evgym.calibration.scenarios import Remarks
from evgym.calibration.timeline import Timeline, build_timeline
from evgym.errors import InputError
from evgym.scenario import Scenario, load_scenario

Source = str | os.PathLike[str] | pd.DataFrame

_MODELS = ("street", "threshold")
_MOST_REPLAY_WEEKS = 1000
_MOST_ENERGY_BEYOND_POWER = 0.05
_POOR_ENERGY_ERROR = 0.15


def calibrate(
    sessions: Source,
    *,
    model: str = "street",
    base_load: Source | None = None,
    prices: Source | None = None,
    chargers: Source | None = None,
    options: data.ReadOptions | None = None,
    base_peak_kw: float | None = None,
    replay_weeks: int | None = None,
    **overrides: Any,
) -> Calibration:
    """Fit a scenario to charging sessions. What no file shows comes from the built-in `model`.

    Args:
        sessions: A file or DataFrame of sessions: who, from when, until when, and how much.
        model: "street", or the paper's "threshold" (eq. 23 to 26).
        base_load: The homes' other load through time.
        prices: Wholesale prices through time.
        chargers: Each driver's charger power. Without it, power is estimated from the sessions.
        options: Overrides for what the readers would otherwise work out.
        base_peak_kw: Scale the street's mean base load to peak at this.
        replay_weeks: Replay the busiest stretch of up to this many weeks, in place of drawing.
        **overrides: Settings of the scenario, such as `households=40` or `limit_kw=63`.

    Raises:
        InputError: A file or a setting cannot be used. The message names the cause and the fix.
    """
    _check_choices(model, base_peak_kw, replay_weeks)
    scenario = load_scenario(model, **overrides)
    remarks = Remarks()
    options = options or data.ReadOptions()
    record = data.read_sessions(sessions, options)
    remarks.add(record)
    options = dataclasses.replace(options, timezone=options.timezone or record.timezone)
    frame = record.frame
    if chargers is not None:
        powers = remarks.add(data.read_chargers(chargers, options), "chargers")
        frame = _with_charger_powers(frame, powers.series)
    timeline = build_timeline(frame)
    if replay_weeks and "households" not in overrides:
        households = replayable_drivers(timeline, scenario.households, replay_weeks)
        scenario = load_scenario(model, households=households, **overrides)

    base_values = price_values = None
    if base_load is not None:
        base_values = data.read_base_load(base_load, options, households=scenario.households)
        remarks.add(base_values, "base_load")
    if prices is not None:
        price_values = remarks.add(data.read_prices(prices, options), "prices")
    scenario = scenario.override(_labels(model, sessions, base_load, prices))
    scenario = scenarios.with_base_load(scenario, base_values, base_peak_kw, remarks)
    scenario = scenarios.with_prices(scenario, price_values, remarks).override(overrides)

    scenario, demand = _fit_drivers(scenario, timeline, replay_weeks, remarks)
    if not overrides.keys() & {"limit_kw", "grid.limit_kw"}:
        scenario = scenarios.with_suitable_limit(scenario, demand.simulated_kw, remarks)
    scenario = scenario.override(overrides)
    _judge(demand, remarks)
    summary = record.summary | {"model": model, "households": scenario.households} | remarks.figures
    summary["warnings"] = remarks.warnings
    return Calibration(
        scenario, demand, summary, tuple(remarks.understood), tuple(remarks.warnings)
    )


def _check_choices(model: str, base_peak_kw: float | None, replay_weeks: int | None) -> None:
    if model not in _MODELS:
        raise InputError(f"--model must be street or threshold, not {model!r}.")
    if base_peak_kw is not None and not 0 <= base_peak_kw < math.inf:
        raise InputError(f"--base-peak-kw must be 0 or more, not {base_peak_kw}.")
    if replay_weeks is None:
        return
    if model != "street":
        raise InputError("Only --model street can replay sessions.")
    if not isinstance(replay_weeks, int) or not 1 <= replay_weeks <= _MOST_REPLAY_WEEKS:
        raise InputError(
            f"--replay-weeks must be a whole number from 1 to {_MOST_REPLAY_WEEKS}, "
            f"not {replay_weeks!r}."
        )


def _with_charger_powers(sessions: pd.DataFrame, powers_kw: pd.Series) -> pd.DataFrame:
    codes, drivers = pd.factorize(sessions["driver"].astype(str))
    # The readers call a station's second port "NAME #2".
    stations = drivers.str.replace(r" #\d+$", "", regex=True)
    own_kw, station_kw = (powers_kw.reindex(names).to_numpy(float) for names in (drivers, stations))
    given_kw = np.where(np.isnan(own_kw), station_kw, own_kw)[codes]
    if np.isnan(given_kw).all():
        raise InputError(
            f"No driver in the charger file (such as {powers_kw.index[0]!r}) is in the sessions "
            f"(such as {drivers[0]!r}); check --charger-driver-column and --driver-column."
        )
    return sessions.assign(
        charger_kw=np.where(np.isnan(given_kw), sessions["charger_kw"], given_kw)
    )


def _labels(
    model: str, sessions: Source, base_load: Source | None, prices: Source | None
) -> dict[str, str]:
    """A name, a description and credit, which also covers what is kept from the built-in."""
    name = "calibrated" if isinstance(sessions, pd.DataFrame) else Path(sessions).stem
    # A file's name may hold bytes that are not text, and those cannot be written as UTF-8.
    name = name.encode(errors="replace").decode()
    credits = []
    if model == "street" and base_load is None:
        credits.append("Base load: UK Power Networks, Low Carbon London, 2013.")
    if model == "street" and prices is None:
        credits.append("Prices: ENTSO-E Transparency Platform, German day-ahead, 2019.")
    return {
        "name": name,
        "description": f"The {model} model, fitted to recorded sessions.",
        "credit": " ".join(credits),
    }


def _fit_drivers(
    scenario: Scenario, timeline: Timeline, replay_weeks: int | None, remarks: Remarks
) -> tuple[Scenario, Demand]:
    if scenario.behaviour.model == "threshold":
        return scenarios.with_threshold_fit(scenario, timeline, remarks)
    remarks.understood.append(
        f"Charger power: given for {timeline.drivers - timeline.drivers_with_estimated_power} "
        f"drivers, and estimated from the fastest sessions for "
        f"{timeline.drivers_with_estimated_power}."
    )
    beyond_kwh = np.maximum(timeline.energy_kwh - timeline.charger_kw * timeline.stay_hours, 0)
    if (share := beyond_kwh.sum() / timeline.energy_kwh.sum()) > _MOST_ENERGY_BEYOND_POWER:
        remarks.warnings.append(
            f"{share:.0%} of the energy could not have flowed at the chargers' power within the "
            "stays; check --energy-unit, --duration-unit and --power-unit."
        )
    return scenarios.with_street_fit(scenario, timeline, replay_weeks, remarks)


def _judge(demand: Demand, remarks: Remarks) -> None:
    agreement = demand.agreement()
    remarks.figures["fit"] = agreement
    shape, energy_error = agreement["shape_correlation"], agreement["energy_error"] or 0.0
    remarks.understood += [
        f"Simulated against real mean day: energy {energy_error:+.1%}, RMS gap "
        f"{agreement['rms_error']:.1%} of the mean"
        + ("." if shape is None else f", correlation {shape:.3f}."),
        "What drivers will pay is assumed: sessions at one price cannot show it.",
    ]
    if abs(energy_error) > _POOR_ENERGY_ERROR:
        remarks.warnings.append(
            f"The scenario's energy is {energy_error:+.0%} off the file's; look at the picture."
        )
