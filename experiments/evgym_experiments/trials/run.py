"""Playing the trials' tariffs, and measuring what the trials measured."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import evgym
from evgym import InputError, Scenario, seeds
from evgym.calibration.demand import demand_on_arrival, simulate
from evgym.calibration.response import cheap_share, read_tariff
from evgym.core.settings import per_slot
from evgym.scenario import ScenarioSource
from evgym_experiments.trials.field import CALGARY, FORTIS, SAN_DIEGO, TRIALS, USUAL_PRICE, Trial

Floats = NDArray[np.float64]

# Two weeks of the tariff, the second of them measured; two weeks without; and a last one measured.
_DAYS, _UNDER, _AFTER = 35, slice(7, 14), slice(28, 35)
_HOUSEHOLD_DAYS = 350_000
_RESPONSE_SETTINGS = ("model", "waiting_cost", "waiting_cost_spread", "inflexible_share")


@dataclass(frozen=True, eq=False)
class Trials:
    """A scenario's answer to the field trials' tariffs.

    Attributes:
        scenario: The world that they were replayed on.
        exchange_rate: The factor on their prices.
        fitted_to: The trial that the drivers were fitted to, if that is known. Others only check.
        flat: How a flat price's mean day compares with charging on arrival.
        simulated: Each trial's figures, by its name. Shares are in percent, and lifts in points.
        days_kw: The cars' mean day "on arrival", at the "flat" price and in each trial.
    """

    scenario: Scenario
    exchange_rate: float
    fitted_to: str | None
    flat: dict[str, float | None]
    simulated: dict[str, dict[str, Any]]
    days_kw: dict[str, Floats]

    @property
    def label(self) -> str:
        """Whose drivers were tried: a user's class, or else the scenario."""
        behaviour = self.scenario.behaviour
        return type(behaviour).__name__ if behaviour.code else self.scenario.name

    def role(self, trial: Trial) -> str:
        """Whether a trial was "fitted" to, or is a "check"."""
        return "fitted" if trial.name == self.fitted_to else "check"

    def summary(self) -> dict[str, Any]:
        """What `evgym trials --json` prints."""
        return {
            "scenario": self.scenario.name,
            "exchange_rate": self.exchange_rate,
            "second_hand": True,
            "fitted_to": self.fitted_to,
            "flat": self.flat,
            "trials": [
                asdict(trial) | {"role": self.role(trial), "simulated": self.simulated[trial.name]}
                for trial in TRIALS
            ],
        }


class _Played(NamedTuple):
    day_kw: Floats
    overload_rate: float
    later_day_kw: Floats | None


def replay_trials(
    scenario: ScenarioSource = "suburb",
    *,
    seed: int = 0,
    exchange_rate: float = 1.0,
    **overrides: Any,
) -> Trials:
    """Replay the field trials' tariffs, each on the same episodes as a flat price.

    Args:
        scenario: Any scenario whose cars have sessions.
        seed: The first episode's seed.
        exchange_rate: Multiplies the trials' prices, which are in dollars, into the scenario's.
        **overrides: Settings of the scenario.

    Raises:
        InputError: The scenario has no sessions, or does not allow the trials' prices.
    """
    world = evgym.load_scenario(scenario, **overrides)
    _check(world, seed, exchange_rate)
    night, three_rate = read_tariff(CALGARY.tariff), read_tariff(SAN_DIEGO.tariff)
    flat, calgary, san_diego = (
        _play(world, prices, seed, exchange_rate)
        for prices in (np.array([USUAL_PRICE]), night, three_rate)
    )
    days, under = _schedule(world)
    arrival_kw = _mean_day(world, demand_on_arrival(world, days, seed, _HOUSEHOLD_DAYS), under)
    if not flat.day_kw.any():
        raise InputError(
            f"No car in {world.name!r} charges at a price of {USUAL_PRICE * exchange_rate:g}, so "
            "there is no shift to measure. Check the sessions, and --exchange-rate."
        )
    varies = np.ptp(flat.day_kw) > 0 and np.ptp(arrival_kw) > 0
    likeness = {
        "correlation": float(np.corrcoef(flat.day_kw, arrival_kw)[0, 1]) if varies else None,
        "peak_kw": float(flat.day_kw.max()),
        "on_arrival_peak_kw": float(arrival_kw.max()),
    }
    simulated = {
        CALGARY.name: _shift(flat, calgary, night),
        SAN_DIEGO.name: _shift(flat, san_diego, three_rate),
        FORTIS.name: _herding(flat, calgary, night),
    }
    days_kw = {
        "on arrival": arrival_kw,
        "flat": flat.day_kw,
        CALGARY.name: calgary.day_kw,
        SAN_DIEGO.name: san_diego.day_kw,
        FORTIS.name: calgary.day_kw,
    }
    return Trials(world, exchange_rate, _fitted_to(world), likeness, simulated, days_kw)


def _check(world: Scenario, seed: int, exchange_rate: float) -> None:
    if not world.behaviour.has_sessions:
        raise InputError(
            f"The trials move charging from hour to hour, so they need cars with sessions, and "
            f"{world.name!r} has none. Try --scenario suburb."
        )
    if not 0 <= seed < seeds.EVALUATION_LIMIT:
        raise InputError(f"--seed must be from 0 to {seeds.EVALUATION_LIMIT - 1}, not {seed}.")
    if not 0 < exchange_rate < math.inf:
        raise InputError(f"--exchange-rate must be above 0, not {exchange_rate}.")
    prices = exchange_rate * np.concatenate([np.ravel(read_tariff(x.tariff)) for x in TRIALS])
    floor, ceiling = world.tariff.price_floor, world.tariff.price_ceiling
    if prices.max() > ceiling:
        raise InputError(
            f"The trials' prices go up to {prices.max():g}, above the scenario's price_ceiling of "
            f"{ceiling:g}. Raise it with --set, or lower --exchange-rate."
        )
    if floor and prices.min() < floor:
        raise InputError(
            f"The trials' prices go down to {prices.min():g}, below the scenario's price_floor of "
            f"{floor:g}. Lower it with --set."
        )


def _schedule(world: Scenario) -> tuple[int, slice]:
    """The days to play and those to measure. A world that ends has only its own."""
    return (world.days, slice(None)) if world.behaviour.terminates else (_DAYS, _UNDER)


def _play(world: Scenario, tariff: Floats, seed: int, exchange_rate: float) -> _Played:
    days, under = _schedule(world)
    posted_days = days + math.ceil(world.notice_hours / 24)
    prices = np.full((posted_days, world.slots_per_day), USUAL_PRICE)
    prices[: under.stop] = per_slot(tuple(tariff), world.slots_per_day)
    load_kw, overloads = simulate(world, exchange_rate * prices, days, seed, _HOUSEHOLD_DAYS)
    return _Played(
        _mean_day(world, load_kw, under),
        float(_mean_day(world, overloads, under).mean()),
        None if world.behaviour.terminates else _mean_day(world, load_kw, _AFTER),
    )


def _mean_day(world: Scenario, by_slot: Floats, days: slice) -> Floats:
    return by_slot.reshape(-1, world.slots_per_day)[days].mean(axis=0)


def _shift(flat: _Played, trial: _Played, tariff: Floats) -> dict[str, Any]:
    before, share = (cheap_share(x.day_kw, tariff) for x in (flat, trial))
    left = None
    if flat.later_day_kw is not None and trial.later_day_kw is not None:
        left = cheap_share(trial.later_day_kw, tariff) - cheap_share(flat.later_day_kw, tariff)
    return {
        "share_before": before,
        "share": share,
        "lift": share - before,
        "lift_left": left,
        "peak_hour": _peak_hour(trial.day_kw),
    }


def _herding(flat: _Played, trial: _Played, tariff: Floats) -> dict[str, Any]:
    start_hour = 24 * int((np.roll(tariff, 1) - tariff).argmax()) / len(tariff)
    return {
        "peak_hour": _peak_hour(trial.day_kw),
        "peak_kw": float(trial.day_kw.max()),
        "flat_peak_kw": float(flat.day_kw.max()),
        "overload_rate": trial.overload_rate,
        "flat_overload_rate": flat.overload_rate,
        "peak_at_start": (_peak_hour(trial.day_kw) - start_hour) % 24 < 1,
        "peak_is_higher": bool(trial.day_kw.max() > flat.day_kw.max()),
        "more_overloads": trial.overload_rate > flat.overload_rate,
    }


def _peak_hour(day_kw: Floats) -> float:
    return 24 * int(day_kw.argmax()) / len(day_kw)


def _fitted_to(world: Scenario) -> str | None:
    """Calgary, if the drivers have the cost of waiting that `suburb`'s were fitted to."""
    theirs, fitted = dict(world.behaviour), dict(evgym.load_scenario("suburb").behaviour)
    same = all(theirs.get(key) == fitted[key] for key in _RESPONSE_SETTINGS)
    return CALGARY.name if same and world.vary.keys().isdisjoint(_RESPONSE_SETTINGS) else None
