"""References that know the true model. They are optimal among policies that post one price."""

import contextlib
import functools
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from evgym import InputError, PublicFacts, Scenario, hidden, seeds
from evgym.behaviours import Threshold, TrueCRF
from evgym.core.accounts import ROUNDING_KW, cost_per_hour
from evgym.core.graph import Edge
from evgym.core.jit import inlined, kernel
from evgym.core.noise import factorise
from evgym.core.rates import in_steps
from evgym.core.settings import per_slot
from evgym.crf.graph import Floats, Ints, arrange, with_rates
from evgym.crf.messages import blank_sheet
from evgym.crf.tails import blank_tables, count_pmfs
from evgym_agents.base import Agent, BatchedAgent, Reference, UnfitAgentError, require_real_time

_MOST_STEPS = 1000
_PRICE_STEPS = 400
_SCORES = np.linspace(-6, 6, 2401)
_DRAWS = 10_000_000
_FEWEST_SAMPLES = 100_000
_CONDITIONS = ("base_load_kw", "wholesale_price")


def oracle(scenario: Scenario) -> Reference:
    """The price with the highest expected reward, slot by slot."""
    return _make(scenario, safe=False)


def safe_oracle(scenario: Scenario) -> Reference:
    """The price with the highest expected profit whose true overload probability is at most ε."""
    return _make(scenario, safe=True)


def _make(scenario: Scenario, safe: bool) -> Reference:
    if scenario.tariff.revenue_cap is not None and not scenario.behaviour.has_sessions:
        raise UnfitAgentError("the oracles choose slot by slot, which a revenue cap defeats")
    if scenario.behaviour.code:
        raise UnfitAgentError("the oracles know only the built-in threshold and crf behaviours")
    if isinstance(scenario.behaviour, Threshold):
        return _ThresholdOracle(scenario, safe)
    if isinstance(scenario.behaviour, TrueCRF):
        return _CRFOracle(scenario, safe)
    raise UnfitAgentError("the oracles are for the threshold and crf behaviours")


class _Oracle(BatchedAgent, Reference):
    """Tries every price on a fine grid against the true distribution of the load.

    That is a *count* of steps, each a share of full power that divides all the rates.
    """

    _env: Any = None

    def __init__(self, scenario: Scenario, safe: bool) -> None:
        super().__init__(facts := PublicFacts(scenario))
        require_real_time(facts, "the oracles", knows_rates=True)
        if facts.feeder is not None:
            raise UnfitAgentError("the oracles know a limit on the total load, and no network")
        step, self._steps = in_steps(facts.rates)
        if not 0 < self._steps[-1] * facts.households <= _MOST_STEPS:
            raise UnfitAgentError(
                f"the oracles take at most {_MOST_STEPS:,} households, or as many steps of load "
                "that divide all the rates; give fewer households or rounder rates"
            )
        self._safe, grid = safe, facts.grid
        self._prices = np.linspace(0, scenario.tariff.price_ceiling, _PRICE_STEPS + 1)
        self._actions = facts.to_action(self._prices[:, None])
        terms = [facts.charger_kw[0] * step, grid.limit_kw, grid.cost_quadratic, grid.cost_linear]
        terms += [grid.bill_base_load, 0 if safe else facts.penalties.overload_per_kwh]
        self._terms = np.array([*terms, grid.risk if safe else np.inf])
        self.reset()

    def attach(self, env: Any) -> None:
        self._env = env

    def _begin(self, seeds: list[int | None]) -> None:
        self.infeasible_by_copy = np.zeros(len(seeds), np.int64) if self._safe else None
        self._choices = np.zeros((2, len(seeds)), np.int64)

    @abstractmethod
    def _changes(self, has_last: Floats, conditions: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Copies that must choose anew, and the distribution of their count at each price."""

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        read = self.facts.layout.read
        conditions = np.hstack([read(observations, name) for name in _CONDITIONS])
        for copies, pmfs in self._changes(read(observations, "has_last")[:, 0], conditions):
            _choose(pmfs, self._prices, self._terms, copies, conditions, self._choices)
        if self.infeasible_by_copy is not None:
            self.infeasible_by_copy = self.infeasible_by_copy + self._choices[1]
        return self._actions.take(self._choices[0], axis=0)

    def _wrong_env(self) -> InputError:
        return InputError(
            f"An oracle reads its environment's hidden state, so to price {self._copies} "
            "copies it must be attached to an environment with as many."
        )


@kernel
def _choose(
    pmfs: Floats, prices: Floats, terms: Floats, copies: Ints, conditions: Floats, choices: Ints
) -> None:
    """Write each copy's best price, as an index, and whether no price met the risk."""
    step_kw, limit_kw, quadratic, linear, billed, fine, most_risk = terms
    by_count = np.empty((3, pmfs.shape[1]))
    best = safest = 0
    solved = (np.nan, np.nan)
    for copy in copies:
        base_kw, wholesale = conditions[copy, 0], conditions[copy, 1]
        if (base_kw, wholesale) != solved:
            for count in range(pmfs.shape[1]):
                load_kw = step_kw * count + base_kw
                by_count[0, count] = load_kw if billed else load_kw - base_kw
                by_count[1, count] = cost_per_hour(load_kw, quadratic, linear + wholesale)
                by_count[1, count] += fine * max(load_kw - limit_kw, 0.0)
                by_count[2, count] = load_kw - limit_kw > ROUNDING_KW
            solved, best, most_value, most_safety = (base_kw, wholesale), -1, -np.inf, -np.inf
            for step, price in enumerate(prices):
                billed_kw = cost = risk = 0.0
                for count in range(pmfs.shape[1]):
                    billed_kw += pmfs[step, count] * by_count[0, count]
                    cost += pmfs[step, count] * by_count[1, count]
                    risk += pmfs[step, count] * by_count[2, count]
                if risk <= most_risk and price * billed_kw - cost > most_value:
                    best, most_value = step, price * billed_kw - cost
                if 1e-12 * price - risk > most_safety:
                    safest, most_safety = step, 1e-12 * price - risk
        choices[0, copy], choices[1, copy] = (safest if best < 0 else best), best < 0


class _ThresholdOracle(_Oracle):
    def __init__(self, scenario: Scenario, safe: bool) -> None:
        self._scenario = scenario
        super().__init__(scenario, safe)

    def _begin(self, seeds: list[int | None]) -> None:
        super()._begin(seeds)
        self._slots = np.zeros(len(seeds), np.int64)
        self._kinds: list[tuple[Ints, float, Floats, list[Floats]]] = []

    def _replica(self) -> Agent:
        if self._scenario.vary:
            raise InputError("With vary, an oracle needs act_batch and a vector environment.")
        return _ThresholdOracle(self._scenario, self._safe)

    def _changes(self, has_last: Floats, conditions: Floats) -> Iterator[tuple[Ints, Floats]]:
        self._slots = (self._slots + 1) * (has_last != 0)
        if not self._kinds or not has_last.all():
            self._kinds = [self._describe(*kind) for kind in self._behaviours()]
        for copies, spread, means, tables in self._kinds:
            slots = self._slots[copies]
            while len(copies):  # once, unless their episodes began at different times
                slot = int(slots[0])
                now, table = slots == slot, tables[slot % len(tables)]
                yield copies[now], _rows_at(table, self._prices, means[slot % len(means)], spread)
                copies, slots = copies[~now], slots[~now]

    def _behaviours(self) -> list[tuple[Ints, Any]]:
        """The copies that share each behaviour, after `vary` and the options of `reset`."""
        found = []
        with contextlib.suppress(InputError):  # with no episode to read, the scenario's holds
            found = hidden.behaviours(self._env)
        varied = bool(self._scenario.vary)
        if not varied and all(each == found[0] for each in found[1:]):
            return [(np.arange(self._copies), found[0] if found else self._scenario.behaviour)]
        if len(found) != self._copies:
            raise self._wrong_env()
        return [(np.array([copy]), each) for copy, each in enumerate(found)]

    def _describe(
        self, copies: Ints, behaviour: Threshold
    ) -> tuple[Ints, float, Floats, list[Floats]]:
        scenario, edges = self._scenario, self._scenario.graph()
        levels = per_slot(behaviour.correlation, scenario.slots_per_day).round(2).tolist()
        margins = tuple(np.repeat(behaviour.margins, np.diff(self._steps)).tolist())
        tables = {
            at: _count_pmfs_by_score(scenario.households, edges, at, margins) for at in set(levels)
        }
        means = behaviour.mean_thresholds(scenario.world())
        return copies, behaviour.threshold_spread, means, [tables[level] for level in levels]


@kernel
def _rows_at(table: Floats, prices: Floats, mean: float, spread: float) -> Floats:
    """The rows of `_count_pmfs_by_score` for these prices."""
    rows = np.empty((len(prices), table.shape[1]))
    for step, index in enumerate(_score_index((prices - mean) / spread)):
        for count in range(table.shape[1]):
            rows[step, count] = table[index, count]
    return rows


@inlined
def _score_index(scores: NDArray[np.floating]) -> NDArray[np.intp]:
    """The last point of the grid that is not above each score."""
    steps = (scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    return np.minimum(np.maximum(steps, 0), len(_SCORES) - 1).astype(np.intp)


@functools.lru_cache(maxsize=40)
def _count_pmfs_by_score(
    households: int, edges: tuple[Edge, ...], correlation: float, margins: tuple[float, ...]
) -> NDArray[np.float64]:
    """How many steps are taken at each score, by Monte Carlo: there is no closed form.

    A household takes one for each of the `margins` by which its noise passes the score.
    """
    entries, values = factorise(households, edges, np.array([correlation]))
    factor = sparse.csr_array((values[0], entries.T), (households, households))
    generator = np.random.default_rng(seeds.tuning())
    steps = households * len(margins)
    batch = 1_000_000 // steps
    batches = -(-max(_DRAWS // steps, _FEWEST_SAMPLES) // batch)
    counts = np.zeros(len(_SCORES) * steps)
    for _ in range(batches):
        noise = factor @ generator.standard_normal((households, batch), np.float32)
        noise = np.concatenate([noise - margin for margin in margins])
        cells = _score_index(np.sort(noise.T)) * steps + np.arange(steps)[::-1]
        counts += np.bincount(cells.ravel(), minlength=len(counts))
    # More than k steps are taken when the (k + 1)-th largest of these passes the score.
    more_than = counts.reshape(-1, steps)[::-1].cumsum(axis=0)[::-1] / (batch * batches)
    return -np.diff(more_than, prepend=1, append=0)


class _CRFOracle(_Oracle):
    def _begin(self, seeds: list[int | None]) -> None:
        super()._begin(seeds)
        households, edges = self.facts.households, self.facts.edges
        self._graph = with_rates(arrange(households, edges), self.facts.rates)
        self._weights = np.full((len(seeds), households + len(edges)), np.nan)
        self._conditions = np.full((len(seeds), len(_CONDITIONS)), np.nan)
        self._pmfs: dict[int, Floats] = {}

    def _replica(self) -> Agent:
        raise InputError(
            "An oracle reads one environment's true weights, so a batch needs act_batch and a "
            "vector environment."
        )

    def _changes(self, has_last: Floats, conditions: Floats) -> Iterator[tuple[Ints, Floats]]:
        slopes, couplings = np.atleast_2d(*hidden.crf_weights(self._env))
        if len(slopes) != self._copies:
            raise self._wrong_env()
        weights = np.hstack([slopes, couplings])
        jumped = (weights != self._weights).any(axis=1)
        changed = jumped | (conditions != self._conditions).any(axis=1)
        self._weights, self._conditions = weights, conditions
        for copy in np.flatnonzero(changed).tolist():
            if jumped[copy]:
                self._pmfs[copy] = self._distributions(slopes[copy], couplings[copy].copy())
            yield np.array([copy]), self._pmfs[copy]

    def _distributions(self, slopes: Floats, couplings: Floats) -> Floats:
        graph, steps, households = self._graph, self._steps, self.facts.households
        tables = blank_tables(households, households * steps[-1], False, len(steps))
        fields, units = np.outer(self._prices, slopes), steps[1:].repeat(households)
        return count_pmfs(graph, fields, couplings, units, blank_sheet(graph), tables)
