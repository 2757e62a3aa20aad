"""A slot in two moves, for any number of copies: the utility posts, and then the players answer."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evgym.behaviours.base import Households
from evgym.core.rates import YES_OR_NO
from evgym.core.state import DRAWN, LOST, NEEDED, SLOTS_LEFT, State, put_off
from evgym.errors import InputError
from evgym.simulator import as_actions
from evgym.vector import EVPricingVectorEnv

_Floats = NDArray[np.float64]


class View(NamedTuple):
    """What the players know as they decide, with a row a copy and a column a player.

    Attributes:
        price: This slot's price.
        energy_needed_kwh: What the car still wants.
        hours_left: The time until it leaves; 0 when it is away.
        rule: Whether the scenario's behaviour would charge it now.
        published: The prices that notice has made known, along a last axis.
    """

    price: _Floats
    energy_needed_kwh: _Floats
    hours_left: _Floats
    rule: NDArray[np.bool_]
    published: _Floats


class Costs(NamedTuple):
    """What a slot cost the players, in money, with a row a copy and a column a player.

    Attributes:
        bill: Energy at its price, less the player's share by energy of any refund. Energy that
            is still needed at the end is billed then, at the reference price.
        waiting: The delay of all that a car still needs, as far as it does not charge.
        unmet: Energy that it will not get, at what charging elsewhere costs.
    """

    bill: _Floats
    waiting: _Floats
    unmet: _Floats


class Game:
    """Steps a vector environment, with the choices of some households made from outside."""

    def __init__(
        self,
        env: EVPricingVectorEnv,
        players: Sequence[int] | None,
        waiting_per_kwh_hour: float | None = None,
    ) -> None:
        facts = env.facts
        if not facts.has_sessions:
            raise InputError(
                f"scenario: the cars of {env.scenario.name!r} need no energy by a deadline, so a "
                "player has nothing to gain. Try suburb, street or deadline."
            )
        if facts.booking_hours:
            raise InputError(
                "booking_hours: players decide slot by slot, and a booked car decides once, as it "
                "plugs in. Try town."
            )
        if facts.rates != YES_OR_NO:
            raise InputError("behaviour: players answer yes or no, and this one has other rates.")
        waiting: Any = waiting_per_kwh_hour
        if waiting is not None and not (isinstance(waiting, Real) and 0 <= float(waiting) < np.inf):
            raise InputError(f"waiting_per_kwh_hour: must be 0 or more, but is {waiting!r}.")
        self.env = env
        self.players = _checked(players, facts.households)
        self._waiting = waiting_per_kwh_hour
        self._simulator = env._simulator
        self._own = (self.players, slice(env.num_envs))
        self._groups = facts.price_groups[self.players]
        self._slot_kwh = facts.charger_kw[self.players] * facts.slot_hours

    def reset(self, seed: Any = None, options: dict[str, Any] | None = None) -> NDArray[np.float32]:
        """Start an episode. Returns the utility's observations."""
        observations, _ = self.env.reset(seed=seed, options=options)
        self._kwh, self._refunded = np.zeros((2, self.env.num_envs, len(self.players)))
        self._all_kwh, self._refund = np.zeros((2, self.env.num_envs, 1))
        return observations

    def post(self, actions: ArrayLike) -> View:
        """The utility's move, with a row a copy."""
        facts, state, slot = self.env.facts, self._simulator.state, self._simulator.slot
        self._actions = as_actions(actions, (self.env.num_envs, facts.action_size)).copy()
        if not np.isfinite(self._actions).all():
            raise InputError("action: holds NaN or infinity, but must be finite.")
        prices = facts.to_prices(self._actions).T.copy()
        if facts.notice_slots:
            self._simulator.books.publish(slot, prices)
        self._steered = _Steered(self._simulator.households, state, slot, prices)
        rule = self._steered.asked[self._own].T > 0
        ahead = (slot + 1 + np.arange(facts.notice_slots)) % len(state.published)
        published = state.published[ahead][:, self._groups].T
        return self.view()._replace(price=prices[self._groups].T, rule=rule, published=published)

    def view(self) -> View:
        """The players' cars while no price is known."""
        facts = self.env.facts
        cars = self._simulator.state.cars[:, self.players, : self.env.num_envs]
        needed_kwh = cars[NEEDED].T * self._slot_kwh
        hours_left = cars[SLOTS_LEFT].T.astype(np.float64) * facts.slot_hours
        nothing = np.zeros_like(needed_kwh)
        published = np.zeros((*nothing.shape, facts.notice_slots))
        return View(nothing, needed_kwh, hours_left, nothing > 0, published)

    def answer(self, charge: NDArray[np.bool_]) -> tuple[tuple[Any, ...], Costs]:
        """The players' move. Returns the environment's step, and what the slot cost them."""
        facts, simulator, steered = self.env.facts, self._simulator, self._steered
        waiting, elsewhere = self._per_kwh()
        steered.asked[self._own] = np.minimum(simulator.state.cars[NEEDED][self._own], 1) * charge.T
        households, simulator.households = simulator.households, steered
        try:
            step = self.env.step(self._actions)
        finally:
            simulator.households = households
        info = step[4]
        share, given_up, rest = (x[self._own].T for x in steered.outcome)
        drawn, lost, needed = (x * self._slot_kwh for x in (share, given_up, rest))
        self._kwh += drawn
        billed_kw = info["load_kw" if facts.grid.bill_base_load else "ev_load_kw"]
        self._all_kwh += billed_kw[:, None] * facts.slot_hours
        self._refund += info["refund"][:, None]
        refunded = self._refund * self._kwh / np.where(self._all_kwh > 0, self._all_kwh, np.inf)
        bill = info["prices"][:, self.players] * drawn - (refunded - self._refunded)
        self._refunded = refunded
        if simulator.slot == facts.slots:
            bill += facts.tariff.reference_price * needed
        delayed = put_off(rest, share) * self._slot_kwh * facts.slot_hours
        return step, Costs(bill, waiting * delayed, elsewhere * lost)

    def _per_kwh(self) -> tuple[Any, Any]:
        """The players' cost of an hour's wait and of going without."""
        facts, state = self.env.facts, self._simulator.state
        waiting: Any = 0.0
        elsewhere: Any = facts.penalties.unmet_per_kwh
        if self.env.scenario.behaviour.has_stakes:
            elsewhere = state.highest_price[self._own].T.astype(float)
            # No slot's wait costs more than going without, or an inflexible driver's is endless.
            waiting = np.minimum(state.waiting_cost[self._own].T, elsewhere) / facts.slot_hours
        return (waiting if self._waiting is None else self._waiting), elsewhere


def _checked(players: Any, households: int) -> NDArray[np.intp]:
    listed = list(range(households) if players is None else np.ravel(np.array(players, object)))
    whole = all(isinstance(x, Integral) and not isinstance(x, bool) for x in listed)
    if not (listed and whole and set(listed) <= set(range(households))):
        raise InputError(f"players: must list households from 0 to {households - 1}: {players!r}.")
    if len(set(listed)) < len(listed):
        raise InputError(f"players: lists a household twice: {players!r}.")
    return np.array(listed, np.intp)


class _Steered(Households):
    """Stands in for the households in a step, since they have decided before it.

    Attributes:
        asked: What each car asks for, with a row a household.
        outcome: Each car's energy drawn, lost and still needed, before the next ones arrive.
    """

    divisible = False

    def __init__(self, inner: Households, state: State, slot: int, prices: _Floats) -> None:
        self._inner, self._cars, self._slot = inner, state.cars, slot
        last = state.cars[DRAWN].copy()
        inner.decide(slot, prices, 0, state.copies)
        self.asked, state.cars[DRAWN] = state.cars[DRAWN].copy(), last

    def begin(self) -> None:
        self._inner.begin()

    def decide(self, slot: int, prices: _Floats, start: int, stop: int) -> None:
        if slot == self._slot:
            self._cars[DRAWN] = self.asked
        else:  # after the cut
            self._inner.decide(slot, prices, start, stop)

    def advance(self, slot: int, prices: _Floats, start: int, stop: int) -> None:
        if slot == self._slot:
            self.outcome = self._cars[[DRAWN, LOST, NEEDED]]
        self._inner.advance(slot, prices, start, stop)

    def expected_prices(self, slot: int) -> NDArray[np.floating]:
        return self._inner.expected_prices(slot)

    def raised_expectations(self) -> _Floats:
        return self._inner.raised_expectations()
