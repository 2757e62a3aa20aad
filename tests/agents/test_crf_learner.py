import itertools

import numpy as np
import pytest
from scipy.special import expit

from evgym import InputError
from evgym.crf import CRF
from evgym_agents.crf_pricer import LOGISTIC, PAPER, PLUS, Learner

EDGES = np.array([(0, 1), (1, 2), (1, 3), (3, 4)])
PATTERNS = np.array(list(itertools.product([0, 1], repeat=5)))
SLOPES = np.array([-1.5, -2.0, -2.5, -3.0, -3.5])


def simulate(slots, slopes=SLOPES, seed=0):
    """Slots of (prices, charging, time of day) from a CRF with a daily swing, by enumeration."""
    rng = np.random.default_rng(seed)
    together = 0.8 * (PATTERNS[:, EDGES[:, 0]] * PATTERNS[:, EDGES[:, 1]]).sum(axis=1)
    for slot in range(slots):
        prices, time_of_day = rng.uniform(0, 2, 5), slot % 48 / 48
        fields = 1 + 0.7 * np.cos(2 * np.pi * time_of_day) + slopes * prices
        scores = PATTERNS @ fields + together + rng.gumbel(size=len(PATTERNS))
        yield prices, PATTERNS[scores.argmax()], time_of_day


def trained(settings, slots):
    learner = Learner(5, EDGES, 2.0, settings)
    for slot in slots:
        learner.update(*slot)
    return learner


def test_the_paper_preset_is_table_two():
    weights = np.array([-4.0] * 5 + [0.0] * 4)
    for prices, charging, _ in simulate(50):
        weights -= 0.72 * CRF(5, EDGES, weights[:5], weights[5:]).loss_gradient(prices, charging)
    learner = trained(PAPER, simulate(50))
    assert [*learner.price_weights, *learner.edge_weights] == pytest.approx(weights, abs=1e-9)


def test_the_logistic_preset_is_eq_14():
    weights = np.full(5, -4.0)
    for prices, charging, _ in simulate(50):
        weights -= 0.72 * prices * (expit(weights * prices) - charging)
    assert trained(LOGISTIC, simulate(50)).price_weights == pytest.approx(weights, abs=1e-9)


@pytest.mark.parametrize(
    "settings", [PLUS, PLUS.replace(pooling=False), PLUS.replace(steps="gradient", step_size=0.02)]
)
def test_the_mended_learner_finds_the_true_model(settings):
    learner = trained(settings, simulate(6000))
    assert learner.price_weights == pytest.approx(SLOPES, abs=0.45)
    assert learner.edge_weights == pytest.approx(0.8, abs=0.3)
    for time_of_day, bias in (0.0, 1.7), (0.5, 0.3):
        truth = CRF(5, EDGES, SLOPES, 0.8, bias).marginals(1.0)[0]
        assert learner.chances(1.0, time_of_day) == pytest.approx(truth, abs=0.09)
        assert learner.model(time_of_day).marginals(1.0)[0] == pytest.approx(truth, abs=0.09)


def test_the_stated_errors_cover_the_true_price_weights():
    learner = trained(PLUS, simulate(2000))
    assert (learner.price_errors < 0.3).all()
    assert (np.abs(learner.price_weights - SLOPES) < 3 * learner.price_errors).all()


@pytest.mark.parametrize("mend", [{"change_detection": True}, {"memory_slots": 100}])
def test_forgetting_follows_a_jump(mend):
    slots = [*simulate(2000), *simulate(300, SLOPES[::-1], seed=1)]
    rigid = PLUS.replace(change_detection=False, memory_slots=np.inf)
    rigid_error, error = (
        np.abs(trained(settings, slots).price_weights - SLOPES[::-1]).mean()
        for settings in (rigid, rigid.replace(**mend))
    )
    assert error < 0.5 * rigid_error


def test_slopes_stay_negative_when_dearer_seems_to_mean_more():
    slots = list(simulate(300, -SLOPES))
    assert trained(PLUS.replace(negative_slope=False), slots).price_weights.min() > 0
    assert trained(PLUS, slots).price_weights.max() < 0


@pytest.mark.parametrize("settings", [PAPER, PLUS.replace(pooling=False)])
def test_nothing_is_learned_about_absent_households(settings):
    learner, present = Learner(5, EDGES, 2.0, settings), [0, 1, 1, 1, 1]
    for slot in simulate(50):
        learner.update(*slot, present=present)
    assert learner.price_weights[0] == -4 != learner.price_weights[1]
    assert learner.chances(0.0, present=present)[0] < 1e-20


@pytest.mark.parametrize("settings", [PAPER, LOGISTIC, PLUS])
def test_a_restored_learner_goes_on_exactly(settings):
    slots = list(simulate(100))
    resumed = Learner(5, EDGES, 2.0, settings)
    resumed.restore(trained(settings, slots[:45]).state())
    for slot in slots[45:]:
        resumed.update(*slot)
    np.testing.assert_equal(resumed.state(), trained(settings, slots).state())


def test_bad_input_is_named_and_changes_nothing():
    learner = trained(PLUS, simulate(5))
    before = learner.state()
    with pytest.raises(InputError, match="other households, edges or settings"):
        learner.restore(trained(PAPER, []).state())
    with pytest.raises(InputError, match="prices"):
        learner.update(np.nan, PATTERNS[0])
    with pytest.raises(InputError, match="charging"):
        learner.update(1.0, [0, 1])
    np.testing.assert_equal(learner.state(), before)
