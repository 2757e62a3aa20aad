"""Households as players, behind PettingZoo's parallel interface. It needs the `multi` extra."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from evgym.errors import InputError
from evgym.scenario import ScenarioSource

if TYPE_CHECKING:
    from evgym.multi.parallel import HouseholdsEnv

__all__ = ["parallel_env"]


def parallel_env(
    scenario: ScenarioSource = "suburb",
    *,
    players: Sequence[int] | None = None,
    utility: Any = "flat",
    waiting_per_kwh_hour: float | None = None,
    render_mode: str | None = None,
    **overrides: Any,
) -> "HouseholdsEnv":
    """A PettingZoo `ParallelEnv` in which chosen households decide when to charge.

    Args:
        scenario: As for `EVPricing-v0`. Its cars must need energy by a deadline.
        players: The households that play, counted from 0; by default all. They are named
            "household_0" and so on. The others follow the scenario's behaviour.
        utility: The name of a built-in agent, an agent, or "player" for one more player, named
            "utility".
        waiting_per_kwh_hour: What an hour's delay of a kWh costs a player. By default it is each
            driver's own where the behaviour has one, and else 0.
        render_mode: As for `EVPricing-v0`.
        **overrides: Settings of the scenario.

    Raises:
        InputError: PettingZoo is missing, or an argument is not valid.
    """
    if find_spec("pettingzoo") is None:
        raise InputError(
            "parallel_env needs PettingZoo. Install evgym's multi extra: "
            'pip install ".[multi]" in its folder.'
        )
    from evgym.multi import parallel

    return parallel.HouseholdsEnv(
        scenario, players, utility, waiting_per_kwh_hour, overrides, render_mode
    )
