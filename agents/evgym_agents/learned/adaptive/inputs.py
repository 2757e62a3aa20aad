"""The adaptive policy's inputs where the cars are seen. None grows with the street's size."""

import math

import numpy as np

from evgym.core.jit import inlined
from evgym_agents.learned.adaptive.drivers import LAST_CHANCE, WAITING
from evgym_agents.learned.adaptive.harness import squash
from evgym_agents.learned.columns import CLOCK, HOURS, columns
from evgym_agents.reading import Need, Record, entry

STREET = columns(f"""{CLOCK} end_in_days end_in_hours base_load wholesale_price ev_load balance_fine
    balance_coarse balance_for_time_left charger_share noise newness usual_now usual_next
    usual_least usual_mean usual_rise last_price load_at_price[4] hurried_load urgent_load
    needy_load charging_load queued_load""")
CAR = columns("""room_share urgency hours_needed hurry spare_hours outlasts_end end_urgency limit
    deviation limit_rise price_of_waiting last_chance charged price_over_limit cost_over_stay
    cheaper_slots queued_load blocked power pressure leaving_sin leaving_cos late_load due_load""")
WAITING_CAR = columns("home power_kw slack_hours limit deviation hurry hours_left", np.float64)
"""What the guards know of a car. Its driver pays at most about `limit`; `hurry` is from 0 to 1."""

_TRIAL_PRICES = (0.7, 1.0, 1.4, 2.0)  # times the reference


@inlined
def describe_need(
    row: Record, car: Record, need: Need, hour: float, to_end: float, slot_hours: float
) -> None:
    """How much a car needs and how soon, before it leaves and before the episode ends."""
    slack = car.slack_hours = max(need.slots_left - need.slots, 0.0) * slot_hours
    row.urgency = 2 * need.urgency
    row.hours_needed = 2 * need.slots / (need.slots + 3 / slot_hours)
    row.hurry = 2 / (1 + 2 * slack)
    row.spare_hours = 2 * slack / (slack + 8) - 1
    row.outlasts_end = need.slots_left > to_end
    row.end_urgency = 2 * row.outlasts_end * min(need.slots / to_end, 1.0)
    row.power = need.draw_kw / 5 - 1
    car.power_kw, car.hurry = need.draw_kw, row.hurry / 2
    car.hours_left = need.slots_left * slot_hours
    leaving = 2 * math.pi * (hour + car.hours_left) / HOURS
    row.leaving_sin, row.leaving_cos = math.sin(leaving), math.cos(leaving)


@inlined
def describe_driver(
    row: Record, car: Record, terms: np.ndarray, top: float, last_price: float, reference: float
) -> None:
    """What the driver is thought to pay, now and at most."""
    row.limit = 2 * squash(car.limit / reference - 1)
    row.deviation = squash(5 * car.deviation / reference)
    row.limit_rise = (top - car.limit) / (2 * reference)
    row.price_of_waiting = terms[WAITING] / reference
    row.last_chance = terms[LAST_CHANCE]
    row.price_over_limit = squash((last_price - car.limit) / (2 * car.deviation))


@inlined
def describe_timing(
    row: Record, costs: np.ndarray, sums: np.ndarray, needed: float, reference: float
) -> None:
    """How this slot compares with the rest of a stay, in its usual `costs` and their `sums`."""
    cheaper = 0
    for slot in range(len(costs)):
        cheaper += costs[slot] < costs[0]
    mean = (sums[len(costs)] - sums[0]) / len(costs)
    row.cost_over_stay = 2 * squash(10 * (costs[0] - mean) / reference)
    row.cheaper_slots = squash((cheaper - needed) / 6)


@inlined
def describe_crowd(
    row: Record, car: Record, cars: np.ndarray, charger_kw: np.ndarray, limit_kw: float
) -> None:
    """The load that a car would meet if all waited to the last, and that is due by then."""
    hours, late_kwh, due_kwh = max(car.hours_left - car.slack_hours, 1e-3), 0.0, 0.0
    for other in cars:
        power_kw, together = charger_kw[int(other.home)], min(car.hours_left, other.hours_left)
        late_kwh += power_kw * max(together - max(car.slack_hours, other.slack_hours), 0.0)
        due_kwh += power_kw * max(together - other.slack_hours, 0.0)
    row.late_load = 3 * squash(late_kwh / (hours * limit_kw)) - 1
    row.due_load = 3 * squash(due_kwh / (car.hours_left * limit_kw))


@inlined
def describe_accounts(
    out: Record, seen: np.ndarray, here: Record, slot: int, to_end: float, noise: float
) -> None:
    """The episode's end and start, the loads, the cap's balance and the street's size."""
    hours_to_end, reference = to_end * here.slot_hours, here.reference * here.ceiling
    balance = entry(seen, here.cap_balance) / (reference * here.limit_kw)
    wholesale = 3 * seen[here.wholesale_price.start] * here.wholesale_price.scale
    out.end_in_days = 2 * math.exp(-hours_to_end / 36)
    out.end_in_hours = 2 * math.exp(-hours_to_end / 4)
    out.base_load = 4 * entry(seen, here.base_load_kw) / here.limit_kw - 1
    out.wholesale_price = 2 * squash(wholesale / reference - 0.5)
    out.ev_load = entry(seen, here.last_ev_load_kw) / here.limit_kw
    out.balance_fine, out.balance_coarse = squash(2.5 * balance), squash(0.3 * balance)
    out.balance_for_time_left = squash(8 * balance / math.sqrt(hours_to_end))
    out.charger_share = squash(4 * here.mean_charger_kw / here.limit_kw) - 0.6
    out.noise = squash(5 * noise / here.reference)
    out.newness = math.exp(-slot * here.slot_hours / 48)


@inlined
def describe_usual(out: Record, usual: np.ndarray, hour: int, reference: float) -> None:
    """The one price's recent habits: in this hour, in the next few, and in its cheapest."""
    out.usual_now = usual[hour % HOURS] / reference - 1
    out.usual_next = (usual[(hour + 1) % HOURS] + usual[(hour + 2) % HOURS]) / (2 * reference) - 1
    least, total = 1.0, 0.0
    for other in range(HOURS):
        least, total = min(least, usual[other]), total + usual[other]
    out.usual_least = least / reference - 1
    out.usual_mean = total / (HOURS * reference) - 1


@inlined
def describe_place(
    row: Record, car: Record, use: np.ndarray, rooms: np.ndarray, taken: np.ndarray
) -> float:
    """Queue a car behind those that have `taken` shares of the rooms. Returns the largest share."""
    share = queued = np.float32(0)
    for k in range(len(rooms)):
        if use[k] > 0:
            part = use[k] * np.float32(car.power_kw) / max(rooms[k], np.float32(0.05))
            taken[k] += part
            share, queued = max(share, part), max(queued, taken[k])
    row.room_share = min(share, 1.5)
    row.queued_load, row.blocked = 2 * squash(float(queued) / 2), queued > 1
    row.pressure = 2 * squash(share * row.hours_needed * 4 / (car.slack_hours + 1))
    return float(queued)


@inlined
def add_demand(out: Record, row: Record, car: Record, reference: float) -> None:
    """Add a car to the street's demand, as a share of the room."""
    for trial, ratio in enumerate(_TRIAL_PRICES):
        score = (car.limit - ratio * reference) / car.deviation
        out.load_at_price[trial] += row.room_share * (1 + squash(score)) / 2
    out.hurried_load += row.room_share * car.hurry
    out.urgent_load += row.room_share * row.urgency / 2
    out.needy_load += row.room_share * row.hours_needed / 4
    out.charging_load += row.room_share * row.charged
