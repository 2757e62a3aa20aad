import copy
import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import evgym
from evgym import InputError

pytest.importorskip("stable_baselines3")

import torch
from gymnasium import wrappers
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from evgym_agents import UnfitAgentError
from evgym_agents.learned import load_policy
from evgym_agents.sb3 import EVPricingVecEnv, PooledPolicy, export_policy
from evgym_agents.sb3.normalisation import Statistics
from evgym_agents.sb3.saved import SavedModel
from evgym_experiments.cli import main

FACTS = evgym.EVPricingEnv("threshold").facts
FORMATS = Path(__file__).parents[1] / "formats"


def untrained(env, algo=A2C, seed=0):
    options = {} if algo in (A2C, PPO) else {"buffer_size": 300, "learning_starts": 1000}
    model = algo("MlpPolicy", env, seed=seed, policy_kwargs={"net_arch": [8]}, **options)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.1)
    return model


def normalised(algo=A2C, seed=0, **options):
    envs = VecNormalize(EVPricingVecEnv(2, full_info=False), **{"clip_obs": 2.0} | options)
    return untrained(envs, algo, seed).learn(60), envs


@pytest.fixture(scope="module")
def observations():
    envs = EVPricingVecEnv(5, full_info=False)
    envs.seed(0)
    envs.reset()
    prices = np.random.default_rng(0).uniform(-1, 0, (20, 5, 1))
    return np.concatenate([envs.step(actions)[0] for actions in prices])


@pytest.fixture(scope="module")
def trained(observations):
    model, envs = normalised()
    expected = model.predict(envs.normalize_obs(observations), deterministic=True)[0]
    assert np.abs(expected - model.predict(observations, deterministic=True)[0]).max() > 0.05
    return model, envs, expected


def plays(saved, observations, expected):
    actions = saved.agent(FACTS).act_batch(observations)
    np.testing.assert_allclose(actions, expected, atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["vecnormalize.pkl", "any name.pkl", "Env-v0/vecnormalize.pkl"])
def test_its_own_statistics_are_found_beside_a_model(trained, observations, name, tmp_path):
    model, envs, expected = trained
    model.save(tmp_path / "model.zip")
    (tmp_path / "Env-v0").mkdir()
    envs.save(tmp_path / name)
    normalised(seed=1)[1].save(tmp_path / "model.pkl")
    (tmp_path / "junk.pkl").write_bytes(b"junk")
    plays(SavedModel.read(tmp_path / "model.zip"), observations, expected)


@pytest.mark.parametrize("algo", [A2C, SAC])
def test_a_model_without_its_statistics_is_refused(algo, tmp_path):
    normalised(algo)[0].save(tmp_path / "model.zip")
    normalised(algo, seed=1)[1].save(tmp_path / "other.pkl")
    loaded = algo.load(tmp_path / "model.zip")
    for saved in (SavedModel.read(tmp_path / "model.zip"), SavedModel.of(loaded, "model")):
        with pytest.raises(InputError, match=r"VecNormalize.*--vecnormalize"):
            saved.agent(FACTS)
    with pytest.raises(InputError, match="VecNormalize"):
        export_policy(loaded, FACTS, tmp_path / "policy.npz")


@pytest.mark.filterwarnings("error")
def test_statistics_can_be_named_or_come_with_a_live_model(trained, observations, tmp_path):
    model, envs, expected = trained
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "kept.bin")
    named = SavedModel.read(tmp_path / "model.zip", tmp_path / "kept.bin")
    plays(pickle.loads(pickle.dumps(named)), observations, expected)
    plays(SavedModel.of(model, "model"), observations, expected)
    assert named.fingerprint != SavedModel.read(tmp_path / "model.zip").fingerprint


@pytest.mark.filterwarnings("error")
def test_each_checkpoint_gets_the_statistics_saved_with_it(tmp_path):
    model, _ = normalised()
    model.learn(60, CheckpointCallback(12, tmp_path, "run", save_vecnormalize=True))
    for steps in (24, 48):
        own = Statistics.read(tmp_path / f"run_vecnormalize_{steps}_steps.pkl")
        found = SavedModel.read(tmp_path / f"run_{steps}_steps.zip").statistics
        np.testing.assert_array_equal(found.mean, own.mean)
    SavedModel.read(tmp_path / "run_24_steps.zip", tmp_path / "run_vecnormalize_24_steps.pkl")


@pytest.mark.parametrize(
    ("algo", "scaled", "words"),
    [(A2C, True, "not saved with it"), (SAC, True, "not saved with it"), (A2C, False, "not used")],
)
def test_another_models_statistics_get_a_warning(algo, scaled, words, trained, tmp_path):
    model, _ = normalised(algo, seed=1, norm_obs=scaled)
    model.save(tmp_path / "model.zip")
    trained[1].save(tmp_path / "other.pkl")
    for given in (tmp_path / "other.pkl", trained[1]):
        for opened, source in (
            (SavedModel.read, [tmp_path / "model.zip"]),
            (SavedModel.of, [model, "model"]),
        ):
            with pytest.warns(UserWarning, match=words):
                assert (opened(*source, given).statistics is not None) == scaled


@pytest.mark.parametrize(("policy", "scaled"), [("LinearPolicy", True), ("MlpPolicy", False)])
def test_an_ars_model_plays(policy, scaled, observations, tmp_path):
    contrib = pytest.importorskip("sb3_contrib")
    envs = VecNormalize(EVPricingVecEnv(1, slot_minutes=10, days=1), norm_obs=scaled)
    model = contrib.ARS(policy, envs, n_delta=1, zero_policy=False, seed=0).learn(1)
    expected = model.predict(envs.normalize_obs(observations), deterministic=True)[0]
    plays(SavedModel.of(model, "model"), observations, expected)
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "kept.bin")
    plays(SavedModel.read(tmp_path / "model.zip", tmp_path / "kept.bin"), observations, expected)
    assert SavedModel.read(tmp_path / "model.zip").needs_statistics == scaled


def test_later_statistics_of_a_usual_name_are_taken_with_a_warning(observations, tmp_path):
    model, envs = normalised()
    model.save(tmp_path / "best_model.zip")
    envs.step(np.zeros((2, 1), np.float32))
    envs.save(tmp_path / "vec_normalize.pkl")
    with pytest.warns(UserWarning, match="may not have been saved with it"):
        saved = SavedModel.read(tmp_path / "best_model.zip")
    expected = model.predict(envs.normalize_obs(observations), deterministic=True)[0]
    plays(saved, observations, expected)


@pytest.mark.parametrize("algo", [A2C, SAC])
def test_a_model_that_saw_plain_observations_gets_them(algo, trained, observations, tmp_path):
    model, _ = normalised(algo, norm_obs=False)
    model.save(tmp_path / "model.zip")
    trained[1].save(tmp_path / "vecnormalize.pkl")
    expected = model.predict(observations, deterministic=True)[0]
    plays(SavedModel.read(tmp_path / "model.zip"), observations, expected)
    plays(SavedModel.of(model, "model"), observations, expected)


def test_an_export_keeps_the_statistics(trained, observations, tmp_path):
    model, envs, expected = trained
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "vecnormalize.pkl")
    for source in (model, tmp_path / "model.zip"):
        export_policy(source, FACTS, tmp_path / "policy.npz")
        actions = load_policy(tmp_path / "policy.npz", FACTS).act(observations)
        np.testing.assert_allclose(actions, expected, atol=1e-4)


@pytest.mark.parametrize("protocol", [3, 4, 5])
def test_a_statistics_file_is_read_and_never_run(trained, protocol, tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    envs, path = copy.copy(trained[1]), tmp_path / "statistics.pkl"
    envs.set_venv(EVPricingVecEnv(2))
    envs.extra = Touch()
    content = pickle.dumps(envs, protocol)
    path.write_bytes(content)
    np.testing.assert_array_equal(Statistics.read(path).mean, envs.obs_rms.mean)
    for damaged in (pickle.dumps(Touch()), content[:-40], b"", pickle.dumps({"norm_obs": True})):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            Statistics.read(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("wrap", "algo", "advice"),
    [
        (lambda env: wrappers.RescaleAction(env, 0, 1), A2C, "from 0 to 1.*RescaleAction"),
        (lambda env: wrappers.DiscretizeAction(env, 5), A2C, "DiscretizeAction"),
        (lambda env: wrappers.DiscretizeAction(env, 5), DQN, "DQN"),
        (lambda env: wrappers.FrameStackObservation(env, 3), A2C, "stacks of 3"),
        (lambda _: VecFrameStack(EVPricingVecEnv(1), 4), A2C, "stacks of 4"),
        (wrappers.NormalizeObservation, A2C, "other bounds"),
        (lambda _: gym.make("EVPricing-v0", price_ceiling=7), A2C, "price_ceiling = 7"),
        (lambda _: EVPricingVecEnv(1, price_ceiling=7), A2C, "price_ceiling = 7"),
        (lambda _: gym.make("EVPricing-v0", households=4), A2C, "households = 4"),
        (lambda _: gym.make("EVPricing-v0", price_floor=0.1), A2C, "price_floor = 0.1"),
        (lambda _: gym.make("EVPricing-v0", rates=[0, 0.5, 1]), A2C, "rates = .0.0, 0.5, 1.0"),
        (lambda _: EVPricingVecEnv(1, "town-booking"), A2C, "booking_hours = 24, dimming = True"),
    ],
)
def test_a_model_of_other_spaces_is_refused_with_the_reason(wrap, algo, advice, tmp_path):
    if "Discret" in advice or algo is DQN:
        pytest.importorskip("gymnasium", "1.2.1")
    model = untrained(wrap(gym.make("EVPricing-v0")), algo)
    model.save(tmp_path / "model.zip")
    with pytest.raises(UnfitAgentError, match=advice):
        SavedModel.read(tmp_path / "model.zip").agent(FACTS)
    with pytest.raises(UnfitAgentError, match=advice):
        export_policy(model, FACTS, tmp_path / "policy.npz")


@pytest.mark.parametrize("pooled", [False, True])
def test_actions_do_not_depend_on_the_batch(pooled, trained, observations):
    model = trained[0]
    if pooled:
        model = A2C(PooledPolicy, EVPricingVecEnv(1), policy_kwargs={"facts": FACTS})
    saved = SavedModel.of(model, "model")
    together, alone = saved.agent(FACTS).act_batch(observations), saved.agent(FACTS)
    np.testing.assert_array_equal([alone.act(row) for row in observations], together)


@pytest.mark.parametrize("policy", ["pooled", "mlp"])
def test_the_first_releases_model_loads_and_knows_its_ceiling(policy, tmp_path):
    env = evgym.EVPricingEnv("street", households=3, days=1)
    shutil.copy(FORMATS / "model-v1" / f"{policy}.zip", tmp_path / "model.zip")
    if policy == "mlp":  # the pooled policy holds its own facts
        env.scenario.save(tmp_path / "scenario.toml")
        (tmp_path / "record.json").touch()
    observation = env.reset(seed=0)[0]
    saved = SavedModel.read(tmp_path / "model.zip")
    expected = load_policy(FORMATS / "model-v1" / f"{policy}.npz", env.facts).act(observation)
    np.testing.assert_allclose(saved.agent(env.facts).act(observation), expected, atol=1e-5)
    with pytest.raises(UnfitAgentError, match="price_ceiling"):
        saved.agent(evgym.EVPricingEnv(env.scenario, price_ceiling=7).facts)
    with pytest.raises(UnfitAgentError, match=r"rates = \[0\.0, 1\.0"):
        saved.agent(evgym.EVPricingEnv("threshold", rates=[0, 0.5, 1]).facts)
    with pytest.raises(UnfitAgentError, match=r"price_floor = 0\.0"):
        saved.agent(evgym.EVPricingEnv(env.scenario, price_floor=0.1).facts)


@pytest.mark.parametrize("notice_hours", [6, 24])
def test_a_model_that_posts_a_day_in_a_step_is_played_as_it_was_trained(notice_hours, tmp_path):
    world = evgym.load_scenario("town", days=3, notice_hours=notice_hours)
    daily, env = evgym.DailyPrices(evgym.EVPricingEnv(world), 12), evgym.EVPricingEnv(world)
    model = untrained(daily)
    model.save(tmp_path / "model.zip")
    agent, returns = SavedModel.read(tmp_path / "model.zip").agent(env.facts), [0.0, 0.0]
    for index, (stepped, pricer) in enumerate([(daily, model), (env, agent)]):
        observation, over = stepped.reset(seed=0)[0], False
        while not over:
            action = pricer.predict(observation, deterministic=True)[0]
            observation, reward, _, over, _ = stepped.step(action)
            returns[index] += reward
    assert returns[0] == pytest.approx(returns[1], abs=1e-4)
    with pytest.raises(InputError, match=r"compare its \.zip"):
        export_policy(model, env.facts, tmp_path / "policy.npz")


@pytest.mark.slow
def test_stock_ppo_learns_a_day_at_a_time():
    world = evgym.load_scenario("town", days=4, slot_minutes=60, revenue_cap=None)
    envs = EVPricingVecEnv(64, world, full_info=False, prices_per_day=24)
    options = {"n_steps": 8, "batch_size": 256, "learning_rate": 1e-3, "gamma": 0.9}
    model = PPO("MlpPolicy", envs, policy_kwargs={"log_std_init": -1}, seed=0, **options)

    def mean_return():
        native = evgym.EVPricingVectorEnv(16, world)
        agent, total = SavedModel.of(model, "model").agent(native.facts), 0.0
        observations = native.reset(seed=0)[0]
        for _ in range(world.slots):
            observations, rewards, *_ = native.step(agent.act_batch(observations))
            total += rewards.mean()
        return total

    before = mean_return()
    model.learn(15_000)
    assert mean_return() > before + 10


def test_a_comparison_scores_what_the_model_earns(trained, tmp_path, monkeypatch, capsys):
    model, envs, _ = trained
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("evgym_experiments.report.page.comparison_page", lambda _: "")
    monkeypatch.setattr("evgym_experiments.report.picture.summary_picture", lambda _: b"")
    model.save("model.zip")
    envs.save("kept.bin")
    env, expected = evgym.EVPricingEnv("threshold", days=1), 0.0
    observation = env.reset(seed=0)[0]
    for _ in range(env.facts.slots):
        action = model.predict(envs.normalize_obs(observation), deterministic=True)[0]
        observation, reward, *_ = env.step(action)
        expected += reward
    line = "compare --agents model.zip --days 1 --episodes 1 --jobs 1 --time-limit 0 --json"
    for flags, code in (("", 2), (" --vecnormalize kept.bin", 0)):
        with pytest.raises(SystemExit, match=str(code)):
            main((line + flags).split())
    scored = json.loads(capsys.readouterr().out)["agents"]["model.zip"]["return"]["mean"]
    assert scored == pytest.approx(expected, rel=1e-5)
