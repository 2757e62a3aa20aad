"""`evgym train --safe`, and the adaptive policy's training."""

import dataclasses
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym import InputError, seeds
from evgym_agents.learned import load_policy
from evgym_agents.learned.adaptive.policy import AdaptivePolicy
from evgym_agents.learned.loading import make_policy
from evgym_agents.learned.weights import Weights
from evgym_experiments.training import train
from evgym_experiments.training.checkpoint import Checkpoint, merit
from evgym_experiments.training.settings import Settings, tuned_settings
from evgym_experiments.training.validation import validate

pytest.importorskip("stable_baselines3")

import torch

from evgym_experiments.training import stage
from evgym_experiments.training.adaptive.env import Multiplier
from evgym_experiments.training.adaptive.worlds import with_varied_drivers

ROOT = Path(__file__).parents[2]
TINY = {"copies": 8, "width": 8, "batch_size": 96, "validation_episodes": 4, "checkpoints": 2}
TUNING = " ".join(f"--tune {key}={value}" for key, value in TINY.items())
RUN = f"train --days 2 --set slot_minutes=60 {TUNING} --steps 384 --out run --json"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_it_keeps_any_epsilon_on_unseen_seeds_and_uses_most_of_it():
    world = evgym.load_scenario("threshold", risk=0.02, days=2)
    (record,) = train(world, safe=True, out="run", steps=70_000, checkpoints=2)
    envs = evgym.EVPricingVectorEnv(200, world)
    policy, observations, rate = load_policy("run/policy.npz", envs.facts), envs.reset(seed=0)[0], 0
    for _ in range(world.slots):
        observations, *_, info = envs.step(policy.act_batch(observations))
        rate += info["cost"].mean() / world.slots
    assert record["verdict"] == "kept" and 0.014 < rate < 0.021
    policy.reset()
    score, rates = validate(world, policy.act_batch, record["settings"]["validation_episodes"])
    assert (score, rates.mean()) == (record["validation_return"], record["overload_rate"])


@pytest.mark.parametrize(
    "overrides",
    [{"visibility": "meter"}, {"pricing": "zone"}, {"pricing": "household"}],
    ids=["meters", "one-price", "price-each"],
)
def test_the_arrays_make_the_moves_of_the_network_that_was_trained(overrides):
    world = evgym.load_scenario("suburb", days=1, slot_minutes=60, **overrides)
    checkpoint = Checkpoint(world, tuned_settings(world, safe=True, **TINY), 0)
    model, env = stage._restore(checkpoint)
    model.policy.table = env.table
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    policy = AdaptivePolicy(env.facts, stage._export(model, env, checkpoint))
    observations = env.reset()
    for _ in range(20):
        moves = model.policy(torch.from_numpy(observations), deterministic=True)[0].detach().numpy()
        expected = np.concatenate([policy.moves(street.view) for street in env._streets])
        np.testing.assert_allclose(moves[moves != 0], expected.ravel(), atol=1e-3, rtol=1e-4)
        observations = env.step(moves)[0]
    assert len({street.env.facts.households for street in env._streets}) == 3


@pytest.mark.parametrize("name", ["town", "town-booking"])
def test_the_hourly_arrays_earn_what_the_network_earned_in_training(name):
    world = evgym.load_scenario(name, days=3, slot_minutes=30)
    checkpoint = Checkpoint(world, tuned_settings(world, **TINY, energy_baseline=False), 0)
    model, env = stage._restore(checkpoint)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    envs = evgym.EVPricingVectorEnv(env.num_envs, world)
    policy = make_policy(envs.facts, stage._export(model, env, checkpoint))
    observations, played = envs.reset(seed=env._seeds)[0], 0.0
    for _ in range(world.slots):
        observations, rewards, *_ = envs.step(policy.act_batch(observations))
        played += rewards
    inputs, trained, dones = env.reset(), 0.0, [False]
    while not dones[0]:
        inputs, rewards, dones, _ = env.step(model.predict(inputs, deterministic=True)[0])
        trained += rewards * env._unit
    np.testing.assert_allclose(trained, played, atol=1e-3)


@pytest.mark.parametrize(
    "flags",
    [
        "--safe --scenario deadline",
        "--safe --scenario suburb --set notice_hours=12",
        "--safe --scenario suburb --set notice_hours=2",
        "--safe --scenario town-booking",
        "--scenario town",
        "--set rates=[0,0.5,1]",
        "--safe --set rates=[0,0.3,0.6]",
        "--safe --scenario feeder",
        "--safe --behaviour {mine}",
        "--behaviour {mine}",
        "--scenario street --set vary={{threshold_spread=[0.01,0.04]}}",
    ],
)
def test_any_scenario_trains(command, flags):
    mine = f"{ROOT}/examples/my_households.py:Commuters"
    code, out, err = command(RUN, *(word.format(mine=mine) for word in flags.split()))
    (record,) = json.loads(out)["runs"]
    assert code == 0 and record["finished"] and record["curve"][-1]["train/n_updates"] > 0
    # Eight days cannot show that 0.1% is kept, and the user is told.
    assert ("no checkpoint was shown to keep" in err) == ("--safe" in flags)
    load_policy("run/policy.npz", evgym.PublicFacts(evgym.load_scenario("run/scenario.toml")))


@pytest.mark.parametrize(
    ("name", "pricing"), [("street", "household"), ("town-booking", "uniform")]
)
def test_a_stopped_run_resumes_to_the_same_policy_and_meets_no_scoring_world(
    monkeypatch, name, pricing
):
    used, reset = [], evgym.EVPricingVectorEnv.reset

    def spy(self, *, seed=None, options=None):
        used.extend(np.atleast_1d(seed).tolist())
        return reset(self, seed=seed, options=options)

    def stop(record):
        raise KeyboardInterrupt

    monkeypatch.setattr(evgym.EVPricingVectorEnv, "reset", spy)
    world = evgym.load_scenario(name, days=1, slot_minutes=60, pricing=pricing)
    options = TINY | {"safe": True, "steps": 768, "rollout_days": 1}
    train(world, out="whole", **options)
    with pytest.raises(KeyboardInterrupt):
        train(world, out="stopped", after_stage=stop, **options)
    train(world, out="stopped", resume=True, **options)
    np.testing.assert_equal(*(Weights.load(f"{x}/policy.npz").arrays for x in ("whole", "stopped")))
    assert min(used) >= seeds.EVALUATION_LIMIT


def test_a_run_under_notice_goes_on_with_the_policy_that_it_began_with(command):
    line = f"{RUN} --safe --scenario suburb --set notice_hours=24"
    command(line, "--policy", "adaptive")
    (record,) = json.loads(command(line, "--resume", "--steps", 576).out)["runs"]
    assert (record["settings"]["policy"], record["steps"]) == ("adaptive", 576)


def test_under_booking_only_a_policy_that_posts_a_list_is_trained():
    world = evgym.load_scenario("town-booking")
    assert [tuned_settings(world, algo).policy for algo in ("ppo", "sac")] == ["hourly", "mlp"]
    for policy in ("adaptive", "pooled"):
        with pytest.raises(InputError, match="cannot post a list"):
            tuned_settings(world, policy=policy)


def test_an_hourly_run_of_another_release_goes_on_with_its_multiplier():
    world = evgym.load_scenario("town", days=2, slot_minutes=60)
    checkpoint = Checkpoint(world, tuned_settings(world, **TINY, safe=True), 0)
    parts = stage._serialise(*stage._restore(checkpoint)) | {"release": b"0.0", "worlds": b"gone"}
    stored = dataclasses.replace(checkpoint, curve=[{"train/multiplier": 0.7}], parts=parts)
    assert stage._restore(stored)[1].multiplier.weight == 0.7


def test_the_multiplier_follows_the_true_rate():
    for overloads, sign in ((0, -1), (10, 0), (30, 1)):
        multiplier = Multiplier(risk=0.01, weight=1.0)
        multiplier.penalties(np.arange(1000) < overloads, np.ones(1000))
        multiplier.update(slack=1.0)
        assert np.sign(multiplier.weight - 1) == sign


def test_a_checkpoint_that_keeps_epsilon_beats_any_that_earns_more_without():
    points = [(False, 90, 0.004), (False, 10, 0.002), (True, 20, 0.0001), (True, 30, 0.0009)]
    keys = ("passed", "validation_return", "overload_rate")
    ranks = [merit(dict(zip(keys, point, strict=True))) for point in points]
    assert ranks == sorted(ranks)


@pytest.mark.parametrize("name", ["threshold", "crf", "street", "suburb"])
def test_the_built_in_drivers_vary_in_training_unless_the_user_says_how(name):
    world = evgym.load_scenario(name)
    varied = with_varied_drivers(world)
    assert {"threshold_spread", "price_weights", "high_price"} & varied.vary.keys()
    own = world.override({"vary": dict([varied.vary.popitem()])})
    assert with_varied_drivers(own) == own


@pytest.mark.parametrize("flags", ["--algo sac", "--policy mlp", "--tune sizes=[]"])
def test_safe_with_what_it_cannot_use_is_refused(command, flags):
    code, _, err = command(f"train --safe {flags}")
    assert code == 2 and ("adaptive" in err or "sizes" in err)


def test_any_damage_to_a_checkpoint_is_an_error_that_names_it():
    folder, rng = ROOT / "tests/formats/training-v1", np.random.default_rng(0)
    record, content = json.loads((folder / "record.json").read_text()), folder / "checkpoint.bin"
    fresh = Checkpoint(
        evgym.load_scenario(folder / "scenario.toml"), Settings(**record["settings"]), 0
    )
    whole, bad = fresh.resumed_from(content), Path("bad.bin")
    for place in range(content.read_bytes().rindex(b"state.json") - 46, content.stat().st_size):
        changed = bytearray(content.read_bytes())
        changed[place] ^= 1 << rng.integers(8)
        bad.write_bytes(changed)
        try:
            assert fresh.resumed_from(bad) == whole
        except InputError as error:
            assert "bad.bin" in str(error)
    for curve in ([], [{"steps": 1}], "text", [whole.curve[0] | {"steps": None}]):
        with zipfile.ZipFile(bad, "w") as archive:
            state = {"format_version": 1, "identity": whole.identity(), "curve": curve}
            for name, part in (whole.parts | {"state.json": json.dumps(state)}).items():
                archive.writestr(name, part)
        with pytest.raises(InputError, match=r"bad\.bin is damaged"):
            fresh.resumed_from(bad)
