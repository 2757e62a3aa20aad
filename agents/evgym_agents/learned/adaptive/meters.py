"""One price from the meters alone.

A household's odds of charging are taken to fall as a power of the price. Their level is tracked by
the ratio of the cars that charged to those that were expected to, with several memories. The one
move sets the price against that at which independent households would overload with chance ε.
"""

import math

import numpy as np
from scipy import special

from evgym import PublicFacts
from evgym.core.jit import lean_kernel
from evgym_agents.learned.adaptive.harness import Harness, View, squash
from evgym_agents.learned.columns import CLOCK, as_records, columns, describe_clock, width
from evgym_agents.reading import entry, pack_facts

STREET = columns(f"""{CLOCK} surprise_by_memory[3] doubt doubt_squared flatness safe_odds base_load
    wholesale_price balance""")
# The log-odds to take off for a risk of ε, the slope of its logarithm, and its fall for each car.
_AIM = columns("anchor gain fall", np.float64)
_COUNTS = columns("charged expected", np.float64)
_OTHER_MEMORY_HOURS = (2.0, 8.0, 48.0)
_FIRST_COUNT = 0.5  # the prior's weight, in cars seen charging
_MOST_SHARE = 0.5
_LEAST_PRICE = 1e-3
_LEAST_FALL = 4.0
_STEEPNESS = 1.5


def safe_shares(facts: PublicFacts) -> np.ndarray:
    """For each number of cars that fit, the chance of charging at which more come with chance ε."""
    fitting = np.arange(facts.households)
    shares = special.betaincinv(fitting + 1, facts.households - fitting, facts.grid.risk)
    return np.minimum(np.append(shares, 1.0), _MOST_SHARE)


class Meters(Harness):
    """The harness for one price where the cars are not seen.

    Its prior is the log-odds of charging at the ceiling, their fall for each unit of log price, and
    the hours over which their level is remembered.
    """

    street_inputs = width(STREET)
    street_moves = 1
    prior_shape = (3,)

    def __init__(self, facts: PublicFacts, prior: np.ndarray, copies: int) -> None:
        super().__init__(facts, prior, copies)
        memories = np.array([self._prior[2], *_OTHER_MEMORY_HOURS])
        self._counts = np.full((copies, len(memories)), _FIRST_COUNT, _COUNTS)
        self._aims = np.ones(copies, _AIM)
        decays = np.exp(-facts.slot_hours / memories)
        self._constants = pack_facts(facts), self._prior, decays, safe_shares(facts)

    def read(self, observations: np.ndarray) -> View:
        rows = np.ascontiguousarray(observations, np.float32)
        street = np.zeros((len(rows), self.street_inputs), np.float32)
        _read(rows, *self._constants, self._counts, self._aims, as_records(street, STREET))
        no_cars = np.empty((0, 0), np.float32), np.empty(0, np.int64)
        return View(street, self._aims["gain"].astype(np.float32), *no_cars)

    def post(self, moves: np.ndarray, margin: float) -> np.ndarray:
        actions = np.empty((len(moves), self.facts.action_size), np.float32)
        _post(self._aims, moves[:, 0].astype(np.float64) + margin, self._prior[1], actions)
        return actions

    def near_misses(self, costs: np.ndarray, load_kw: np.ndarray) -> np.ndarray:
        """A slot with room for one more car counts less, by more than it is commoner."""
        facts, falls = self.facts, self._aims["fall"].copy()
        spare_cars = np.maximum(facts.grid.limit_kw - load_kw, 0) / facts.charger_kw.mean()
        return np.maximum(costs, falls ** (-_STEEPNESS * (spare_cars + 0.5)))


@lean_kernel
def _read(
    observations: np.ndarray,
    packed: np.ndarray,
    prior: np.ndarray,
    decays: np.ndarray,
    shares: np.ndarray,
    counts: np.ndarray,
    aims: np.ndarray,
    street: np.ndarray,
) -> None:
    here, size, at_ceiling, slope = packed[0], len(shares) - 1, prior[0], prior[1]
    wholesale, charging = here.wholesale_price, here.last_charging.start
    for copy in range(len(observations)):
        seen, own, aim, out = observations[copy], counts[copy], aims[copy], street[copy]
        charged = seen[charging : charging + size].sum()
        price = max(entry(seen, here.last_prices) / here.ceiling, _LEAST_PRICE)
        expected = (size - charged) * math.exp(at_ceiling - slope * math.log(price))
        for memory, count in enumerate(own):
            count.charged = max(count.charged * decays[memory] + charged, 1e-9)
            count.expected = max(count.expected * decays[memory] + expected, 1e-9)
            if not entry(seen, here.has_last):
                count.charged = count.expected = _FIRST_COUNT
        level, base_kw = own[0].charged / own[0].expected, entry(seen, here.base_load_kw)
        fitting = min(max(int((here.limit_kw - base_kw) / here.mean_charger_kw + 1e-6), 0), size)
        odds = shares[fitting] / (1 - shares[fitting])
        aim.anchor = at_ceiling + math.log(level / odds)
        aim.gain = max(fitting + 1 - size * shares[fitting], 1.0)
        aim.fall = max((fitting + 1) / (max(size - fitting, 1) * odds), _LEAST_FALL)
        describe_clock(out, entry(seen, here.time_of_day), entry(seen, here.day_of_week))
        # The level itself is no input, so that the risk taken does not hang on who the drivers are.
        for memory, count in enumerate(own[1:]):
            expected = level * count.expected
            out.surprise_by_memory[memory] = squash(3 * (count.charged - expected) / (expected + 8))
        out.doubt = 1 / math.sqrt(own[0].charged + 1)
        out.doubt_squared = out.doubt * out.doubt
        out.flatness = 4 / aim.gain - 1
        out.safe_odds = math.log(odds) / 2 + 1.5
        out.base_load = base_kw / here.limit_kw
        out.wholesale_price = squash(10 * seen[wholesale.start] * wholesale.scale / here.ceiling)
        out.balance = squash(2 * entry(seen, here.cap_balance) / (here.ceiling * here.limit_kw))


@lean_kernel
def _post(aims: np.ndarray, cautions: np.ndarray, slope: float, actions: np.ndarray) -> None:
    """Write the actions that lower the log-odds of charging by the anchor and the caution."""
    for copy, aim in enumerate(aims):
        log_price = min((aim.anchor + cautions[copy] / aim.gain) / slope, 0.0)
        actions[copy] = 2 * math.exp(log_price) - 1
