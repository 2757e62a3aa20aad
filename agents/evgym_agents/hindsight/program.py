"""The linear program. Power is in kW throughout, and the objective is per hour."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from evgym import Scenario, hidden
from evgym.feeder import Feeder
from evgym_agents.hindsight.network import MARGIN_KW, Tangents
from evgym_agents.supply import marginal_cost

_TANGENTS = 16
_MOST_ROUNDS = 8
_NEGLIGIBLE_SHARE = 1e-3  # of the cars' revenue
_MARGIN_COST = 1e-5  # of equally good plans, it picks one that keeps clear of the limits
# Presolve finds nothing in a transport problem, and steepest edge costs more than it saves.
_OPTIONS = {"presolve": False, "simplex_dual_edge_weight_strategy": "devex"}

_Array = NDArray[np.float64]


class Program:
    """Sends each session's energy to its slots, at a convex cost for each slot's load.

    Attributes:
        price: What a kWh earns.
        linear: Each slot's cost per kWh.
        ends: The slot after each session's last, within the horizon.
        excess_without_cars_kw: By how much base load alone breaks the limits in each slot.
    """

    def __init__(self, scenario: Scenario, sessions: hidden.Sessions, price: float) -> None:
        self.scenario, self.sessions, self.price = scenario, sessions, price
        grid, base_kw = scenario.grid, sessions.base_load_kw
        self.linear = grid.cost_linear + sessions.wholesale_price
        self.ends = np.minimum(sessions.departure, len(base_kw))
        chargers_kw = np.asarray(scenario.behaviour.charger_powers_kw(scenario.households), float)
        self._session_kw = chargers_kw[sessions.household]
        # One variable for each slot of each session.
        lengths = self.ends - sessions.arrival
        self._session = np.repeat(np.arange(len(lengths)), lengths)
        self._slot = np.arange(lengths.sum()) + (self.ends - lengths.cumsum())[self._session]
        self._waited = self._slot - sessions.arrival[self._session]
        costs = np.zeros(len(lengths)) if sessions.waiting_cost is None else sessions.waiting_cost
        self._wait_cost = costs * scenario.slot_hours  # of a kWh for a slot
        self._plugged_kw = self._by_household(self._session_kw[self._session])
        # The tangents of load² at even steps meet halfway between them.
        step = min(chargers_kw.sum(), grid.limit_kw) / (_TANGENTS - 1)
        self._kinks_kw = step * (np.arange(_TANGENTS - 1) + 0.5)
        self._kink_cost = 2 * grid.cost_quadratic * step
        self._first_kw_cost = marginal_cost(base_kw, grid.cost_quadratic, self.linear)
        self._network: Tangents | None = None
        if scenario.feeder and sessions.home_base_load_kw is not None:
            feeder = Feeder(scenario.feeder)
            self._network = Tangents(feeder, sessions.home_base_load_kw, self._plugged_kw)
            self._room_kw = np.full(len(base_kw), np.inf)
            self.excess_without_cars_kw = self._network.excess_without_cars_kw
        else:
            self._room_kw = grid.limit_kw - base_kw
            self.excess_without_cars_kw = (-self._room_kw).clip(0)

    def cost_per_hour(self, ev_kw: _Array) -> _Array:
        """What the cars' load adds to each slot's cost."""
        past_kinks_kw = (ev_kw[:, None] - self._kinks_kw).clip(0).sum(axis=1)
        return self._first_kw_cost * ev_kw + self._kink_cost * past_kinks_kw

    def delay_cost(self, household_kw: _Array) -> _Array:
        """The drivers' cost in each slot, on the energy that they lack against charging at once."""
        sessions, session, hours = self.sessions, self._session, self.scenario.slot_hours
        kwh = hours * household_kw[self._slot, sessions.household[session]]
        running = kwh.cumsum()
        so_far = running - (running - kwh)[np.arange(len(kwh)) - self._waited]
        at_full_power = hours * self._session_kw[session] * (self._waited + 1)
        behind = np.minimum(at_full_power, sessions.energy_kwh[session]) - so_far
        behind = behind.clip(0) * (self._slot + 1 < sessions.departure[session])
        costs = np.bincount(self._slot, self._wait_cost[session] * behind, len(self.linear))
        return costs.astype(np.float64)  # with no session, it is of whole numbers

    def solve(self) -> tuple[_Array, _Array, _Array]:
        """The power by slot and household, each session's unmet kWh, and each slot's excess."""
        network, fine = self._network, self.scenario.penalties.overload_per_kwh
        household_kw, unmet_kwh, loss = self._solve_once()
        if network is None:
            return household_kw, unmet_kwh, (household_kw.sum(axis=1) - self._room_kw).clip(0)
        # Each round only tightens the bound, so it is safe to stop once little is left to gain.
        negligible = _NEGLIGIBLE_SHARE * self.price * household_kw.sum()
        for _ in range(_MOST_ROUNDS if fine else 0):
            if not network.refine(household_kw, negligible / fine):
                break
            before = loss
            household_kw, unmet_kwh, loss = self._solve_once()
            if loss - before < negligible:
                break
        return household_kw, unmet_kwh, network.excess_kw(household_kw)

    def _by_household(self, values: NDArray) -> NDArray:
        table = np.zeros((len(self.linear), self.scenario.households), values.dtype)
        table[self._slot, self.sessions.household[self._session]] = values
        return table

    def _pieces(self) -> tuple[NDArray[np.intp], _Array, _Array]:
        """The stretches of load that the cars can reach: their slots, widths and costs."""
        most_kw, room_kw = self._plugged_kw.sum(axis=1, keepdims=True), self._room_kw[:, None]
        kinks_kw = np.broadcast_to([0, *self._kinks_kw, np.inf], (len(most_kw), _TANGENTS + 1))
        edges = np.sort(np.hstack([kinks_kw, room_kw])).clip(0, most_kw)
        slot, piece = np.nonzero(np.diff(edges))
        start, stop = edges[slot, piece], edges[slot, piece + 1]
        costs = self._kink_cost * np.searchsorted(self._kinks_kw, start, "right")
        costs += self.scenario.penalties.overload_per_kwh * (start >= self._room_kw[slot])
        return slot, stop - start, costs.astype(np.float64)

    def _solve_once(self) -> tuple[_Array, _Array, float]:
        sessions, penalties, hours = (
            self.sessions,
            self.scenario.penalties,
            self.scenario.slot_hours,
        )
        count, slots, powers = len(self.ends), len(self.linear), len(self._slot)
        if not powers:
            return np.zeros_like(self._plugged_kw), np.zeros(count), 0.0
        wanted = sessions.energy_kwh / hours
        later = self._session_kw * (sessions.departure - self.ends)
        piece_slot, widths, piece_costs = self._pieces()
        # Energy that is not delivered waits to the end, so that nothing is gained by dropping it.
        wait_cost = penalties.delay_weight * self._wait_cost
        to_the_end = wait_cost * (np.minimum(sessions.departure - 1, slots) - sessions.arrival)
        # Variables: charging, unmet energy, energy left for later, and the load's pieces.
        costs = [
            (self._first_kw_cost - self.price)[self._slot]
            + wait_cost[self._session] * self._waited,
            penalties.unmet_per_kwh + to_the_end,
            to_the_end,
            piece_costs,
        ]
        most = [self._session_kw[self._session], wanted, later, widths]
        each = sparse.eye_array(count)
        balances = [
            [_sums(self._session, count), each, each, None],
            [_sums(self._slot, slots), None, None, -_sums(piece_slot, slots)],
        ]
        equal, limits = sparse.block_array(balances), {}
        if self._network is not None:  # each slot and phase gets an excess, and a used margin
            number = self._by_household(np.arange(1, powers + 1)) - 1
            by_power, by_excess, room_kw = self._network.rows(number, powers)
            between = sparse.coo_array((len(room_kw), equal.shape[1] - powers))
            limits = {
                "A_ub": sparse.hstack([by_power, between, -by_excess, -by_excess]),
                "b_ub": room_kw - MARGIN_KW,
            }
            equal = sparse.hstack([equal, sparse.coo_array((count + slots, 6 * slots))])
            costs.append(np.repeat([penalties.overload_per_kwh, _MARGIN_COST], 3 * slots))
            most.append(np.repeat([np.inf, MARGIN_KW], 3 * slots))
        upper = np.concatenate(most)
        result = linprog(
            np.concatenate(costs),
            A_eq=equal,
            b_eq=np.concatenate([wanted, np.zeros(slots)]),
            bounds=np.column_stack([np.zeros_like(upper), upper]),
            method="highs-ds",
            options=_OPTIONS,
            **limits,
        )
        if not result.success:
            raise RuntimeError(f"HiGHS did not solve the hindsight program: {result.message}")
        power_kw = result.x[:powers].clip(0)
        short = wanted - later - np.bincount(self._session, power_kw, count)
        return self._by_household(power_kw), np.where(short > 1e-6, short, 0) * hours, result.fun


def _sums(groups: NDArray[np.intp], count: int) -> sparse.coo_array:
    """The matrix that adds up the variables of each group."""
    size = len(groups)
    return sparse.coo_array((np.ones(size), (groups, np.arange(size))), (count, size))
