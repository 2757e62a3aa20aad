"""What drivers expect to pay at each hour of the day."""

import numpy as np
from numpy import float32, int32
from numpy.typing import NDArray

from evgym.core.draws import columns
from evgym.core.jit import inlined
from evgym.core.structs import Struct

_LANES = 16  # a loop over a multiple of this is all vector instructions


class Memory(Struct):
    """The smoothed prices of each hour of the day. Households that pay one price share a row.

    An "hour" is the longest run of whole slots that divides the day and lasts at most 60 minutes,
    or one slot if slots are longer.

    Attributes:
        expected: Shape (groups, copies, hours). A car reads all hours at once, so they come last.
        totals: The sum of the running hour's prices, shape (groups, copies).
        hour_slots: The number of slots in an hour.
        published: The state's ring twice over, with the slots last, so that the coming ones lie in
            a row.
        days: Each copy's `memory_days`.
        began: For each slot of the day, and counted from it, when each hour last began.
        known: The same for each hour's slots from then until the published prices end.
    """

    def __init__(self, groups: int, copies: int, slots_per_day: int, notice_slots: int) -> None:
        lengths = range(1, max(slots_per_day // 24, 1) + 1)
        self.hour_slots = max(length for length in lengths if slots_per_day % length == 0)
        self.notice_slots, self.days = notice_slots, np.zeros(copies)
        starts = np.arange(0, slots_per_day, self.hour_slots)
        self.expected = np.zeros((groups, copies, len(starts)), np.float32)
        self.totals = np.zeros((groups, copies))
        room = 2 * (notice_slots + 1) + _LANES if notice_slots else 0
        self.published = np.zeros((groups, copies, room), np.float32)
        since = (np.arange(slots_per_day)[:, None] - starts) % slots_per_day
        days, rest = np.divmod(since + notice_slots + 1, slots_per_day)
        known = days * self.hour_slots + np.minimum(rest, self.hour_slots)
        self.began, self.known = (-since).astype(np.float32), known.astype(np.float32)

    def level(self, start: int, stop: int) -> NDArray[np.float64]:
        """The mean expected price in each of a range of copies."""
        return self.expected[:, start:stop].mean(axis=(0, 2), dtype=np.float64)

    def forget(self, price: float) -> None:
        """Start from the standing `price`, which holds until the first posted one takes effect."""
        self.expected[:] = self.published[:] = price
        self.totals[:] = price * (self.notice_slots % self.hour_slots)


@inlined
def count_published(
    memory: Memory,
    group: int,
    j: int,
    now: int,
    bar: float32,
    waiting_cost: float32,
    slots_left: float32,
) -> int:
    """The published slots before leaving that are cheaper than `bar`, waiting included."""
    prices, reach = memory.published[group, j, now:], min(int(slots_left) - 1, memory.notice_slots)
    count = 0
    for ahead in columns(1, 1 + (reach + _LANES - 1) // _LANES * _LANES):
        wait = np.float64(int32(ahead))
        count += (prices[ahead] + waiting_cost * wait < bar) & (wait <= reach)
    return count


@inlined
def count_expected(
    memory: Memory,
    group: int,
    j: int,
    time: int,
    bar: float32,
    waiting_cost: float32,
    slots_left: float32,
) -> int:
    """The slots beyond the published ones, and before leaving, that look cheaper than `bar`.

    An hour's slots look cheaper until waiting has eaten its saving, so they can be counted without
    visiting them, and a long stay costs no more than a short one.
    """
    expected, began, known = memory.expected, memory.began[time], memory.known[time]
    hour, day = float32(memory.hour_slots), float32(len(memory.began))
    per_cost, per_day = float32(1) / waiting_cost, float32(1) / day
    count = int32(0)
    for index in columns(0, expected.shape[2]):
        patience = np.ceil((bar - expected[group, j, index]) * per_cost)
        span = min(max(patience, float32(0)), slots_left) - began[index]
        days = np.floor(span * per_day)
        slots = days * hour + min(span - days * day, hour) - known[index]
        count = int32(count + int32(max(slots, float32(0))))
    return int(count)


@inlined
def remember_published(
    memory: Memory, published: NDArray[np.float64], slot: int, start: int, stop: int
) -> None:
    """Under notice, copy the prices that were posted in `slot`."""
    row = (slot + memory.notice_slots) % len(published)
    for group in range(published.shape[1] if memory.notice_slots else 0):
        for j in columns(start, stop):
            price = published[row, group, j]
            memory.published[group, j, row] = memory.published[group, j, row + len(published)] = (
                price
            )


@inlined
def remember(memory: Memory, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
    """Note the prices posted in `slot`. If they complete an hour, learn from its mean.

    Until memory is full it is the plain mean of the days so far, and an hour not yet seen is taken
    to be like those that were. A memory of prices from before the episode would be a gift to any
    pricer who starts above them: drivers would wait for weeks for them to come back.
    """
    expected, totals, hour_slots = memory.expected, memory.totals, memory.hour_slots
    hours, (running, place) = expected.shape[2], divmod(slot + memory.notice_slots, hour_slots)
    seen, hour = running - memory.notice_slots // hour_slots, running % hours
    for group in range(len(prices)):
        for j in columns(start, stop):
            totals[group, j] += prices[group, j]
        if place < hour_slots - 1:
            continue
        for j in columns(start, stop):
            before = expected[group, j, hour]
            surprise = totals[group, j] / hour_slots - before
            expected[group, j, hour] += surprise / min(seen // hours + 1, memory.days[j])
            for ahead in range(1, hours - seen):
                unseen = hour + ahead if hour + ahead < hours else hour + ahead - hours
                expected[group, j, unseen] = before + surprise / (seen + 1)
            totals[group, j] = 0.0
