"""Choosing prices: the most pressed cars first, as many as the chance constraint allows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evgym.core.jit import inlined, lean_kernel
from evgym.crf.graph import Floats, Graph, Ints, restrict, seat
from evgym.crf.messages import blank_sheet, couple, sigmoid
from evgym_agents.crf_ahead.threats import Threats, chance_of_breaking, find_threats
from evgym_agents.crf_pricer.objective import Demand, demand_of
from evgym_agents.planner.appraisal import Appraisal

_TOP = 100  # prices go from 0 to the ceiling in this many steps
_BISECTIONS = 7
_HOPELESS_RISK = 0.05  # if the ceiling leaves more than this, it is posted to all
_LEEWAY = 1.2
_GAIN, _MEAN_KW, _VARIANCE, _CLAIM = range(4)
_TRIAL, _SAFE, _UNSAFE = range(3)


class OfferRules(NamedTuple):
    """What is the same in every slot. Money is in shares of the price ceiling.

    Attributes:
        graph: Of all households.
        groups: Each household's price group.
        per_kw: As in `Limits`.
        risk: ε.
        score: Q⁻¹(ε).
        margin: The factor on the doubt's standard deviation.
        exact_tail: As `chance_of_breaking` takes it.
        crowding: The cost of load².
    """

    graph: Graph
    groups: Ints
    per_kw: Floats
    risk: float
    score: float
    margin: float
    exact_tail: bool | None
    crowding: float


class Conditions(NamedTuple):
    """Each copy's slot, apart from its cars.

    Attributes:
        billed_kw: A household's base load, if that pays the price too.
        rooms: As in `Limits`.
        risks: What it allows itself, at most ε.
    """

    billed_kw: Floats
    rooms: Floats
    risks: Floats


class Book(NamedTuple):
    """A slot's offers: one for each price group with a waiting car, the most pressed first.

    Attributes:
        graph: Room for the graph among the waiting cars.
        places: Each household's number among those cars.
        homes: Each car's household.
        offers: Each car's offer.
        fields: Each car's field at each price, with its doubt allowed for.
        curves: For each offer at each price: gain, load's mean and variance, and claim on room.
        takes: For each offer, the share of each threatened limit that a whole claim takes.
        steps: Each offer's price: the one on trial, the last safe one and the last unsafe one.
        spare: Two rows of scratch for cars, edges or limits.
        sheet: For messages.
    """

    graph: Graph
    places: Ints
    homes: Ints
    offers: Ints
    fields: Floats
    curves: Floats
    takes: Floats
    steps: Ints
    spare: Floats
    sheet: Floats


def blank_book(graph: Graph, prices: int, limits: int) -> Book:
    """A book for this graph, and this many prices and limits."""
    households = len(graph.branches)
    return Book(
        graph._replace(links=graph.links.copy(), branches=graph.branches.copy()),
        np.arange(households),
        np.arange(households),
        np.arange(households),
        np.zeros((households, _TOP + 1)),
        np.zeros((prices, 4, _TOP + 1)),
        np.zeros((prices, limits)),
        np.zeros((3, prices), np.int64),
        np.zeros((2, max(households, len(graph.links), limits))),
        blank_sheet(graph),
    )


@lean_kernel
def choose_prices(
    demands: Demand,
    cars: Appraisal,
    now: Conditions,
    rules: OfferRules,
    book: Book,
    threats: Threats,
    prices: Floats,
    met: NDArray[np.bool_],
) -> None:
    """Set the `prices` of each copy's groups with waiting cars, and say whether they `met` ε."""
    for copy in range(len(prices)):
        draws_kw = cars.draws_kw[copy]
        count = seat(draws_kw, book.places)
        among, homes = restrict(rules.graph, book.places, count, book.graph), book.homes[:count]
        for i in range(len(draws_kw)):
            book.homes[book.places[i]] = i
        _flatten(demand_of(demands, copy), among, rules.margin, book)
        offers = _draw_up(cars, copy, now.billed_kw[copy], rules, book)
        found = find_threats(rules.per_kw, now.rooms[copy], homes, draws_kw, threats)
        met[copy] = _ration(among, now.risks[copy], rules, book, offers, threats, found)
        for room in now.rooms[copy]:
            met[copy] &= room >= 0.0
        for car in range(count):
            prices[copy, rules.groups[homes[car]]] = book.steps[_SAFE, book.offers[car]] / _TOP


@inlined
def _flatten(demand: Demand, graph: Graph, margin: float, book: Book) -> None:
    """Write each car's fields, and couple the sheet.

    Doubt about the weights flattens a chance (MacKay's approximation), the more so at prices
    unlike those that the driver has answered.
    """
    flattening, couplings, scale = book.spare[0], book.spare[1], margin * margin * math.pi / 8
    for car in range(len(graph.branches)):
        i, fields = book.homes[car], book.fields[car]
        offset, slope = demand.offsets[i], demand.slopes[i]
        doubt, rate, bend = demand.doubt[i, 0], 2.0 * demand.doubt[i, 1], demand.doubt[i, 2]
        for step in range(_TOP + 1):
            price = step / _TOP
            variance = max(doubt + price * (rate + price * bend), 0.0)
            fields[step] = (offset + slope * price) / math.sqrt(1.0 + scale * variance)
        for step in range(_TOP - 1, -1, -1):  # cheaper never means less
            fields[step] = max(fields[step], fields[step + 1])
        flattening[car] = (fields[0] - fields[_TOP]) / -slope
    for k in range(len(graph.links) // 2):
        first, second, e = graph.links[k, 0], graph.links[k, 1], graph.links[k, 2]
        couplings[e] = math.sqrt(flattening[first] * flattening[second]) * demand.couplings[e]
    couple(graph, couplings, book.sheet)


@inlined
def _draw_up(cars: Appraisal, copy: int, billed_kw: float, rules: OfferRules, book: Book) -> int:
    """Write each offer's curves, and return the number of offers."""
    order, groups, worth = cars.order[copy], rules.groups, cars.worths[copy]
    offers = members = waiting = 0
    total_kw = 0.0
    for rank in range(len(order)):
        i, curves = order[rank], book.curves[min(offers, len(book.curves) - 1)]
        kw, members = cars.draws_kw[copy, i], members + 1
        if kw > 0:
            car, reserve = book.places[i], cars.reserves[copy, i]
            for row in range(0 if waiting else len(curves)):
                for step in range(_TOP + 1):
                    curves[row, step] = 0.0
            for step in range(_TOP + 1):
                sold_kw = kw * sigmoid(book.fields[car, step])
                curves[_GAIN, step] += sold_kw * (worth * step / _TOP - reserve)
                curves[_MEAN_KW, step] += sold_kw
                curves[_VARIANCE, step] += sold_kw * (kw - sold_kw)
            book.offers[car], waiting, total_kw = offers, waiting + 1, total_kw + kw
        if rank + 1 < len(order) and groups[order[rank + 1]] == groups[i]:
            continue
        if waiting:
            for step in range(_TOP + 1):
                curves[_GAIN, step] += members * billed_kw * worth * step / _TOP
                curves[_GAIN, step] -= rules.crowding * curves[_VARIANCE, step]
                high_kw = curves[_MEAN_KW, step] + rules.score * math.sqrt(curves[_VARIANCE, step])
                # A lone car takes all or nothing, so half a chance needs all the room.
                curves[_CLAIM, step] = high_kw / total_kw if waiting > 1 else step < _TOP
            for step in range(_TOP + 1):
                curves[_CLAIM, step] = min(curves[_CLAIM, step] - curves[_CLAIM, _TOP], 1.0)
            offers += 1
        members, waiting, total_kw = 0, 0, 0.0
    return offers


@inlined
def _ration(
    graph: Graph,
    risk: float,
    rules: OfferRules,
    book: Book,
    offers: int,
    threats: Threats,
    found: int,
) -> bool:
    """Find how much room can be handed out within the risk. False if even the ceiling is unsafe."""
    steps, fields, exact = book.steps, book.spare[0, : len(graph.branches)], rules.exact_tail
    trial, safe, unsafe = steps[_TRIAL, :offers], steps[_SAFE, :offers], steps[_UNSAFE, :offers]
    for offer in range(offers):
        safe[offer], unsafe[offer] = _TOP, -1
        for threat in range(found):
            book.takes[offer, threat] = 0.0
    if found < 0:
        return False
    for car in range(len(graph.branches)):
        for threat in range(found):
            book.takes[book.offers[car], threat] += threats.shares[threat, car]
    least = 0.0
    low, high, room = 0.0, 2.0, math.inf
    for attempt in range(_BISECTIONS + 1):
        for offer in range(offers):
            trial[offer] = _TOP
        for _ in range(min(offers, 2)):  # the second time, each knows what those after it take
            _hand_out(book, rules.crowding, found, room, trial)
        fits = not found or (attempt > 0 and _same(trial, safe))
        if not fits and not _same(trial, unsafe):
            _write_fields(trial, book, fields)
            chance = chance_of_breaking(graph, book.sheet, fields, threats, found, risk, exact)
            fits = chance <= risk
        for offer in range(offers):
            steps[_SAFE if fits else _UNSAFE, offer] = trial[offer]
        if attempt:
            low, high = (room, high) if fits else (low, room)
        elif fits:
            break
        else:
            _write_fields(safe, book, fields)
            least = chance_of_breaking(graph, book.sheet, fields, threats, found, 1.0, exact)
            if least > max(_HOPELESS_RISK, rules.risk):
                break
            # A car that no price holds back is no reason to starve others that add little risk.
            risk = min(max(risk, _LEEWAY * least), rules.risk if least <= rules.risk else 1.0)
        room = 0.5 * (low + high)
    return least <= rules.risk


@inlined
def _write_fields(steps: Ints, book: Book, fields: Floats) -> None:
    for car in range(len(fields)):
        fields[car] = book.fields[car, steps[book.offers[car]]]


@inlined
def _hand_out(book: Book, crowding: float, found: int, room: float, steps: Ints) -> None:
    """Give each offer in turn its best price within what is left of `room` times each limit."""
    left, expected_kw = book.spare[1], 0.0
    for threat in range(found):
        left[threat] = room
    for offer in range(len(steps)):
        expected_kw += book.curves[offer, _MEAN_KW, steps[offer]]
    for offer in range(len(steps)):
        curves, most = book.curves[offer], math.inf
        expected_kw -= curves[_MEAN_KW, steps[offer]]
        for threat in range(found):
            most = min(most, left[threat] / (book.takes[offer, threat] + 1e-300))
        best_value = -math.inf
        for step in range(_TOP, -1, -1):
            if step < _TOP and curves[_CLAIM, step] > most:
                break
            kw = curves[_MEAN_KW, step]
            value = curves[_GAIN, step] - crowding * kw * (2 * expected_kw + kw)
            if value > best_value:
                steps[offer], best_value = step, value
        expected_kw += curves[_MEAN_KW, steps[offer]]
        for threat in range(found):
            left[threat] -= book.takes[offer, threat] * curves[_CLAIM, steps[offer]]


@inlined
def _same(first: Ints, second: Ints) -> bool:
    differences = 0
    for offer in range(len(first)):
        differences += first[offer] != second[offer]
    return not differences
