"""From a user's files or tables to a fitted scenario."""

import dataclasses
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from evgym import data
from evgym.calibration import scenarios
from evgym.calibration.charger_powers import with_charger_powers
from evgym.calibration.holdout import check_on_halves
from evgym.calibration.money import at_users_price
from evgym.calibration.remarks import Remarks
from evgym.calibration.replay import Stretch
from evgym.calibration.response import Response
from evgym.calibration.result import Calibration
from evgym.calibration.timeline import build_timeline
from evgym.data.formats import Source
from evgym.data.questions import together
from evgym.errors import InputError
from evgym.scenario import load_scenario

_BUILT_INS = {"street": "street", "waiting": "suburb", "threshold": "threshold"}
_TOWNS = ("town", "town-booking")
_LARGEST_COUNT = 1000


def calibrate(
    sessions: Source,
    *,
    model: str = "street",
    base_load: Source | None = None,
    prices: Source | None = None,
    chargers: Source | None = None,
    options: data.ReadOptions | None = None,
    base_peak_kw: float | None = None,
    exchange_rate: float | None = None,
    replay_weeks: int | None = None,
    holdout: int | None = None,
    response: str | float | Sequence[float] | None = None,
    response_tariff: str | Sequence[float] | None = None,
    **overrides: Any,
) -> Calibration:
    """Fit a scenario to charging sessions. What no file shows comes from the model's built-in.

    Args:
        sessions: A file or DataFrame of sessions: who, from when, until when, and how much.
        model: "street"; "waiting", as in `suburb`; or the paper's "threshold" (eq. 23 to 26).
            "town" and "town-booking" are "waiting" under those scenarios' rules, with all assumed
            money in proportion to `reference_price`.
        base_load: The homes' other load through time.
        prices: Wholesale prices through time.
        chargers: Each driver's charger power. Without it, power is estimated from the sessions.
        options: Overrides for what the readers would otherwise work out.
        base_peak_kw: Scale the street's mean base load to peak at this.
        exchange_rate: Multiply `prices` by this, to bring them into the scenario's currency.
            Prices that name another currency are refused without it.
        replay_weeks: Replay the busiest stretch of up to this many weeks, in place of drawing.
        holdout: Also fit half of the drivers and compare with the rest, this many times.
        response: For "waiting", a shift to fit the cost of waiting to: the percentage of the
            energy in the cheapest hours before and under `response_tariff`, or just its rise.
        response_tariff: That tariff, as "0.15,22:00-06:00=0.115" or as a day's prices.
        **overrides: Settings of the scenario, such as `households=40` or `limit_kw=63`.

    Raises:
        InputError: A file or a setting cannot be used. The message names the cause and the fix.
    """
    _check_choices(model, base_peak_kw, replay_weeks, holdout)
    if exchange_rate is not None and (prices is None or not 0 < exchange_rate < math.inf):
        raise InputError("--exchange-rate must be above 0, and needs --prices.")
    built_in, remarks = load_scenario(_BUILT_INS.get(model, model)), Remarks()
    if model in _TOWNS:
        built_in = at_users_price(built_in, overrides, remarks)
    scenario = built_in.override(overrides)
    table = overrides.get("behaviour", {})
    given = {*overrides, *scenario.vary, *(dict(table) if isinstance(table, Iterable) else ())}
    shift = _read_response(response, response_tariff, model, given)
    options = options or data.ReadOptions()
    powers = homes = market = None
    with together() as attempt:
        record = attempt(data.read_sessions, sessions, options)
        if record and not options.timezone:
            options = dataclasses.replace(options, timezone=record.timezone)
        if chargers is not None:
            powers = attempt(data.read_chargers, chargers, options)
        if base_load is not None:
            homes = attempt(data.read_base_load, base_load, options, scenario.households)
        if prices is not None:
            currency = None if exchange_rate else scenario.currency
            market = attempt(data.read_prices, prices, options, currency)
    frame = remarks.add(record).frame
    if powers:
        frame = with_charger_powers(frame, remarks.add(powers, "chargers").series)
    timeline = build_timeline(frame)
    if replay_weeks and "households" not in overrides:
        drivers = Stretch(timeline, scenario.households, replay_weeks).drivers
        scenario = load_scenario(built_in, households=len(drivers), **overrides)
        if base_load is not None:  # A feeder's total is shared among that many.
            homes = data.read_base_load(base_load, options, scenario.households)

    for key, values in (("base_load", homes), ("prices", market)):
        if values:
            remarks.add(values, key)
    scenario = scenario.override(_labels(model, sessions, base_load, prices))
    scenario = scenarios.with_base_load(scenario, homes, base_peak_kw, remarks)
    scenario = scenarios.with_prices(scenario, market, exchange_rate, remarks).override(overrides)

    if model == "threshold":
        if chargers is not None:
            remarks.warnings.append("--chargers is unused: this model has one power for all cars.")
        scenario, demand = scenarios.with_threshold_fit(scenario, timeline, remarks)
    else:
        remarks.review_sessions(timeline)
        scenario, demand = scenarios.with_street_fit(scenario, timeline, replay_weeks, remarks)
    if model in ("waiting", *_TOWNS):
        scenario = scenarios.with_response(scenario.override(overrides), shift, remarks)
    if not overrides.keys() & {"limit_kw", "grid.limit_kw"}:
        scenario = scenarios.with_suitable_limit(scenario, demand.simulated_kw, remarks)
    remarks.review_fit(demand)
    if holdout:
        remarks.review_holdout(check_on_halves(scenario, frame, holdout))
    summary = record.summary | {"model": model, "warnings": remarks.warnings} | remarks.figures
    lines, warnings = tuple(remarks.understood), tuple(remarks.warnings)
    return Calibration(
        scenario.override(overrides), demand, summary, lines, warnings, homes, market
    )


def _check_choices(
    model: str, base_peak_kw: float | None, replay_weeks: int | None, holdout: int | None
) -> None:
    if model not in (*_BUILT_INS, *_TOWNS):
        raise InputError(
            f"--model must be street, waiting, town, town-booking or threshold, not {model!r}."
        )
    if base_peak_kw is not None and not 0 <= base_peak_kw < math.inf:
        raise InputError(f"--base-peak-kw must be 0 or more, not {base_peak_kw}.")
    for flag, count in (("--replay-weeks", replay_weeks), ("--holdout", holdout)):
        if count is None:
            continue
        if model == "threshold":
            raise InputError(f"{flag} works only with --model street or waiting, or a town.")
        if not isinstance(count, int) or not 1 <= count <= _LARGEST_COUNT:
            raise InputError(f"{flag} must be from 1 to {_LARGEST_COUNT}, not {count!r}.")


def _read_response(
    response: str | float | Sequence[float] | None,
    tariff: str | Sequence[float] | None,
    model: str,
    given: set[str],
) -> Response | None:
    if response is None and tariff is None:
        return None
    if model not in ("waiting", *_TOWNS):
        raise InputError("--response works only with --model waiting, town or town-booking.")
    if response is None or tariff is None:
        raise InputError(
            "--response and --response-tariff go together, as in --response 59,77 "
            "--response-tariff 0.15,22:00-06:00=0.115."
        )
    if given & {"waiting_cost", "behaviour.waiting_cost"}:
        raise InputError("--response fits waiting_cost, so that cannot be set or varied too.")
    return Response.read(response, tariff)


def _labels(
    model: str, sessions: Source, base_load: Source | None, prices: Source | None
) -> dict[str, str]:
    """A name, a description and credit, which also covers what is kept from the built-in."""
    name = Path(sessions).stem if isinstance(sessions, str | os.PathLike) else "calibrated"
    # A file's name may hold bytes that are not text, and those cannot be written as UTF-8.
    name = name.encode(errors="replace").decode()
    credits = []
    if model != "threshold" and base_load is None:
        credits.append("Base load: UK Power Networks, Low Carbon London, 2013.")
    if model != "threshold" and prices is None:
        credits.append("Prices: ENTSO-E Transparency Platform, German day-ahead, 2019.")
    return {
        "name": name,
        "description": f"The {model} model, fitted to recorded sessions.",
        "credit": " ".join(credits),
    }
