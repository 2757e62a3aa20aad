"""Tariffs tuned for return on the simulator, on seeds that are never used for scoring."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from evgym import EVPricingVectorEnv, PublicFacts, Scenario, seeds
from evgym_agents.base import Reference
from evgym_agents.tariffs import DailyTariff

_HOURS = 24
_SEARCH_ROUNDS = 60
_SEARCH_PAIRS = 128
_REFERENCE_CARS = 25
_FIRST_SEED = seeds.tuning()
_STAGES, _SAFE_EPISODES, _BISECTIONS = 6, 1024, 6
_CAUTION_STEP = 0.15
_AIM = 0.8  # of ε, so that a comparison of the usual length can tell that it is kept

_Array = NDArray[np.float64]


class TunedTariff(DailyTariff, Reference):
    """A daily tariff that was chosen with the simulator's help."""


def best_flat(scenario: Scenario) -> TunedTariff:
    """The constant price with the highest mean return."""
    return TunedTariff(PublicFacts(scenario), _flat_price(_tuning_world(scenario)))


def best_time_of_use(scenario: Scenario) -> TunedTariff:
    """The 24 hourly prices with the highest mean return that a search finds."""
    return TunedTariff(PublicFacts(scenario), _hourly_prices(_tuning_world(scenario)))


def best_safe_time_of_use(scenario: Scenario) -> TunedTariff:
    """The hourly prices with the highest mean return that keep ε, or the safest if none do."""
    return TunedTariff(PublicFacts(scenario), _safe_hourly_prices(_tuning_world(scenario)))


def _tuning_world(scenario: Scenario) -> Scenario:
    """The same world as a tariff meets it, with what only costs time left out."""
    behaviour = scenario.behaviour
    # A week shows all of a built-in behaviour. A user's own may take longer to come round.
    enough = (28 if behaviour.code else 7) + math.ceil(scenario.notice_hours / 24)
    days = scenario.days if behaviour.terminates else min(scenario.days, enough)
    return scenario.override({"pricing": "uniform", "visibility": "meter", "days": days})


@functools.lru_cache(maxsize=16)
def _flat_price(world: Scenario) -> float:
    coarse, returns = _scan(world)
    best = coarse[returns.sum(axis=1).argmax()]
    fine = (best + np.linspace(-1, 1, 11) * (coarse[1] - coarse[0])).clip(coarse[0], coarse[-1])
    return float(fine[_mean_returns(world, fine[:, None], 96).sum(axis=1).argmax()])


@functools.lru_cache(maxsize=16)
def _scan(world: Scenario) -> tuple[_Array, _Array]:
    """Constant prices across the range, and each one's mean return in each hour of the day."""
    prices = np.linspace(world.tariff.price_floor, world.tariff.price_ceiling, 41)
    return prices, _mean_returns(world, prices[:, None], 24)


@functools.lru_cache(maxsize=16)
def _hourly_prices(world: Scenario) -> _Array:
    constant = np.full(_HOURS, _flat_price(world))
    candidates, behaviour = [constant], world.behaviour
    # Only of a built-in without sessions is it known that hours do not affect one another.
    if behaviour.has_sessions or behaviour.code:
        candidates.append(_climb(world, constant))
    if not behaviour.has_sessions:
        candidates.append(_each_hour_alone(world))
    returns = _mean_returns(world, np.array(candidates), 128, first_seed=seeds.validation())
    return candidates[returns.sum(axis=1).argmax()]


def _each_hour_alone(world: Scenario) -> _Array:
    prices, returns = _scan(world)
    offsets = np.linspace(-1, 1, 11)[:, None] * (prices[1] - prices[0])
    fine = (prices[returns.argmax(axis=0)] + offsets).clip(prices[0], prices[-1])
    return fine[_mean_returns(world, fine, 96).argmax(axis=0), np.arange(_HOURS)]


def _climb(world: Scenario, prices: _Array) -> _Array:
    """The tariff that a search for return alone comes to."""
    path = _search(world, prices, 0.016, lambda slopes, _: slopes[0])
    return np.mean(path[-_SEARCH_ROUNDS // 4 :], axis=0)


@functools.lru_cache(maxsize=16)
def _safe_hourly_prices(world: Scenario) -> _Array:
    aim, caution = _AIM * world.grid.risk, 1.0

    def direction(slopes: list[_Array], rate: float) -> _Array:
        """Toward fewer overloads while there are too many, and else ever more toward return."""
        nonlocal caution
        caution = np.clip(caution + _CAUTION_STEP * np.clip(rate / aim - 1, -1, 1), 0, 1)
        return (1 - caution) * _unit(slopes[0]) - caution * _unit(slopes[1])

    start = _hourly_prices(world)
    if _validate(world, start[None])[1][0] <= aim:
        return start
    ceiling = np.full(_HOURS, world.tariff.price_ceiling)
    if _validate(world, ceiling[None])[1][0] <= aim:  # from far off, a search would not get there
        start = _nearest_safe(world, start, ceiling, aim)
    path = _search(world, start, 0.03, direction)  # wide nudges, since overloads are rare
    stages = np.reshape(path, (_STAGES, -1, _HOURS)).mean(axis=1)[_STAGES // 3 :]
    stages = np.vstack([stages, start, ceiling])
    returns, rates = _validate(world, stages)
    return stages[np.where(rates <= max(aim, rates.min()), returns, -np.inf).argmax()]


def _nearest_safe(world: Scenario, prices: _Array, safe: _Array, aim: float) -> _Array:
    """The first tariff on the way from `prices` to `safe` whose overload rate is within `aim`."""
    for _ in range(_BISECTIONS):
        middle = (prices + safe) / 2
        is_safe = _validate(world, middle[None])[1][0] <= aim
        prices, safe = (prices, middle) if is_safe else (middle, safe)
    return safe


def _validate(world: Scenario, tariffs: _Array) -> tuple[_Array, _Array]:
    """Each tariff's mean return and overload rate, on seeds that no search has seen."""
    returns, rates = _play_each(world, tariffs, _SAFE_EPISODES, seeds.validation())
    return returns.sum(axis=1), rates


def _search(
    world: Scenario,
    prices: _Array,
    nudge: float,
    direction: Callable[[list[_Array], float], _Array],
) -> list[_Array]:
    """Evolution strategies: each pair of opposite nudges meets the same new world.

    Args:
        world: What to tune on.
        prices: Where to start.
        nudge: A nudge's size, as a share of the range of prices.
        direction: Where to go, given the slopes of return and of the overload rate, and that rate.

    Returns:
        The prices after each round.
    """
    floor, ceiling = world.tariff.price_floor, world.tariff.price_ceiling
    generator, pairs = np.random.default_rng(0), max(_episodes(world, _SEARCH_PAIRS), 8)
    env = EVPricingVectorEnv(2 * pairs, world)
    momentum, path = np.zeros(_HOURS), []
    for round_, step in enumerate((ceiling - floor) * np.geomspace(0.02, 0.002, _SEARCH_ROUNDS)):
        # Smooth nudges: a jagged tariff makes all waiting cars start at once.
        nudges = gaussian_filter1d(generator.standard_normal((pairs, _HOURS)), 1, mode="wrap")
        tariffs = prices + nudge * (ceiling - floor) * np.concatenate([nudges, -nudges])
        first = seeds.tuning(1000 + round_ * pairs)
        returns, rates = _play(env, tariffs, 2 * [*range(first, first + pairs)])
        slopes = [(x[:pairs] - x[pairs:]) @ nudges for x in (returns.sum(axis=1), rates)]
        momentum = 0.6 * momentum + _unit(direction(slopes, rates.mean()), 0.4)
        prices = (prices + step * momentum).clip(floor, ceiling)
        path.append(prices)
    return path


def _unit(slope: _Array, size: float = 1.0) -> _Array:
    return size * slope / (np.sqrt(np.mean(slope**2)) + 1e-12)


def _episodes(world: Scenario, wanted: int) -> int:
    """Larger streets average more in each episode, and so need fewer."""
    return max(1, min(wanted, wanted * _REFERENCE_CARS // world.households))


def _mean_returns(
    world: Scenario, tariffs: _Array, episodes: int, first_seed: int = _FIRST_SEED
) -> _Array:
    return _play_each(world, tariffs, episodes, first_seed)[0]


def _play_each(
    world: Scenario, tariffs: _Array, episodes: int, first_seed: int
) -> tuple[_Array, _Array]:
    """What `_play` gives, as each tariff's mean over the same episodes."""
    episodes = _episodes(world, episodes)
    env = EVPricingVectorEnv(len(tariffs) * episodes, world)
    shared_seeds = len(tariffs) * [*range(first_seed, first_seed + episodes)]
    returns, rates = _play(env, tariffs.repeat(episodes, axis=0), shared_seeds)
    by_tariff = (len(tariffs), episodes)
    return returns.reshape(*by_tariff, _HOURS).mean(axis=1), rates.reshape(by_tariff).mean(axis=1)


def _play(
    env: EVPricingVectorEnv, tariffs: _Array, episode_seeds: list[int]
) -> tuple[_Array, _Array]:
    """Run one tariff in each copy: its reward summed by hour of the day, and its overload rate."""
    facts, per_day = env.facts, env.facts.slots_per_day
    parts = facts.priced_slots(np.arange(per_day)) % per_day * tariffs.shape[1] // per_day
    actions = facts.to_action(tariffs[:, parts].swapaxes(0, 1))
    returns, overloads = np.zeros((_HOURS, env.num_envs)), np.zeros(env.num_envs)
    env.reset(seed=episode_seeds)
    for slot in range(facts.slots):
        _, rewards, _, _, info = env.step(actions[slot % per_day])
        returns[slot % per_day * _HOURS // per_day] += rewards
        if slot >= facts.notice_slots:
            overloads += info["cost"]
    return returns.T, overloads / (facts.slots - facts.notice_slots)
