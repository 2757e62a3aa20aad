"""What one more kWh costs the utility."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym.core.jit import inlined
from evgym.core.settings import per_slot


@inlined
def marginal_cost(load_kw: Any, quadratic: float, linear: Any) -> Any:
    """The slope of `cost_per_hour`. It takes numbers or arrays, in a kernel or outside one."""
    return linear + 2 * quadratic * load_kw


def usual_costs(facts: PublicFacts) -> NDArray[np.float64]:
    """Each slot's marginal cost under the grid's profiles, less the constant `cost_linear`.

    It covers two weeks from Monday, so that a stay can run past Sunday.
    """
    grid, per_day = facts.grid, facts.slots_per_day
    base_kw, wholesale = (
        np.resize(per_slot(profile, per_day), 7 * per_day)
        for profile in (grid.base_load_kw, grid.wholesale_price)
    )
    return np.tile(marginal_cost(base_kw, grid.cost_quadratic, wholesale), 2)
