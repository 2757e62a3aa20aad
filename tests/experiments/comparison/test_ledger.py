"""The drivers' side of the ledger, against closed forms and plain loops."""

import pytest

from evgym_agents.tariffs import DailyTariff
from evgym_experiments import compare

pytestmark = pytest.mark.usefixtures("no_charts")

HERE = {"jobs": 1, "time_limit": 0}


@pytest.mark.parametrize("billed", [False, True])
@pytest.mark.parametrize(
    ("scenario", "pricing"), [("street", "uniform"), ("street", "zone"), ("feeder", "household")]
)
def test_a_flat_price_above_the_cap_is_refunded_down_to_it(scenario, pricing, billed):
    settings = {"days": 2, "pricing": pricing, "bill_base_load": billed}
    agents = {"dear": lambda facts: DailyTariff(facts, 0.3)}
    found = compare(scenario, agents, episodes=2, **settings, **HERE).agents["dear"]
    for metric in ("price_paid", "worst_tenth_price_paid"):
        assert found.episodes[metric] == pytest.approx([0.22, 0.22])
    assert found.series["household_paid"] == pytest.approx(0.22 * found.series["household_kwh"])
