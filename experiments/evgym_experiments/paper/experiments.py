"""Running all of the paper's experiments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import evgym
from evgym_agents import make_agent
from evgym_experiments.paper.learning import TARIFFS, Learning, follow
from evgym_experiments.paper.regret import Regret, measure_regret
from evgym_experiments.paper.strategy import GROUP_SIZES, PRICERS, Feigning, feign
from evgym_experiments.play.episode import run_episode
from evgym_experiments.play.workers import Workers
from evgym_experiments.report.progress import ProgressDisplay
from evgym_experiments.results.records import Trace

FIXED, ONE_PRICE, OWN_PRICES = "fixed price", "one price", "a price each"
FINER_RATES = {3: (0, 0.5, 1), 5: (0, 0.25, 0.5, 0.75, 1)}

_PRICERS = {
    FIXED: ("flat", "uniform"),
    ONE_PRICE: ("crf", "uniform"),
    OWN_PRICES: ("crf", "household"),
}
_PENALTIES_OFF = {"overload_per_kwh": 0.0, "unmet_per_kwh": 0.0}
_MOST_REGRET_RUNS = 4


@dataclass(frozen=True)
class Results:
    """Every experiment's outcome. Lists have one entry a run, and runs are paired by seed.

    Attributes:
        scenarios: `crf`, `threshold` and `deadline` with the penalties off, and `suburb`.
        simulated: The learners in the `crf` world, by tariff.
        semi_real: The learners through one day of the `threshold` world at price 1.
        regret: Regret in the `crf` world.
        priced: Episodes by scenario and way of pricing.
        finer: Episodes on `threshold` with one price, by the number of `FINER_RATES`.
        finer_fixed: The same at the fixed price.
        feigning: Strategic households on `suburb`, by pricer and their number.
    """

    scenarios: dict[str, evgym.Scenario]
    simulated: dict[str, list[Learning]]
    semi_real: list[Learning]
    regret: list[Regret]
    priced: dict[tuple[str, str], list[Trace]]
    finer: dict[int, list[Trace]]
    finer_fixed: dict[int, list[Trace]]
    feigning: dict[tuple[str, int], Feigning]


def run_experiments(
    threshold: evgym.Scenario, seeds: range, workers: Workers, *, progress: bool
) -> Results:
    """Run each experiment on each seed, from a cold start."""
    sources: dict[str, Any] = {"crf": "crf", "threshold": threshold, "deadline": "deadline"}
    scenarios = {name: evgym.load_scenario(x, **_PENALTIES_OFF) for name, x in sources.items()}
    scenarios["suburb"] = evgym.load_scenario("suburb", pricing="household")
    priced = [("threshold", way) for way in _PRICERS] + [
        ("deadline", FIXED),
        ("deadline", ONE_PRICE),
    ]
    experiments: dict[Any, Callable[[int], Any]] = {
        "regret": partial(measure_regret, scenarios["crf"]),
        "semi-real": partial(follow, scenarios["threshold"].override({"days": 1}), "constant"),
        **{tariff: partial(follow, scenarios["crf"], tariff) for tariff in TARIFFS},
        **{(name, way): partial(_price, scenarios[name], *_PRICERS[way]) for name, way in priced},
    }
    for count, way in product(FINER_RATES, (ONE_PRICE, FIXED)):
        finer = scenarios["threshold"].override({"rates": FINER_RATES[count]})
        experiments[count, way] = partial(_price, finer, *_PRICERS[way])
    seeds_of = dict.fromkeys(experiments, seeds) | {"regret": seeds[:_MOST_REGRET_RUNS]}
    games = list(product(PRICERS, GROUP_SIZES))
    tasks: list[Any] = [(key, seeds, partial(feign, scenarios["suburb"], *key)) for key in games]
    tasks += [(key, seed, run) for key, run in experiments.items() for seed in seeds_of[key]]
    with workers, ProgressDisplay(visible=progress) as display:
        done = dict(display.track(workers.map(_run, tasks), len(tasks), "Running the experiments"))
    runs = {key: [done[key, seed] for seed in seeds_of[key]] for key in experiments}
    return Results(
        scenarios,
        simulated={tariff: runs[tariff] for tariff in TARIFFS},
        semi_real=runs["semi-real"],
        regret=runs["regret"],
        priced={key: runs[key] for key in priced},
        finer={count: runs[count, ONE_PRICE] for count in FINER_RATES},
        finer_fixed={count: runs[count, FIXED] for count in FINER_RATES},
        feigning={key: done[key, seeds] for key in games},
    )


def _run(task: tuple[Any, Any, Callable[[Any], Any]]) -> tuple[tuple[Any, Any], Any]:
    key, seed, experiment = task
    return (key, seed), experiment(seed)


def _price(scenario: evgym.Scenario, agent_name: str, pricing: str, seed: int) -> Trace:
    env = evgym.EVPricingEnv(scenario, pricing=pricing)
    agent = make_agent(agent_name, env)
    agent.reset(seed)
    return run_episode(env, agent, seed, per_household=pricing == "household")
