"""What the CRF pricers' decisions cost, and how their solver compares with SciPy's."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from evgym import EVPricingEnv
from evgym.crf.graph import Floats
from evgym_agents.crf_pricer import PAPER, PLUS, CRFPricer, PricerSettings
from evgym_agents.crf_pricer.objective import Problem, excess_risk, expected_profit
from evgym_agents.crf_pricer.solver import solve
from evgym_experiments.benchmark.steps import stepper
from evgym_experiments.benchmark.timing import Figure, best_seconds, peak_bytes

_PRESETS = {"crf": PAPER, "crf-plus": PLUS}
_SLOTS = 288
_PROBLEMS = 24
_SLOTS_BETWEEN_PROBLEMS = 42
_SIZES = (1_000, 10_000)
_SLOTS_AT_SIZE = 12

_Observation = NDArray[np.float32]


class _Slot(NamedTuple):
    """(P2) as a pricer met it, with the last slot's prices to start from."""

    problem: Problem
    start: Floats
    low: Floats
    high: Floats


def measure() -> Iterator[Figure]:
    """A decision with its update, per-household (P2) alone, and growth with the households."""
    yield from _against_cartpole()
    for name in _PRESETS:
        yield from _against_slsqp(name)
    for name in _PRESETS:
        for pricing in ("uniform", "household"):
            yield from _growth(name, pricing)


def _play(env: EVPricingEnv, agent: CRFPricer, slots: int) -> Iterator[_Observation]:
    """Each observation of a cold start, just before the agent acts on it."""
    observation, _ = env.reset(seed=0)
    for _ in range(slots):
        yield observation
        observation = env.step(agent.act(observation))[0]


def _replay(env: EVPricingEnv, preset: PricerSettings, slots: int) -> Callable[[], None]:
    """A task that repeats a run's decisions and updates, without the environment."""
    agent = CRFPricer(env.facts, preset)
    observations = list(_play(env, agent, slots))

    def decide() -> None:
        agent.reset()
        for observation in observations:
            agent.act(observation)

    return decide


def _build_and_decide(env: EVPricingEnv, preset: PricerSettings) -> None:
    for _ in _play(env, CRFPricer(env.facts, preset), 3):
        pass


def _against_cartpole() -> Iterator[Figure]:
    env = EVPricingEnv("threshold")
    replays = [_replay(env, preset, _SLOTS) for preset in _PRESETS.values()]
    # Tasks of about one length suffer alike on a busy machine.
    cartpole, *ours = best_seconds(
        stepper(gym.make("CartPole-v1"), 20 * _SLOTS), *replays, rounds=15
    )
    cartpole /= 20
    for name, seconds, target in zip(_PRESETS, ours, (30, None), strict=True):
        detail = f"{1e6 * seconds / _SLOTS:.0f} and {1e6 * cartpole / _SLOTS:.1f} µs"
        yield Figure(f"{name} decision / CartPole step", seconds / cartpole, None, target, detail)


def _slots_of_a_week(preset: PricerSettings) -> Iterator[_Slot]:
    env = EVPricingEnv("threshold", pricing="household")
    agent = CRFPricer(env.facts, preset)
    setter = agent.price_setter
    for slot, _ in enumerate(_play(env, agent, _PROBLEMS * _SLOTS_BETWEEN_PROBLEMS), start=1):
        if slot % _SLOTS_BETWEEN_PROBLEMS == 0 and setter.last_prices is not None:
            problem = setter.problem(agent.learner.demand(slot / env.facts.slots_per_day % 1))
            yield _Slot(problem, setter.last_prices, *setter.bounds(problem))


def _ours(slot: _Slot) -> Floats:
    return solve(*slot, math.inf)[0]


def _slsqp(slot: _Slot) -> Floats:
    """SciPy gets the same compiled functions, start and bounds, but not the gradients."""
    problem, start, low, high = slot
    found = minimize(
        lambda prices: -expected_profit(problem, prices)[0],
        start,
        method="SLSQP",
        bounds=np.column_stack([low, high]),
        constraints={"type": "ineq", "fun": lambda prices: -excess_risk(problem, prices)[0]},
    )
    return np.asarray(found.x)


def _against_slsqp(name: str) -> Iterator[Figure]:
    slots = list(_slots_of_a_week(_PRESETS[name]))
    missed, shortfalls = 0, []
    for slot in slots:
        our_prices, their_prices = _ours(slot), _slsqp(slot)
        # SLSQP ends within its tolerance of the constraint, on either side.
        if excess_risk(slot.problem, their_prices)[0] < 1e-5:
            missed += excess_risk(slot.problem, our_prices)[0] > 0
            value, rival = (expected_profit(slot.problem, x)[0] for x in (our_prices, their_prices))
            shortfalls.append(100 * (rival - value) / abs(rival))
    ours, theirs = best_seconds(
        lambda: [_ours(slot) for slot in slots], lambda: [_slsqp(slot) for slot in slots], rounds=5
    )
    detail = f"{1e6 * theirs / len(slots):,.0f} and {1e6 * ours / len(slots):,.0f} µs"
    yield Figure(f"{name} (P2) time, SLSQP / ours", theirs / ours, at_least=30, detail=detail)
    detail = f"of {len(shortfalls)} that SLSQP solved"
    yield Figure(f"{name} (P2), infeasible answers", missed, at_most=0, detail=detail)
    label, detail = f"{name} (P2), worst % below SLSQP", f"median {np.median(shortfalls):.2g}"
    yield Figure(label, max(shortfalls), at_most=0.1, detail=detail)


def _growth(name: str, pricing: str) -> Iterator[Figure]:
    """Memory is the peak, building included. Time is that of the decisions alone."""
    preset = _PRESETS[name]
    envs = [EVPricingEnv("threshold", households=size, pricing=pricing) for size in _SIZES]
    seconds = best_seconds(*(_replay(env, preset, _SLOTS_AT_SIZE) for env in envs), rounds=5)
    held = [peak_bytes(functools.partial(_build_and_decide, env, preset)) / 1e3 for env in envs]
    times = [1e3 * each / _SLOTS_AT_SIZE for each in seconds]
    for what, unit, (small, large) in (("time", "ms", times), ("memory", "kB", held)):
        label = f"{name} {pricing} {what}, {_SIZES[1]:,} / {_SIZES[0]:,}"
        yield Figure(
            label, large / small, at_most=15, detail=f"{large:,.1f} and {small:,.1f} {unit}"
        )
