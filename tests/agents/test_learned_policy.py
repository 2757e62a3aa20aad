"""The shipped policies and the policy file, without torch."""

import dataclasses
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import evgym
import evgym_agents.learned
from evgym import InputError
from evgym_agents import UnfitAgentError, make_agent, make_reference
from evgym_agents.learned import inputs as pooled
from evgym_agents.learned import load_policy, shipped_policy, shipped_seeds
from evgym_agents.learned.adaptive import inputs as adaptive
from evgym_agents.learned.adaptive import meters
from evgym_agents.learned.columns import CLOCK
from evgym_agents.learned.inputs import InputReader
from evgym_agents.learned.weights import Weights

SAMPLE = Path(__file__).parents[1] / "formats" / "policy-v1.npz"
SHIPPED = Path(evgym_agents.learned.__file__).parent / "shipped"


def returns(policy, world, episodes=32):
    envs = evgym.EVPricingVectorEnv(episodes, world)
    observations, total = envs.reset(seed=0)[0], np.zeros(episodes)
    for _ in range(world.slots):
        observations, rewards, *_ = envs.step(policy(observations))
        total += rewards
    return total


def best_flat_returns(world):
    price = make_reference("best-flat", evgym.EVPricingEnv(world)).prices
    actions = evgym.PublicFacts(world).to_action(np.tile(price, (32, 1)))
    return returns(lambda _: actions, world)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("threshold", {}),
        ("deadline", {}),
        ("suburb", {"days": 4}),
        ("street", {}),
        ("street", {"pricing": "household"}),
        ("street", {"pricing": "household", "households": 40, "seed": 5}),
    ],
)
def test_the_shipped_policy_beats_the_best_flat_price(name, overrides):
    world = evgym.load_scenario(name, **overrides)
    policy = make_agent("ppo", evgym.EVPricingEnv(world))
    gains = returns(policy.act, world) - best_flat_returns(world)
    assert gains.mean() > 3 * gains.std() / np.sqrt(len(gains))


@pytest.mark.parametrize("name", ["crf", "deadline", "street", "threshold"])
def test_of_five_seeds_the_best_on_validation_is_shipped_with_its_command(name):
    world = evgym.load_scenario(name)
    facts = evgym.PublicFacts(world)
    runs = [shipped_policy(facts, seed).training for seed in shipped_seeds(facts)]
    notes = shipped_policy(facts).training
    assert len(runs) == 5 and notes == max(runs, key=lambda run: run["validation_return"])
    assert f"--scenario {name}" in notes["command"]
    assert notes["scenario_fingerprint"] == world.fingerprint(), "retrain: the scenario changed"
    with pytest.raises(InputError, match="training_seed"):
        shipped_policy(facts, 5)


def test_shipped_policies_are_small_and_run_without_torch():
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*.npz")) < 2_000_000
    program = (
        "import sys, evgym, evgym_agents; env = evgym.EVPricingEnv('street');"
        "env.step(evgym_agents.make_agent('ppo', env).act(env.reset(seed=0)[0]));"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_one_price_policy_earns_the_same_in_any_pricing_mode():
    worlds = [evgym.load_scenario("street", days=2, pricing=x) for x in ("uniform", "zone")]
    one, zoned = (returns(shipped_policy(evgym.PublicFacts(x)).act, x, 2) for x in worlds)
    np.testing.assert_allclose(zoned, one, rtol=1e-4)


def test_on_a_strange_street_it_learns_until_it_is_reset():
    world = evgym.load_scenario("street", pricing="household", days=2, households=12)
    policy = shipped_policy(evgym.PublicFacts(world))
    first, second = (returns(policy.act, world, 4) for _ in range(2))
    policy.reset()
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(returns(policy.act, world, 4), first)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"visibility": "meter"}, "visibility = connected"),
        ({"slot_minutes": 30}, "slot_minutes = 15"),
        ({"notice_hours": 1}, "under notice"),
        ({"price_ceiling": 7}, "price_ceiling = 0.7"),
    ],
)
def test_a_misfit_says_why(overrides, cause):
    with pytest.raises(UnfitAgentError, match=cause):
        make_agent("ppo", evgym.EVPricingEnv("street", **overrides))


def test_another_streets_observation_is_refused():
    policy = make_agent("ppo", evgym.EVPricingEnv("street"))
    with pytest.raises(InputError, match="observation"):
        policy.act(np.zeros(20, np.float32))


def test_the_cars_that_are_not_blocked_fit_the_transformer_together():
    envs = evgym.EVPricingVectorEnv(16, "street", pricing="household", limit_kw=20)
    facts, observations = envs.facts, envs.reset(seed=0)[0]
    for _ in range(96 + 80):
        observations = envs.step(np.ones((16, 25), np.float32))[0]
    inputs = InputReader(facts, sees_cars=True, one_price=False)(observations, None)
    needed_kwh = facts.layout.read(observations, "energy_needed_kwh")
    assert inputs.price_index.tolist() == np.flatnonzero(needed_kwh > 0).tolist()
    power_kw = np.minimum(facts.charger_kw, needed_kwh / facts.slot_hours)[needed_kwh > 0]
    blocked = inputs.anchor > inputs.anchor.min()
    spare_kw = 20 - facts.layout.read(observations, "base_load_kw")[:, 0]
    spare_kw -= np.bincount(inputs.owner, power_kw * ~blocked, minlength=16)
    assert blocked.any() and (spare_kw > -1e-4).all()
    assert (power_kw > spare_kw[inputs.owner])[blocked].all()


def test_the_first_format_gives_the_actions_that_it_gave_when_it_was_written():
    with np.load(SAMPLE.with_name("policy-v1-actions.npz")) as expected:
        facts = evgym.EVPricingEnv("street", pricing="household", households=6).facts
        actions = load_policy(SAMPLE, facts).act(expected["observations"])
        np.testing.assert_allclose(actions, expected["actions"], atol=1e-5)


def damaged_files():
    weights = Weights.load(SAMPLE)
    newer = weights.header.model_copy(update={"format_version": 2})
    pickled = io.BytesIO()
    np.savez(pickled, header=np.array([{}], object))

    def with_array(name, array):
        return dataclasses.replace(weights, arrays=weights.arrays | {name: array}).to_bytes()

    return [
        (b"", "not an exported policy"),
        (weights.to_bytes()[:-200], "damaged"),
        (pickled.getvalue(), "not an exported policy"),
        (dataclasses.replace(weights, header=newer).to_bytes(), "Upgrade evgym"),
        (with_array("action.bias", np.array([np.nan])), "not finite"),
        (with_array("encoder.weight", np.zeros((3, 3))), "do not fit together"),
        (with_array("willingness", np.zeros((5, 2))), "do not fit together"),
    ]


def test_a_bad_file_is_named_with_its_fault(tmp_path):
    facts = evgym.EVPricingEnv("street", pricing="household", households=6).facts
    for content, cause in damaged_files():
        (tmp_path / "bad.npz").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            load_policy(tmp_path / "bad.npz", facts)
    with pytest.raises(InputError, match="Cannot read"):
        load_policy(tmp_path / "missing.npz", facts)


def test_no_damaged_byte_escapes_or_changes_the_policy(tmp_path):
    content, path = SAMPLE.read_bytes(), tmp_path / "bad.npz"
    whole, rng = Weights.load(SAMPLE), np.random.default_rng(0)
    directory = content.index(b"PK\x01\x02")
    for place in [*range(directory, len(content), 2), *rng.integers(directory, size=100)]:
        changed = bytearray(content)
        changed[place] ^= 1 << rng.integers(8)
        path.write_bytes(changed)
        try:
            opened = Weights.load(path)
        except InputError as error:
            assert "bad.npz" in str(error)
        else:
            assert opened.header == whole.header
            np.testing.assert_equal(opened.arrays, whole.arrays)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("threshold", {}), ("street", {}), ("street", {"pricing": "household", "households": 12})],
)
def test_a_copy_acts_the_same_in_a_batch_of_any_size(name, overrides):
    envs = evgym.EVPricingVectorEnv(37, name, days=1, **overrides)
    batched, single = make_agent("ppo", envs), make_agent("ppo", envs)
    observations = envs.reset(seed=0)[0]
    for _ in range(envs.facts.slots):
        actions = batched.act_batch(observations)
        np.testing.assert_array_equal(single.act(observations[35]), actions[35])
        observations = envs.step(actions)[0]


@pytest.mark.parametrize(
    "row", [pooled.STREET, pooled.HOUSEHOLD, adaptive.STREET, adaptive.CAR, meters.STREET]
)
def test_the_manual_lists_what_a_policy_sees(row):
    manual = (Path(__file__).parents[2] / "docs" / "training.md").read_text("utf-8")
    names = " ".join(name + "".join(f"[{n}]" for n in row[name].shape) for name in row.names)
    assert f"`{CLOCK}`" in manual and f"`{names.removeprefix(CLOCK).strip()}`" in manual
