"""What training adds to the rewards must leave the ranking of policies as it is."""

import numpy as np
import pytest

import evgym
from evgym import seeds
from evgym_experiments.training.settings import tuned_settings
from evgym_experiments.training.survey import survey

pytest.importorskip("stable_baselines3")

from evgym_experiments.training.baselines import TrainingEnv


@pytest.mark.parametrize(("name", "days"), [("street", 3), ("deadline", 1)])
def test_training_return_is_the_true_one_less_a_constant_of_the_world(name, days):
    world = evgym.load_scenario(name, days=days)
    shaped = TrainingEnv(world, tuned_settings(world, copies=4, copies_per_world=4), run=0)
    true = evgym.EVPricingVectorEnv(4, world, autoreset_mode="SameStep")
    shaped.reset()
    true.reset(seed=[seeds.training(0)] * 4)
    rng, unit = np.random.default_rng(0), world.grid.limit_kw * world.slot_hours
    for _episode in range(2):
        totals = np.zeros((2, 4))
        for _ in range(world.slots):
            actions = np.array([[-0.9], [-0.4], [0.3], [rng.uniform(-1, 1)]], np.float32)
            _, rewards, _, infos = shaped.step(actions)
            totals += rewards * unit * world.tariff.price_ceiling / 2, true.step(actions)[1]
        assert np.ptp(totals[1]) > 10 and np.ptp(totals[1] - totals[0]) < 0.01
        assert not infos[0]["TimeLimit.truncated"]


def test_the_survey_finds_what_each_driver_pays():
    world = evgym.load_scenario("street")
    found = survey(world, run=0, days=28).cumsum(axis=1) * world.tariff.price_ceiling
    low, high = np.abs(found.T - world.behaviour.willingness(world))
    # A driver who hardly ever plugs in is seldom seen in a hurry.
    assert low.max() < 0.02 and np.quantile(high, 0.8) < 0.02
