"""An upper bound on return: direct control of every charger, with the future known."""

from typing import NoReturn

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from evgym import Scenario, hidden
from evgym.core.accounts import cost_per_hour
from evgym_agents.base import UnfitAgentError

__all__ = ["plan_in_hindsight"]

_TANGENTS = 16
_MOST_HOUSEHOLD_SLOTS = 2_000_000


def check_fit(scenario: Scenario) -> None:
    """Raise `UnfitAgentError` unless the bound can be had for this scenario."""
    if not scenario.behaviour.has_sessions:
        raise UnfitAgentError("hindsight is for the street and deadline behaviours")
    if scenario.households * scenario.slots > _MOST_HOUSEHOLD_SLOTS:
        raise UnfitAgentError(
            f"hindsight takes at most {_MOST_HOUSEHOLD_SLOTS:,} households times slots"
        )


def not_a_pricer(scenario: Scenario) -> NoReturn:
    """What `make_reference("hindsight", env)` has to say."""
    raise UnfitAgentError(
        "hindsight posts no prices; name it in a comparison, or call "
        "evgym_agents.hindsight.plan_in_hindsight(scenario, seed)"
    )


def plan_in_hindsight(scenario: Scenario, seed: int) -> dict[str, NDArray[np.float64]]:
    """Solve the linear program for the episode that `reset(seed=seed)` starts.

    Every kWh earns the most that the tariff lets the utility keep, chargers take any power up to
    their rating, and the quadratic cost is replaced by tangents from below. Each of these can only
    raise the return, so no pricer can beat the plan.

    Returns:
        One value for each slot under `reward` and the names of the scalar `info` entries;
        `prices` and `charging` for each slot and household; and each household's episode totals
        under `household_kwh` and `household_unmet_kwh`.
    """
    check_fit(scenario)
    program = _Program(scenario, hidden.sessions(scenario, seed))
    return program.accounts(*program.solve())


class _Program:
    """Power is in kW throughout, and the objective is per hour."""

    def __init__(self, scenario: Scenario, sessions: hidden.Sessions) -> None:
        self.scenario, self.sessions = scenario, sessions
        grid, tariff = scenario.grid, scenario.tariff
        self.price = min(tariff.price_ceiling, tariff.revenue_cap or np.inf)
        self.linear = grid.cost_linear + sessions.wholesale_price
        chargers_kw = scenario.behaviour.charger_powers_kw(scenario.households)
        self.session_kw = chargers_kw[sessions.household]
        self.ends = np.minimum(sessions.departure, scenario.slots)
        # One variable for each slot of each session.
        lengths = self.ends - sessions.arrival
        self.session = np.repeat(np.arange(len(lengths)), lengths)
        self.slot = np.arange(lengths.sum()) + (self.ends - lengths.cumsum())[self.session]
        # The tangents of load² at even steps meet halfway between them.
        step = min(chargers_kw.sum(), grid.limit_kw) / (_TANGENTS - 1)
        self.slopes = 2 * grid.cost_quadratic * step * np.arange(_TANGENTS)
        self.widths = np.array([step / 2, *[step] * (_TANGENTS - 2), np.inf])

    def solve(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The power in each slot of each session, and each session's unmet energy."""
        scenario, sessions, slots = self.scenario, self.sessions, self.scenario.slots
        grid, penalties, count = scenario.grid, scenario.penalties, len(self.ends)
        wanted = sessions.energy_kwh / scenario.slot_hours
        after_the_cut = self.session_kw * (sessions.departure - self.ends)
        ones, columns = np.ones(len(self.slot)), np.arange(len(self.slot))
        by_session = sparse.csr_array((ones, (self.session, columns)), (count, len(ones)))
        by_slot = sparse.csr_array((ones, (self.slot, columns)), (slots, len(ones)))
        pieces = sparse.kron(sparse.eye_array(slots), np.ones((1, _TANGENTS)))
        first_kw_cost = self.linear + 2 * grid.cost_quadratic * sessions.base_load_kw
        # Variables: charging, unmet energy, the load's pieces, overload.
        costs = [
            (first_kw_cost - self.price)[self.slot],
            np.full(count, penalties.unmet_per_kwh),
            np.tile(self.slopes, slots),
            np.full(slots, penalties.overload_per_kwh),
        ]
        most = [
            self.session_kw[self.session],
            wanted,
            np.tile(self.widths, slots),
            np.full(slots, np.inf),
        ]
        rows = [
            ([by_session, None, None, None], wanted),
            ([-by_session, -sparse.eye_array(count), None, None], after_the_cut - wanted),
            ([by_slot, None, -pieces, None], np.zeros(slots)),
            (
                [by_slot, None, None, -sparse.eye_array(slots)],
                grid.limit_kw - sessions.base_load_kw,
            ),
        ]
        upper = np.concatenate(most)
        result = linprog(
            np.concatenate(costs),
            A_ub=sparse.block_array([blocks for blocks, _ in rows]),
            b_ub=np.concatenate([bound for _, bound in rows]),
            bounds=np.column_stack([np.zeros_like(upper), upper]),
        )
        if not result.success:
            raise RuntimeError(f"HiGHS did not solve the hindsight program: {result.message}")
        power_kw = result.x[: len(ones)].clip(0)
        short = wanted - after_the_cut - by_session @ power_kw
        return power_kw, np.where(short > 1e-6, short, 0) * scenario.slot_hours

    def accounts(
        self, power_kw: NDArray[np.float64], unmet_kwh: NDArray[np.float64]
    ) -> dict[str, NDArray[np.float64]]:
        """The plan's accounts, slot by slot."""
        scenario, household = self.scenario, self.sessions.household
        grid, penalties, hours = scenario.grid, scenario.penalties, scenario.slot_hours
        base_kw = self.sessions.base_load_kw
        household_kw = np.zeros((scenario.slots, scenario.households))
        household_kw[self.slot, household[self.session]] = power_kw
        ev_kw = household_kw.sum(axis=1)
        starts = np.concatenate([[0], self.widths[:-1].cumsum()])
        cost = (ev_kw[:, None] - starts).clip(0, self.widths) @ self.slopes + grid.cost_fixed
        cost += (self.linear + 2 * grid.cost_quadratic * base_kw) * ev_kw
        cost += grid.bill_base_load * cost_per_hour(base_kw, grid.cost_quadratic, self.linear)
        revenue = hours * self.price * (ev_kw + grid.bill_base_load * base_kw)
        excess_kw = ev_kw + base_kw - grid.limit_kw
        overload_kwh = hours * np.where(excess_kw > 1e-6, excess_kw, 0)
        unmet_by_slot = np.bincount(self.ends - 1, unmet_kwh, scenario.slots)
        fines = penalties.overload_per_kwh * overload_kwh + penalties.unmet_per_kwh * unmet_by_slot
        return {
            "reward": revenue - hours * cost - fines,
            "prices": np.full_like(household_kw, self.price),
            "charging": household_kw > 1e-6,
            "ev_load_kw": ev_kw,
            "base_load_kw": base_kw,
            "load_kw": ev_kw + base_kw,
            "revenue": revenue,
            "refund": np.zeros(scenario.slots),
            "generation_cost": hours * cost,
            "profit": revenue - hours * cost,
            "overload_kwh": overload_kwh,
            "unmet_kwh": unmet_by_slot,
            "household_kwh": hours * household_kw.sum(axis=0),
            "household_unmet_kwh": np.bincount(household, unmet_kwh, scenario.households),
        }
