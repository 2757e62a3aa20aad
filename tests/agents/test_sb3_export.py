import numpy as np
import pytest

import evgym

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3 import PPO, SAC, TD3

from evgym_agents import UnfitAgentError
from evgym_agents.learned import load_policy
from evgym_agents.sb3 import EVPricingVecEnv, PooledExtractor, PooledPolicy, export_policy


def make_model(algo, policy, envs, **network):
    options = {"n_steps": 32} if algo is PPO else {"buffer_size": 100}
    network["net_arch"] = [16, 8]
    if policy == "pooled" and algo is PPO:
        network["facts"] = envs.facts
    elif policy == "pooled":
        network["features_extractor_class"] = PooledExtractor
        network["features_extractor_kwargs"] = {"facts": envs.facts}
    if (policy, envs.facts.model) == ("pooled", "street"):
        willingness = np.random.default_rng(0).uniform(0.2, 0.4, (envs.facts.households, 2))
        network.get("features_extractor_kwargs", network)["willingness"] = willingness
    kind = PooledPolicy if "facts" in network else "MlpPolicy"
    model = algo(kind, envs, policy_kwargs=network, seed=0, **options)
    # Fresh output layers are near zero, which would hide a wrong hidden layer.
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    return model


def some_observations(envs):
    rng = np.random.default_rng(0)
    envs.seed(0)
    seen = [envs.reset()]
    for _ in range(120):
        seen.append(envs.step(rng.uniform(-1, 1, (2, envs.facts.action_size)))[0])
    return np.concatenate(seen)


@pytest.mark.parametrize(
    ("algo", "policy", "scenario", "pricing"),
    [
        (PPO, "pooled", "street", "uniform"),
        (PPO, "pooled", "street", "zone"),
        (PPO, "pooled", "street", "household"),
        (PPO, "pooled", "threshold", "uniform"),
        (PPO, "pooled", "crf", "household"),
        (PPO, "mlp", "street", "household"),
        (SAC, "pooled", "street", "uniform"),
        (SAC, "mlp", "deadline", "zone"),
        (TD3, "pooled", "street", "uniform"),
        (TD3, "mlp", "threshold", "uniform"),
    ],
)
def test_numpy_actions_equal_sb3s(algo, policy, scenario, pricing, tmp_path):
    envs = EVPricingVecEnv(2, scenario, pricing=pricing)
    model, observations = make_model(algo, policy, envs), some_observations(envs)
    export_policy(model, envs.facts, tmp_path / "policy.npz")
    exported = load_policy(tmp_path / "policy.npz", envs.facts)
    expected = model.predict(observations, deterministic=True)[0]
    assert expected.std() > 0.005
    np.testing.assert_allclose(exported.act(observations), expected, atol=1e-5)
    for row in (0, 200):
        np.testing.assert_allclose(exported.act(observations[row]), expected[row], atol=1e-5)


def test_only_the_pooled_policy_runs_on_another_size(tmp_path):
    envs = EVPricingVecEnv(2, "street", pricing="household")
    for policy in ("pooled", "mlp"):
        export_policy(make_model(PPO, policy, envs), envs.facts, tmp_path / f"{policy}.npz")
    larger = evgym.EVPricingEnv("street", pricing="household", households=60)
    action = load_policy(tmp_path / "pooled.npz", larger.facts).act(larger.reset(seed=0)[0])
    assert larger.action_space.contains(action)
    with pytest.raises(UnfitAgentError, match="households = 25, and this scenario has 60"):
        load_policy(tmp_path / "mlp.npz", larger.facts)


def test_log_density_is_a_gaussians_over_the_waiting_cars_prices():
    envs = EVPricingVecEnv(2, "street", pricing="household")
    policy, observations = make_model(PPO, "pooled", envs).policy, some_observations(envs)
    waiting = torch.from_numpy(envs.facts.layout.read(observations, "energy_needed_kwh") > 0)
    batch = torch.from_numpy(observations)
    actions, _, log_density = policy(batch)
    normal = torch.distributions.Normal(policy(batch, True)[0], policy.log_std.exp())
    torch.testing.assert_close(log_density, (normal.log_prob(actions) * waiting).sum(dim=1))
    entropy = policy.evaluate_actions(batch, actions)[2]
    torch.testing.assert_close(entropy, (normal.entropy() * waiting).sum(dim=1))
    assert (actions[~waiting] == 1).all()


def test_a_network_that_numpy_would_run_wrongly_is_refused(tmp_path):
    envs = EVPricingVecEnv(2)
    model = make_model(PPO, "mlp", envs, activation_fn=torch.nn.ELU)
    with pytest.raises(evgym.InputError, match="Tanh or ReLU"):
        export_policy(model, envs.facts, tmp_path / "policy.npz")
