"""Online learning of the CRF from prices and decisions (Section III)."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from evgym import InputError
from evgym.crf import CRF
from evgym.crf.graph import Floats, arrange, edge_array
from evgym.crf.messages import propagate
from evgym.crf.model import check_decisions, finite_vector
from evgym_agents.crf_pricer.objective import Demand
from evgym_agents.crf_pricer.settings import PLUS, PricerSettings
from evgym_agents.crf_pricer.updates import (
    Weights,
    common_error,
    gradient_step,
    kalman_step,
    predict,
)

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
_FORGET_EVERY_SLOTS = 8
_CHECK_EVERY_SLOTS = 2
_SURPRISE_DEVIATIONS = 4.0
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

    Attributes:
        slots: How many slots it has learned from.
    """

    def __init__(
        self,
        households: int,
        edges: ArrayLike,
        price_ceiling: float,
        settings: PricerSettings = PLUS,
    ) -> None:
        self.edges = edge_array(households, edges)[: None if settings.neighbours else 0]
        self.households, self.settings = int(households), settings
        self.price_ceiling = check_ceiling(price_ceiling)
        self.graph = arrange(self.households, self.edges, _MESSAGE_TOLERANCE, _MAX_SWEEPS)
        self._everyone = np.ones(self.households)
        # Measuring prices from mid-range keeps the intercept and the slope apart.
        self._pivot = 0.5 * self.price_ceiling if settings.intercept else 0.0
        self._frequencies = 2 * np.pi * np.arange(1, settings.harmonics + 1).repeat(2)
        self._phases = np.tile([0.0, np.pi / 2], settings.harmonics)
        self._prior = self._prior_weights()
        self.reset()

    def reset(self) -> None:
        """Forget everything."""
        self._weights = Weights(*(array.copy() for array in self._prior))
        self.slots = 0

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
            charging: 0 or 1 for each household.
            time_of_day: When the slot began, as a share of the day.
            present: Who could have charged, if known. Nothing is learned about the others.
            urgency: Each household's charging time needed over time left, if known.
        """
        settings, mask = self.settings, self._mask(present)
        features = self._features(time_of_day, urgency)
        features[:, 0] += finite_vector("prices", prices, self.households)
        decisions = check_decisions(charging, self.households) * mask
        slot = (self._weights, self.graph, features, mask, decisions)
        self.slots += 1
        if settings.steps == "gradient":
            gradient_step(*slot, settings.step_size, settings.pooling)
        else:
            kalman_step(*slot)
            if self.slots % _FORGET_EVERY_SLOTS == 0:
                self._forget()
            if settings.change_detection and self.slots % _CHECK_EVERY_SLOTS == 0:
                self._reopen_if_surprised()
        if settings.negative_slope:
            self._keep_slopes_negative()

    def demand(
        self,
        time_of_day: float = 0.0,
        present: ArrayLike | None = None,
        urgency: ArrayLike | None = None,
    ) -> Demand:
        """The model of a coming slot, in the form that `PriceSetter` takes."""
        features = self._features(time_of_day, urgency)
        with_doubt = self.settings.steps == "kalman"
        return predict(self._weights, features, self._mask(present), with_doubt)

    def model(self, time_of_day: float = 0.0) -> CRF:
        """The current estimate, at a time of day."""
        demand = self.demand(time_of_day)
        return CRF(self.households, self.edges, demand.slopes, demand.couplings, demand.offsets)

    def chances(
        self, prices: ArrayLike, time_of_day: float = 0.0, present: ArrayLike | None = None
    ) -> Floats:
        """Each household's chance of charging. Times the chargers' power, it is the load."""
        demand = self.demand(time_of_day, present)
        fields = demand.offsets + demand.slopes * finite_vector("prices", prices, self.households)
        return propagate(self.graph, fields, demand.couplings).node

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
        self._weights = Weights(**arrays)

    def _mask(self, present: ArrayLike | None) -> Floats:
        if present is None:
            return self._everyone
        return np.sign(np.abs(finite_vector("present", present, self.households)))

    def _features(self, time_of_day: float, urgency: ArrayLike | None) -> Floats:
        """A row for each household at price 0, in the order of `_prior_weights`."""
        settings = self.settings
        if not math.isfinite(time_of_day):
            raise InputError(f"time_of_day must be a share of the day, not {time_of_day!r}.")
        features = np.zeros((self.households, len(self._prior.shared)))
        if settings.intercept:
            features[:, :2] = -self._pivot, 1.0
        column = 1 + settings.intercept
        if settings.urgency and urgency is not None:
            features[:, column] = finite_vector("urgency", urgency, self.households).clip(0, 1)
            features[:, column + 1] = features[:, column] ** 2
        if settings.harmonics:
            waves = np.sin(self._frequencies * time_of_day + self._phases)
            features[:, -1 - len(waves) : -1] = waves
        return features

    def _prior_weights(self) -> Weights:
        settings, households, edges = self.settings, self.households, len(self.edges)
        personal = [tuple(deviation / self.price_ceiling for deviation in _PRICE_PRIOR)]
        personal += [(_SHARED_INTERCEPT_PRIOR, settings.intercept_spread)] * settings.intercept
        personal += [_URGENCY_PRIOR] * (2 * settings.urgency)
        orders = np.arange(1, settings.harmonics + 1).repeat(2)
        daily = [(_FIRST_HARMONIC_PRIOR / order**_HARMONIC_DECAY, 0.0) for order in orders]
        # The more neighbours a household has, the less each one can sway it.
        edge = np.divide(_EDGE_PRIOR, max(edges / households, 1.0))
        shared, own = np.square([*personal, *daily, tuple(edge)]).T
        if not settings.pooling:
            shared, own = np.zeros_like(shared), shared + own
        own_count = len(personal) if settings.pooling else len(shared) - 1

        mean = np.zeros(len(shared))
        mean[0] = settings.initial_slope / self.price_ceiling
        if settings.intercept:
            mean[1] = mean[0] * self._pivot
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

    def _forget(self) -> None:
        """Let the covariances grow back towards the prior's, and never past it."""
        weights, prior = self._weights, self._prior
        rate = _FORGET_EVERY_SLOTS / self.settings.memory_slots
        for covariance, widest in (
            (weights.shared_covariance, prior.shared_covariance),
            (weights.own_covariance, prior.own_covariance),
            (weights.edge_variance[:, None, None], prior.edge_variance[:, None, None]),
        ):
            scaled = covariance / np.sqrt(widest.diagonal(0, -2, -1)[..., None, :] + 1e-300)
            covariance += rate * (covariance - scaled @ scaled.swapaxes(-1, -2))

    def _reopen_if_surprised(self) -> None:
        """Doubt the weights again if recent errors, summed or squared, are too large for chance."""
        weights, prior = self._weights, self._prior
        errors, variances = weights.surprise.T
        # The added ones stop a single rare decision from counting as a change.
        total = variances.sum()
        together = abs(errors.sum()) / math.sqrt(
            total + common_error(weights.misfit) * total**2 + 1
        )
        chance_part = variances / (variances + 1)
        squares = errors**2 / (variances + 1) - chance_part
        apart = squares.sum() / math.sqrt(2 * chance_part.sum() + 1)
        if max(together, apart) < _SURPRISE_DEVIATIONS:
            return
        weights.surprise[:] = 0.0
        weights.own_covariance[:] = prior.own_covariance
        # All households may have moved together, by about as much as one may alone.
        own = np.arange(weights.own.shape[1])
        room = (prior.shared_covariance - weights.shared_covariance)[own, own]
        weights.shared_covariance[own, own] += room.clip(0, prior.own_covariance[0, own, own])

    def _keep_slopes_negative(self) -> None:
        """Project the weights, in their covariance's metric, to where dearer means less."""
        weights, flattest = self._weights, _FLATTEST_SLOPE / self.price_ceiling
        if self.settings.pooling and weights.shared[0] > flattest:
            along = weights.shared_covariance[0]
            weights.shared[:] -= along / along[0] * (weights.shared[0] - flattest)
        excess = self.price_weights - flattest
        if excess.max() > 0:
            along = weights.own_covariance[:, 0]
            weights.own[:] -= along / along[:, :1] * excess.clip(min=0)[:, None]
