"""`evgym paper`: its measures against plain twins, and its verdicts against known cases."""

import dataclasses
import itertools
import json

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import optimize, special

import evgym
from evgym_agents import make_agent
from evgym_experiments.paper import claims, regret, reproduce, run
from evgym_experiments.paper.experiments import FIXED, ONE_PRICE, OWN_PRICES, run_experiments
from evgym_experiments.paper.learning import follow, record_episode
from evgym_experiments.paper.strategy import Feigning, Play
from evgym_experiments.play.episode import run_episode
from evgym_experiments.play.workers import Workers


@pytest.fixture(scope="module")
def results():
    return run_experiments(evgym.load_scenario("threshold"), range(2), Workers(1), progress=False)


def verdicts(results, words):
    return [claim.holds for claim in claims.judge(results) if words in claim.statement]


def test_the_best_fixed_loss_matches_enumeration():
    record = record_episode(evgym.load_scenario("crf", households=4, days=3), "constant", seed=0)
    first, second = record.facts.edges.T

    def features(decisions):
        return np.hstack([decisions, decisions[:, first] * decisions[:, second]])

    patterns = features(np.array(list(itertools.product([0.0, 1.0], repeat=4))))
    seen = features(record.charging)

    def loss(weights):
        return len(seen) * special.logsumexp(patterns @ weights) - (seen @ weights).sum()

    expected = optimize.minimize(loss, np.zeros(7)).fun
    assert regret.least_loss(record, len(seen), radius=50) == pytest.approx(expected, abs=0.01)
    assert regret.least_loss(record, len(seen), radius=1) > expected + 1


def test_each_estimate_is_one_gradient_step_from_the_last():
    tracking = follow(evgym.load_scenario("crf", days=1), "random", seed=0)
    record, weights = tracking.record, tracking.weights
    for slot in range(20):
        model = record.model(weights[slot])
        step = 0.72 * model.loss_gradient(record.prices[slot], record.charging[slot])
        np.testing.assert_allclose(weights[slot + 1], weights[slot] - step, atol=1e-9)
        predicted_kw = 1.4 * model.count_moments(record.prices[slot])[0]
        assert tracking.crf_kw[slot] == pytest.approx(predicted_kw)


def test_the_penalties_are_off(results):
    for traces in results.priced.values():
        np.testing.assert_array_equal(traces[0].slots["reward"], traces[0].slots["profit"])


def test_regret_with_the_proofs_step_is_under_the_bound(results):
    for measured in results.regret:
        assert (measured.proof_step > 0).all()
        assert (measured.proof_step < measured.bound).all()


def test_tracking_holds_for_the_truth_and_not_for_a_learner_that_stands_still(results):
    def with_weights(choose):
        runs = results.simulated["random"] * 3
        runs = [dataclasses.replace(one, weights=choose(one.record.true_weights)) for one in runs]
        return dataclasses.replace(results, simulated={"random": runs})

    assert verdicts(with_weights(lambda truth: np.roll(truth, 1, axis=0)), "tracked") == [True]
    assert verdicts(with_weights(np.zeros_like), "tracked") == [False]


def test_verdicts_follow_the_episodes(results):
    results = dataclasses.replace(results, finer={})
    priced = {key: traces * 3 for key, traces in results.priced.items()}
    assert verdicts(dataclasses.replace(results, priced=priced), "earn more") == [True, True]
    for name, way in (("threshold", OWN_PRICES), ("deadline", ONE_PRICE)):
        priced[name, way], priced[name, FIXED] = priced[name, FIXED], priced[name, way]
    swapped = dataclasses.replace(results, priced=priced)
    assert verdicts(swapped, "earn more") == verdicts(swapped, "flatten") == [False, False]


@pytest.mark.parametrize(("factor", "holds"), [(0.9, True), (1.1, False)])
def test_the_peak_is_judged_against_the_fixed_prices(results, factor, holds):
    fixed = results.priced["deadline", FIXED] * 3
    scaled = [
        dataclasses.replace(t, slots=t.slots | {"load_kw": factor * t.slots["load_kw"]})
        for t in fixed
    ]
    priced = results.priced | {("deadline", FIXED): fixed, ("deadline", ONE_PRICE): scaled}
    assert verdicts(dataclasses.replace(results, priced=priced), "peak") == [holds]


def test_the_footnote_needs_profit_and_no_more_overloads(results):
    def with_finer(traces, overload_kwh):
        changed = [
            dataclasses.replace(t, slots=t.slots | {"overload_kwh": np.full(9, overload_kwh)})
            for t in traces * 3
        ]
        priced = {key: traces * 3 for key, traces in results.priced.items()}
        fixed = {3: results.finer_fixed[3] * 3}
        finer = dataclasses.replace(results, priced=priced, finer={3: changed}, finer_fixed=fixed)
        return verdicts(finer, "more labels")

    assert with_finer(results.finer[3], 0) == [True]
    assert with_finer(results.finer[3], 1) == with_finer(results.finer_fixed[3], 0) == [False]


def test_risk_holds_only_without_overloads(results):
    def with_overload(kwh):
        priced = {
            key: [dataclasses.replace(t, slots=t.slots | {"overload_kwh": kwh}) for t in traces]
            for key, traces in results.priced.items()
        }
        return dataclasses.replace(results, priced=priced)

    assert verdicts(with_overload(np.zeros(500)), "Risk") == [True] * 3
    assert verdicts(with_overload(np.eye(500)[0]), "Risk") == [False] * 3


def test_feigning_is_judged_by_what_it_gains_and_harms(results):
    honest = Play(*np.array([[8.0, 9, 10], [9, 10, 12], [60, 70, 65], [0, 0.01, 0]]))

    def holds(unnoticed=None, **changes):
        feigning = dataclasses.replace(honest, **changes)
        found = {("crf", 5): Feigning(0.3, honest, feigning, unnoticed or feigning)}
        return verdicts(dataclasses.replace(results, feigning=found), "Strategic") == [True]

    assert holds() and holds(cost=honest.cost - 1)
    assert holds(dataclasses.replace(honest, cost=honest.cost + 1))
    assert not holds(honest, cost=honest.cost - 1)
    assert not holds(profit=honest.profit - 1)
    assert not holds(overload_rate=honest.overload_rate + 0.01)


def test_honest_players_give_the_plain_episode_and_a_bluff_changes_it(results):
    scenario, found = results.scenarios["suburb"], results.feigning["crf", 5]
    env = evgym.EVPricingEnv(scenario)
    profit = run_episode(env, make_agent("crf", env), 1).slots["profit"].sum()
    assert found.honest.profit[1] == pytest.approx(profit * 7 / scenario.days)
    assert len({x.cost[1] for x in (found.honest, found.feigning, found.unnoticed)}) == 3


def test_the_command_writes_every_figure_and_claim(results, tmp_path, monkeypatch, command):
    monkeypatch.setattr(run, "run_experiments", lambda *arguments, progress: results)
    (tmp_path / "claims.md").write_text("# The paper, run again\nAn earlier run.")
    code, out, _ = command(f"paper --runs 2 --out {tmp_path} --json")
    assert code == 0
    page = (tmp_path / "claims.md").read_text(encoding="utf-8")
    printed = json.loads(out)["claims"]
    assert [claim["holds"] for claim in printed] == verdicts(results, "")
    assert all(claim["measured"] in page for claim in printed)
    pictures = list(tmp_path.glob("*.png"))
    assert len(pictures) == 13
    assert all(path.name in page and imread(path).std() > 0 for path in pictures)


@pytest.mark.parametrize("choice", [{"runs": 1}, {"seed": -1}, {"jobs": 0}])
def test_a_bad_choice_is_named(tmp_path, choice):
    with pytest.raises(evgym.InputError, match=next(iter(choice))):
        reproduce(tmp_path, **choice)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["claims.md", "regret.png"])
def test_a_users_file_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(evgym.InputError, match=name):
        reproduce(tmp_path)
    assert (tmp_path / name).read_text() == "mine"
