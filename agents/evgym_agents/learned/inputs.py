"""The pooled policy's inputs, worked out from the observation and the public facts alone.

Training and the NumPy policy share this code. Stored weights depend on the order and meaning of
every input, so a change here needs a new `FORMAT_VERSION` in `weights.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from evgym import InputError, PublicFacts
from evgym.core.jit import inlined, lean_kernel
from evgym_agents.learned.columns import CLOCK, HOURS, as_records, columns, describe_clock, width
from evgym_agents.reading import Record, entry, pack_facts, read_need
from evgym_agents.sorting import sort_by

STREET = columns(f"""{CLOCK} end_in_days end_in_hours has_last base_load wholesale_price ev_load
    balance_fine balance_coarse mean_price charging_share price_by_share load_by_urgency[9]
    energy_needed""")
HOUSEHOLD = columns("""urgency urgency_squared hours_needed hurry spare_hours power charged
    price_taken price_refused queued_load queue_room blocked outlasts_end end_urgency room fits
    limit limit_rise price_over_limit""")
STREET_INPUTS, HOUSEHOLD_INPUTS = width(STREET), width(HOUSEHOLD)

_BLOCKED_MARK_UP = 0.3


class Inputs(NamedTuple):
    """A batch of observations as the pooled policy sees it.

    Only households that a price can move get a row, which keeps a step's cost in line with the
    number of waiting cars.

    Attributes:
        street: A row for each observation.
        households: A row for each listed household of each observation.
        owner: The observation that each household row belongs to.
        price_index: Where each household's price is in the flattened batch of actions.
        load_share: Each household's charging power over the transformer's limit.
        anchor: The action from which each household's own price is reckoned: about what it is
            thought to pay, and more if the transformer has no room for it.
    """

    street: np.ndarray
    households: np.ndarray
    owner: np.ndarray
    price_index: np.ndarray
    load_share: np.ndarray
    anchor: np.ndarray


def shows_its_end(facts: PublicFacts) -> bool:
    """Whether the observation's clock, which repeats each week, tells when the episode ends."""
    return facts.has_sessions and facts.slots <= 7 * facts.slots_per_day


class InputReader:
    """Turns observations into `Inputs` whose size and scale do not depend on the street's size.

    Args:
        facts: The public facts of the street that is priced.
        sees_cars: Whether to read who is plugged in, which needs `visibility="connected"`.
        one_price: Whether the policy posts one price for all.
    """

    def __init__(self, facts: PublicFacts, *, sees_cars: bool, one_price: bool) -> None:
        self._facts, self._packed = facts, pack_facts(facts)
        self.action_size, self.one_price = facts.action_size, one_price
        self._unknown = np.full((facts.households, 2), [self._packed[0].reference, 0], np.float32)
        # Under one price, households seen only by their meters add nothing to their mean.
        self._listed = facts.households if sees_cars or not one_price else 0
        self._mode = sees_cars, sees_cars and shows_its_end(facts), one_price, self.action_size
        self._homes = facts.charger_kw[: self._listed], facts.price_groups

    def __call__(
        self,
        observations: np.ndarray,
        willingness: np.ndarray | None,
        outlived: np.ndarray | None = None,
    ) -> Inputs:
        """Read a two-dimensional batch of observations.

        Args:
            observations: The batch.
            willingness: As in `DriverEstimates`, for each observation or once for all. Without it,
                every driver is taken to pay the reference price.
            outlived: Whether each street has run past `facts.slots`; it is brought up to date.
                Without it only the clock tells, and that repeats each week.
        """
        known = self._unknown if willingness is None else willingness
        known = np.ascontiguousarray(known, np.float32).reshape(-1, *self._unknown.shape)
        batch = np.ascontiguousarray(observations, np.float32)
        facts, copies, most = self._facts, len(batch), len(batch) * self._listed
        if batch.shape[1:] != (facts.layout.size,):
            raise InputError(
                f"observation: this street's have {facts.layout.size} entries, "
                f"but the shape given is {batch.shape[1:]}."
            )
        outlived = np.zeros(copies, np.bool_) if outlived is None else outlived
        street = np.zeros((copies, STREET_INPUTS), np.float32)
        rows = np.empty((most, HOUSEHOLD_INPUTS), np.float32)
        indices, numbers = np.empty((3, most), np.int64), np.empty((3, most), np.float32)
        out = as_records(street, STREET), as_records(rows, HOUSEHOLD), indices, numbers
        n = _read(batch, known, outlived, self._packed, self._mode, *self._homes, out)
        listed = indices[0, :n], indices[1, :n], numbers[0, :n], numbers[1, :n]
        return Inputs(street, rows[:n], *listed)


@lean_kernel
def _read(
    observations: np.ndarray,
    willingness: np.ndarray,
    outlived: np.ndarray,
    packed: np.ndarray,
    mode: tuple[bool, bool, bool, int],
    charger_kw: np.ndarray,
    groups: np.ndarray,
    blanks: tuple[np.ndarray, ...],
) -> int:
    """Fill in the `blanks`, and return how many of the homes in `charger_kw` got a row."""
    (sees_cars, sees_end, one_price, action_size), here = mode, packed[0]
    street, rows, indices, numbers = blanks
    owner, price_index, queue = indices[0], indices[1], indices[2]
    load_share, anchor, turns = numbers[0], numbers[1], numbers[2]
    count = 0
    for copy in range(len(observations)):
        seen, out, first, charging = observations[copy], street[copy], count, 0.0
        hour, day = entry(seen, here.time_of_day), round(entry(seen, here.day_of_week))
        slot = round((HOURS * day + hour) / here.slot_hours)
        past = outlived[copy] or not 0 < slot < here.slots  # the clock may have come round
        outlived[copy] = past and entry(seen, here.has_last) != 0
        hours_to_end = max(here.slots * here.slot_hours - day * HOURS - hour, 0.0)
        if outlived[copy] or not sees_end:
            hours_to_end = math.inf
        describe_clock(out, hour, day)
        _describe_accounts(out, seen, here, len(groups), hours_to_end)
        for home in range(len(charger_kw)):
            needed_kwh, hours_needed, hours_left, power_kw = 0.0, 0.0, 1.0, charger_kw[home]
            if sees_cars:
                needed_kwh = entry(seen, here.energy_needed_kwh, home)
                if needed_kwh <= 0:
                    continue
                need = read_need(seen, here, home, charger_kw[home])
                hours_needed, hours_left = need.hours, max(need.hours_left, here.slot_hours)
                power_kw = min(power_kw, needed_kwh / here.slot_hours)
            row, driver = rows[count], willingness[copy % len(willingness), home]
            last_price = entry(seen, here.last_prices, groups[home]) / here.ceiling
            _describe_car(row, hours_needed, hours_left, hours_to_end, power_kw)
            charged = seen[here.last_charging.start + home]
            limit = _describe_driver(row, driver, charged, last_price, here.reference)
            _spread(out.load_by_urgency, row.urgency, power_kw / here.limit_kw)
            out.energy_needed += needed_kwh / (8 * here.limit_kw)
            owner[count], price_index[count] = copy, copy * action_size + groups[home]
            load_share[count], anchor[count] = power_kw / here.limit_kw, 2 * limit - 1
            # Under one price, those who would pay more are ahead; else those with less time.
            queue[count], turns[count] = count, -(row.limit if one_price else row.hurry)
            charging += row.charged * load_share[count]
            count += 1
        sort_by(turns, queue[first:count])
        headroom, queued = 1 - entry(seen, here.base_load_kw) / here.limit_kw, 0.0
        for car in queue[first:count]:
            row = rows[car]
            _describe_room(row, load_share[car], headroom, queued, charging, here.limit_kw)
            if one_price or not row.blocked:  # with a price each, it is passed over
                queued += load_share[car]
            if sees_cars:
                anchor[car] += _BLOCKED_MARK_UP * row.blocked
    return count


@inlined
def _describe_accounts(
    out: Record, seen: np.ndarray, here: Record, size: int, hours_to_end: float
) -> None:
    """The episode's end, loads as shares of the limit, and money in units of the ceiling price."""
    wholesale, prices, charging = here.wholesale_price, here.last_prices, here.last_charging.start
    out.end_in_days = 2 * math.exp(-hours_to_end / 36)
    out.end_in_hours = 2 * math.exp(-hours_to_end / 4)
    out.has_last = entry(seen, here.has_last)
    out.base_load = 4 * entry(seen, here.base_load_kw) / here.limit_kw
    out.wholesale_price = 20 * seen[wholesale.start] * wholesale.scale / here.ceiling
    out.ev_load = entry(seen, here.last_ev_load_kw) / here.limit_kw
    balance = entry(seen, here.cap_balance) / (here.ceiling * here.limit_kw)
    out.balance_fine, out.balance_coarse = math.tanh(8 * balance), math.tanh(balance)
    out.mean_price = 2 * seen[prices.start : charging].mean() * prices.scale / here.ceiling - 1
    out.charging_share = 2 * seen[charging : charging + size].mean()
    out.price_by_share = out.mean_price * out.charging_share


@inlined
def _describe_car(
    row: Record, hours_needed: float, hours_left: float, hours_to_end: float, power_kw: float
) -> None:
    """How soon a car needs how much, before it leaves and before the episode ends."""
    spare_hours, outlasts = max(hours_left - hours_needed, 0.0), hours_left > hours_to_end + 1e-3
    row.urgency = min(hours_needed / hours_left, 1.0)
    row.urgency_squared = 2 * row.urgency**2
    row.hours_needed = 2 * hours_needed / (hours_needed + 3)
    row.hurry = 2 / (1 + 2 * spare_hours)
    row.spare_hours = 2 * spare_hours / (spare_hours + 8) - 1
    row.power = power_kw / 5 - 1
    row.outlasts_end = outlasts
    row.end_urgency = 2 * outlasts * hours_needed / max(hours_to_end, hours_needed, 1e-9)


@inlined
def _describe_driver(
    row: Record, driver: np.ndarray, charged: float, last_price: float, reference: float
) -> float:
    """The last answer, and what this driver is thought to pay now (returned) and in a hurry."""
    level, rise = driver[0], driver[1]
    limit: float = level + rise * row.urgency**2
    row.charged = charged
    row.price_taken = charged * (4 * last_price - 1)
    row.price_refused = (1 - charged) * 2 * (1 - last_price)
    row.limit = 6 * (limit - reference)
    row.limit_rise = 3 * rise * (1 - row.urgency**2)
    row.price_over_limit = min(max(8 * (last_price - limit), -1.0), 1.0)
    return limit


@inlined
def _spread(knots: np.ndarray, urgency: float, load_share: float) -> None:
    """Add a car to the street's demand by urgency, shared between the two nearest knots."""
    position = urgency * (len(knots) - 1)
    knot = min(int(position), len(knots) - 2)
    knots[knot] += 2 * load_share * (knot + 1 - position)
    knots[knot + 1] += 2 * load_share * (position - knot)


@inlined
def _describe_room(
    row: Record, load: float, headroom: float, queued: float, charging: float, limit_kw: float
) -> None:
    """Whether a car fits behind those `queued` ahead, and beside those that were `charging`."""
    spare = headroom - queued - load
    row.queued_load, row.queue_room = min(queued + load, 2.0), max(spare, -1.0)
    row.blocked = spare < 0
    spare = headroom - charging - (1 - row.charged) * load
    row.room, row.fits = max(spare, -1.0), spare * limit_kw / (abs(spare * limit_kw) + 1)
