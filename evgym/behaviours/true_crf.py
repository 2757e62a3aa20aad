"""The paper's simulated households: exact samples of a CRF whose weights jump now and then."""

import math
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from evgym.behaviours.base import Behaviour, CopySettings, Households
from evgym.behaviours.world import World
from evgym.core.draws import JUMPS, NOISE, TRAITS, uniform_pair, uniforms, within
from evgym.core.graph import eliminate
from evgym.core.jit import inlined, lean_kernel
from evgym.core.rates import YES_OR_NO, Rates, as_drawn
from evgym.core.settings import GrownTable, Positive, Range
from evgym.core.state import ALWAYS, DRAWN, SLOTS_LEFT, State
from evgym.core.structs import method_kernel
from evgym.crf import messages
from evgym.crf.graph import Floats, Graph, Ints, arrange, edge_array, rates_of, with_rates
from evgym.crf.model import check_pull
from evgym.errors import InputError


class TrueCRF(Behaviour, GrownTable):
    """Eq. 1 to 3 on a forest (Section V-A).

    Attributes:
        charger_kw: Every charger's power (P_EV).
        price_weights: The range from which each household's θ_i is drawn.
        edge_weights: The range from which each edge's θ_ij is drawn.
        hours_between_jumps: The mean time until all weights are drawn anew.
        rates: The shares of full power that a household may choose: the values of b.
    """

    added = ("rates",)
    by_copy: ClassVar[frozenset[str]] = frozenset(
        {"price_weights", "edge_weights", "hours_between_jumps"}
    )

    model: Literal["crf"] = "crf"
    charger_kw: Positive = 1.4
    price_weights: Range
    edge_weights: Range
    hours_between_jumps: Positive
    rates: Rates = YES_OR_NO

    def charging_rates(self) -> tuple[float, ...]:
        return self.rates

    def charger_powers_kw(self, households: int) -> NDArray[np.float64]:
        return np.full(households, self.charger_kw)

    def check(self, world: World) -> None:
        if any(len(linked) > 1 for _, linked in eliminate(world.households, world.edges)):
            raise InputError("edges: the crf behaviour is sampled exactly, so it allows no loops")
        if self.rates != YES_OR_NO:
            check_pull("edge_weights", world.edges, np.abs(self.edge_weights).max())

    def populate(self, world: World, state: State) -> Households:
        if self.rates == YES_OR_NO:
            return CRFHouseholds(world, state)
        return _RatedHouseholds(world, state, self.rates)


class CRFHouseholds(Households):
    """Households drawn from the true CRF.

    Attributes:
        count: The number of households.
        weights: The coming slot's weights, one row a copy: the households', then the edges'.
    """

    def __init__(self, world: World, state: State) -> None:
        households, edges = world.households, world.edges
        index = {frozenset(edge): households + i for i, edge in enumerate(edges)}
        self.state = state
        # Rows of (household, parent, index of the edge's weight), leaves first; roots have -1.
        self.tree = np.array(
            [
                (child, linked[0], index[frozenset((child, *linked))]) if linked else (child, -1, 0)
                for child, linked in eliminate(households, edges)
            ]
        )
        self.count = households
        self.weights = np.zeros((state.copies, households + len(edges)))
        self.log_odds = np.zeros((state.copies, households))
        self.price_range, self.edge_range = np.zeros((2, 2, state.copies))
        self.jump_chance = np.zeros(state.copies)
        self._slot_hours = world.slot_hours

    def configure(self, settings: CopySettings) -> None:
        self.price_range[:] = settings["price_weights"]
        self.edge_range[:] = settings["edge_weights"]
        hours = settings["hours_between_jumps"].tolist()
        self.jump_chance[:] = [-math.expm1(-self._slot_hours / each) for each in hours]

    def begin(self) -> None:
        self.state.cars[SLOTS_LEFT] = ALWAYS
        self._jump(0, 0, self.state.copies)

    @method_kernel
    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        """Sum each subtree out toward the root, then draw each household given its parent."""
        cars, keys, groups = self.state.cars, self.state.keys, self.state.groups
        tree, weights, log_odds = self.tree, self.weights, self.log_odds
        for j in range(start, stop):
            for household in range(len(groups)):
                log_odds[j, household] = weights[j, household] * prices[groups[household], j]
            for i in range(len(tree)):
                child, parent, edge = tree[i, 0], tree[i, 1], tree[i, 2]
                if parent >= 0:
                    own = log_odds[j, child]
                    log_odds[j, parent] += _softplus(own + weights[j, edge]) - _softplus(own)
            for i in range(len(tree) - 1, -1, -1):
                child, parent, edge = tree[i, 0], tree[i, 1], tree[i, 2]
                pull = weights[j, edge] * cars[DRAWN, parent, j] if parent >= 0 else 0.0
                draw, _ = uniform_pair(keys[0, j], keys[1, j], slot, NOISE + child)
                cars[DRAWN, child, j] = draw * (1 + math.exp(-log_odds[j, child] - pull)) < 1

    def advance(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        self._jump(slot + 1, start, stop)

    @method_kernel
    def _jump(self, slot: int, start: int, stop: int) -> None:
        """Draw all weights of a copy anew, in the first slot and then by chance."""
        keys = self.state.keys
        for j in range(start, stop):
            draw, _ = uniform_pair(keys[0, j], keys[1, j], slot, JUMPS)
            if slot == 0 or draw < self.jump_chance[j]:
                for i in range(self.weights.shape[1]):
                    draw, _ = uniform_pair(keys[0, j], keys[1, j], slot, TRAITS + i)
                    ends = self.price_range if i < self.count else self.edge_range
                    self.weights[j, i] = within(ends, j, draw)


class _RatedHouseholds(CRFHouseholds):
    """The same among other rates, by `evgym.crf`'s messages. Yes or no needs none of that code."""

    def __init__(self, world: World, state: State, rates: tuple[float, ...]) -> None:
        super().__init__(world, state)
        edges = edge_array(world.households, world.edges)
        self._graph, self._rates = with_rates(arrange(self.count, edges), rates), as_drawn(rates)

    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        state, own = self.state, slice(start, stop)
        fields = self.weights[own, : self.count] * prices[state.groups, own].T
        draws = uniforms(state.keys[:, own].copy(), slot, NOISE, self.count)
        labels, couplings = np.zeros(fields.shape, np.int64), self.weights[own, self.count :].copy()
        sheet = messages.blank_sheet(self._graph)  # each thread needs its own
        _sample(self._graph, fields.copy(), couplings, draws, sheet, labels)
        state.cars[DRAWN, :, own] = self._rates[labels.T]


@lean_kernel
def _sample(
    graph: Graph, fields: Floats, couplings: Floats, draws: Floats, sheet: Floats, labels: Ints
) -> None:
    """Draw each household's label given its parent's, from the roots out. Rows are copies."""
    for j in range(len(fields)):
        for i in range(fields.shape[1]):
            sheet[messages.FIELD, i] = fields[j, i]
        messages.couple(graph, couplings[j], sheet)
        messages.pass_messages(graph, sheet)
        for row in range(len(graph.branches) - 1, -1, -1):
            child, parent, link = graph.branches[row]
            heard, above = labels[j, parent] if link >= 0 else 0, 0.0
            for label in range(len(rates_of(graph)) - 1, 0, -1):
                above += messages.chance(graph, sheet, child, link, heard, label)
                labels[j, child] += draws[j, child] < above


@inlined
def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log1p(math.exp(-abs(value)))
