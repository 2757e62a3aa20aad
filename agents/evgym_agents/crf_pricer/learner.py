"""Online learning of the CRF from prices and decisions (Section III)."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evgym import InputError
from evgym.core.rates import YES_OR_NO, check_rates
from evgym.crf import CRF
from evgym.crf.graph import Floats, arrange, edge_array, with_rates
from evgym.crf.messages import blank_sheet, propagate
from evgym.crf.model import check_decisions, finite_vector
from evgym_agents.crf_pricer import updates
from evgym_agents.crf_pricer.objective import Demand, blank_demands, demand_of
from evgym_agents.crf_pricer.settings import PLUS, PricerSettings
from evgym_agents.crf_pricer.weights import Weights, describe, predict_copies

# Prior standard deviations in log-odds: of the shared weight, and of a departure from it.
# The price's are per price ceiling, so that they hold in any currency. Narrower ones
# can leave the price for weeks where nobody charges, if the ceiling is far above the thresholds.
_PRICE_PRIOR = (20.0, 1.5)
_SHARED_INTERCEPT_PRIOR = 6.0
_URGENCY_PRIOR = (6.0, 1.0)
_EDGE_PRIOR = (0.7, 0.3)
_FIRST_HARMONIC_PRIOR = 0.8
_HARMONIC_DECAY = 1.5
_FLATTEST_SLOPE = -0.2
_CHECK_EVERY_SLOTS = 2
_FORGET_EVERY_SLOTS = 8
# A slot's prices take dozens of propagations, and on loops each is approximate anyway.
_MESSAGE_TOLERANCE = 1e-6
_MAX_SWEEPS = 30


def check_ceiling(price_ceiling: float) -> float:
    """Return a price ceiling that is positive and finite."""
    if not 0 < price_ceiling < math.inf:
        raise InputError(f"price_ceiling must be a positive number, not {price_ceiling!r}.")
    return float(price_ceiling)


class Learner:
    """Tracks how likely each household is to charge at each price. It needs no environment.

    Args:
        households: How many.
        edges: Pairs of neighbours, numbered from 0.
        price_ceiling: The highest price in use. It sets the scale of the starting weights.
        settings: What to model and how to learn.
        rates: The shares of full power among which the households choose.

    Attributes:
        batch: The weights, with a first axis for independent copies: one, unless `reset` asks for
            more. Only `update_copies`, `demands` and `PriceSetter.price_copies` go beyond it.
        slots_by_copy: How many slots each has learned from.
    """

    def __init__(
        self,
        households: int,
        edges: ArrayLike,
        price_ceiling: float,
        settings: PricerSettings = PLUS,
        rates: ArrayLike = YES_OR_NO,
    ) -> None:
        self.edges = edge_array(households, edges)[: None if settings.neighbours else 0]
        self.households, self.settings = int(households), settings
        self.price_ceiling = check_ceiling(price_ceiling)
        self.rates = check_rates(rates)
        self._other_rates = None if self.rates == YES_OR_NO else self.rates
        graph = arrange(self.households, self.edges, _MESSAGE_TOLERANCE, _MAX_SWEEPS)
        self.graph = with_rates(graph, self.rates)
        # Measuring prices from mid-range keeps the intercept and the slope apart.
        self._pivot = 0.5 * self.price_ceiling if settings.intercept else 0.0
        self._kinds = settings.intercept, settings.urgency, settings.harmonics
        self.prior = self._prior_weights()
        self._sheet, self._rows = blank_sheet(self.graph), np.zeros((7, self.households))
        self._gains = np.zeros((2, len(self.prior.shared)))
        self.reset()

    def reset(self, copies: int = 1) -> None:
        """Forget everything."""
        self.batch = Weights(*(np.repeat(array[None], copies, axis=0) for array in self.prior))
        self.slots_by_copy = np.zeros(copies, np.int64)

    @property
    def slots(self) -> int:
        """How many slots it has learned from."""
        return int(self.slots_by_copy[0])

    @slots.setter
    def slots(self, slots: int) -> None:
        self.slots_by_copy[0] = slots

    @property
    def _weights(self) -> Weights:
        return Weights(*(array[0] for array in self.batch))

    @property
    def price_weights(self) -> Floats:
        """Each household's change in the log-odds of charging, per unit of price (θ_i)."""
        return self._weights.shared[0] + self._weights.own[:, 0]

    @property
    def price_errors(self) -> Floats:
        """Each price weight's standard deviation. Only "kalman" steps narrow it."""
        weights = self._weights
        return np.sqrt(weights.shared_covariance[0, 0] + weights.own_covariance[:, 0, 0])

    @property
    def edge_weights(self) -> Floats:
        """One for each of `edges` (θ_ij)."""
        return self._weights.shared[-1] + self._weights.edge

    def update(
        self,
        prices: ArrayLike,
        charging: ArrayLike,
        time_of_day: float = 0.0,
        present: ArrayLike | None = None,
        urgency: ArrayLike | None = None,
    ) -> None:
        """Learn from one slot.

        Args:
            prices: One a household, or one for all.
            charging: Each household's rate: by default, 0 or 1.
            time_of_day: When the slot began, as a share of the day.
            present: Who could have charged, if known. Nothing is learned about the others.
            urgency: Each household's charging time needed over time left, if known.
        """
        times, mask, urgencies = self.one_row(time_of_day, present, urgency)
        posted = finite_vector("prices", prices, self.households)[None]
        decisions = check_decisions(charging, self.households, self.rates)[None]
        self.update_copies(np.ones(1, np.bool_), posted, decisions, times, mask, urgencies)

    def update_copies(
        self,
        learning: NDArray[np.bool_],
        prices: Floats,
        charging: Floats,
        times: Floats,
        present: Floats,
        urgency: Floats,
    ) -> None:
        """`update` for the copies that are `learning`, from unchecked arrays with a row a copy."""
        self.check_copies(len(learning))
        features = self._describe(times, urgency)
        features[..., 0] += prices
        self._learn(learning, features, present, charging)

    def _describe(self, times: Floats, urgency: Floats) -> Floats:
        features = np.empty((len(times), self.households, len(self.prior.shared)))
        describe(self._kinds, self._pivot, times, urgency, features)
        return features

    def _learn(
        self, learning: NDArray[np.bool_], features: Floats, present: Floats, charging: Floats
    ) -> None:
        """Take a step and count the slot. Now and then, forget a little and look for a change."""
        settings, batch, prior = self.settings, self.batch, self.prior
        copies = learning.nonzero()[0]
        answers = updates.Answers(copies, features, present, charging * present)
        self.slots_by_copy[: len(learning)] += learning
        if settings.steps == "gradient":
            size = float(settings.step_size)
            updates.gradient_steps(batch, self.graph, answers, size, settings.pooling, self._sheet)
        else:
            links, rates = self.graph.links, self._other_rates
            updates.kalman_steps(batch, links, rates, answers, self._rows, self._gains)
            slots = self.slots_by_copy[copies]
            if len(due := copies[slots % _FORGET_EVERY_SLOTS == 0]):
                updates.forget(batch, prior, _FORGET_EVERY_SLOTS / settings.memory_slots, due)
            if settings.change_detection:  # even with none due, so that it compiles with the rest
                due = copies[slots % _CHECK_EVERY_SLOTS == 0]
                updates.reopen(batch, prior.shared_covariance, prior.own_covariance[0], due)
        if settings.negative_slope:
            flattest = _FLATTEST_SLOPE / self.price_ceiling
            updates.keep_slopes_below(batch, flattest, settings.pooling, copies)

    def check_copies(self, rows: int) -> None:
        """Refuse more rows than there are copies: kernels check no bounds."""
        if rows > len(self.slots_by_copy):
            raise InputError(f"The learner was reset to fewer copies than the {rows} asked for.")

    def one_row(
        self, time_of_day: float, present: ArrayLike | None, urgency: ArrayLike | None
    ) -> tuple[Floats, Floats, Floats]:
        """Check these arguments of `update`, and return them as those of `update_copies`."""
        if not math.isfinite(time_of_day):
            raise InputError(f"time_of_day must be a share of the day, not {time_of_day!r}.")
        mask, urgencies = np.ones((1, self.households)), np.zeros((1, self.households))
        if present is not None:
            mask[0] = finite_vector("present", present, self.households) != 0
        if urgency is not None and self.settings.urgency:
            urgencies[0] = finite_vector("urgency", urgency, self.households)
        return np.array([time_of_day], np.float64), mask, urgencies

    def demand(
        self,
        time_of_day: float = 0.0,
        present: ArrayLike | None = None,
        urgency: ArrayLike | None = None,
    ) -> Demand:
        """The model of a coming slot, in the form that `PriceSetter` takes."""
        return demand_of(self.demands(*self.one_row(time_of_day, present, urgency)), 0)

    def demands(self, times: Floats, present: Floats, urgency: Floats) -> Demand:
        """`demand` from unchecked arrays with a row a copy, with a first axis for the copies."""
        self.check_copies(len(times))
        demands = blank_demands(len(times), self.households, len(self.edges))
        features, kalman = self._describe(times, urgency), self.settings.steps == "kalman"
        rates = self._other_rates
        predict_copies(self.batch, kalman, rates, features, present, self._gains, demands)
        return demands

    def model(self, time_of_day: float = 0.0) -> CRF:
        """The current estimate, at a time of day."""
        demand = self.demand(time_of_day)
        weights = demand.slopes, demand.couplings, demand.offsets
        return CRF(self.households, self.edges, *weights, self.rates)

    def chances(
        self, prices: ArrayLike, time_of_day: float = 0.0, present: ArrayLike | None = None
    ) -> Floats:
        """Each household's chance of charging, or mean rate. Times its power, it is the load."""
        demand = self.demand(time_of_day, present)
        fields = demand.offsets + demand.slopes * finite_vector("prices", prices, self.households)
        return propagate(self.graph, fields, demand.couplings).node.copy()

    def state(self) -> dict[str, Floats]:
        """Everything learned, as plain arrays."""
        arrays = {name: array.copy() for name, array in self._weights._asdict().items()}
        return arrays | {"slots": np.array([float(self.slots)])}

    def restore(self, state: Mapping[str, ArrayLike]) -> None:
        """Go on from the `state` of a learner that was made with the same arguments."""
        arrays = {}
        for name, like in self.state().items():
            array = np.array(state.get(name, np.nan), dtype=np.float64, order="C")
            if array.shape != like.shape or not np.isfinite(array).all():
                raise InputError(
                    f"The saved state's {name!r} is missing, damaged, or from a learner with "
                    "other households, edges or settings."
                )
            arrays[name] = array
        self.slots = int(arrays.pop("slots")[0])
        for name, array in self._weights._asdict().items():
            array[...] = arrays[name]

    def _personal_priors(self) -> list[tuple[float, ...]]:
        """For each feature on which households differ: the mean weight, and its two deviations."""
        settings, ceiling = self.settings, self.price_ceiling
        slope = settings.initial_slope / ceiling
        intercept = (slope * self._pivot, _SHARED_INTERCEPT_PRIOR, settings.intercept_spread)
        price = (slope, *(deviation / ceiling for deviation in _PRICE_PRIOR))
        urgency = [(0.0, *_URGENCY_PRIOR)] * (2 * settings.urgency)
        return [price, *[intercept] * settings.intercept, *urgency]

    def _prior_weights(self) -> Weights:
        settings, households, edges = self.settings, self.households, len(self.edges)
        personal = np.array(self._personal_priors())
        orders = np.arange(1, settings.harmonics + 1).repeat(2)
        daily = [(_FIRST_HARMONIC_PRIOR / order**_HARMONIC_DECAY, 0.0) for order in orders]
        # The more neighbours a household has, the less each one can sway it.
        edge = np.divide(_EDGE_PRIOR, max(edges / households, 1.0))
        shared, own = np.square([*personal[:, 1:], *daily, tuple(edge)]).T
        if not settings.pooling:
            shared, own = np.zeros_like(shared), shared + own
        own_count = len(personal) if settings.pooling else len(shared) - 1

        mean = np.zeros(len(shared))
        mean[: len(personal)] = personal[:, 0]
        return Weights(
            shared=mean,
            shared_covariance=np.diag(shared),
            own=np.zeros((households, own_count)),
            own_covariance=np.tile(np.diag(own[:own_count]), (households, 1, 1)),
            edge=np.zeros(edges),
            edge_variance=np.full(edges, own[-1]),
            surprise=np.zeros((households, 2)),
            last_price=np.zeros(households),
            misfit=np.zeros(2),
        )
