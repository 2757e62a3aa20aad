"""What a training run is made of, and the tuned settings for each kind of street."""

import math
from typing import Any, Literal, Self

import pydantic
from pydantic import Field

from evgym import InputError, Scenario

ALGORITHMS = ("ppo", "sac", "td3")


class Settings(pydantic.BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """Everything but the scenario and the seed that decides a run's result.

    Attributes:
        algo: The Stable-Baselines3 algorithm.
        policy: `pooled`, or a plain `mlp` on the raw observation.
        steps: Slots to train on, summed over the copies; rounded up to whole rollouts.
        copies: Copies of the env that step together.
        copies_per_world: PPO: copies that meet the same arrivals and noise, and whose mean
            advantage is each one's baseline. 1 turns this off.
        rollout_days: PPO: days between updates.
        epochs: PPO: passes over each rollout.
        batch_size: Slots in a gradient step.
        learning_rate: At the start. It falls in a straight line to a tenth.
        gamma: The discount a slot.
        gae_lambda: PPO: the advantage estimate's trade of bias for variance.
        first_noise: PPO, TD3: the exploration's standard deviation at the start, in action units.
        last_noise: The same at the end. It falls geometrically.
        width: Units in each of the two hidden layers.
        energy_baseline: Whether to take a typical margin off the reward for each kWh settled.
        survey_days: Pooled policy: days of random offers before training, from whose answers it
            estimates what each driver pays. 0 turns this off.
        checkpoints: How often the policy is validated and saved.
        validation_episodes: Episodes in each validation.
    """

    algo: Literal["ppo", "sac", "td3"] = "ppo"
    policy: Literal["pooled", "mlp"] = "pooled"
    steps: int = Field(default=2_000_000, ge=1, le=10**10)
    copies: int = Field(default=128, ge=1, le=2**14)
    copies_per_world: int = Field(default=8, ge=1)
    rollout_days: int = Field(default=1, ge=1, le=28)
    epochs: int = Field(default=2, ge=1)
    batch_size: int = Field(default=2048, ge=2, le=2**20)
    learning_rate: float = Field(default=3e-3, gt=0, le=1)
    gamma: float = Field(default=0.998, ge=0, le=1)
    gae_lambda: float = Field(default=0.9, ge=0, le=1)
    first_noise: float = Field(default=0.15, gt=0, le=10)
    last_noise: float = Field(default=0.05, gt=0, le=10)
    width: int = Field(default=48, ge=1, le=4096)
    energy_baseline: bool = False
    survey_days: int = Field(default=0, ge=0, le=1000)
    checkpoints: int = Field(default=20, ge=1)
    validation_episodes: int = Field(default=64, ge=1, le=2**14)

    @pydantic.model_validator(mode="after")
    def _check_worlds(self) -> Self:
        if self.copies % self.copies_per_world:
            raise ValueError("copies must be a multiple of copies_per_world")
        return self


# In `threshold` and `crf` a price changes nothing in later slots, so there is nothing to discount.
_BY_MODEL: dict[str, dict[str, Any]] = {
    "threshold": {"gamma": 0.0, "width": 32},
    "crf": {"gamma": 0.0, "width": 32},
    "deadline": {"gamma": 1.0, "width": 32, "energy_baseline": True},
    "street": {"energy_baseline": True},
}
_MEMORYLESS = {"copies": 256, "copies_per_world": 32, "batch_size": 4096, "epochs": 3}
_PPO: dict[str, dict[str, Any]] = {
    "threshold": _MEMORYLESS | {"steps": 4_000_000, "first_noise": 0.1, "last_noise": 0.03},
    "crf": _MEMORYLESS | {"steps": 600_000, "first_noise": 0.1, "checkpoints": 10},
    "deadline": {"steps": 1_500_000, "gae_lambda": 0.95, "first_noise": 0.2},
    "street": {"steps": 3_000_000, "learning_rate": 5e-3, "gae_lambda": 0.8},
}
_PPO_STREET_BY_GROUP = {
    "learning_rate": 3e-3,
    "gae_lambda": 0.85,
    "first_noise": 0.1,
    "last_noise": 0.04,
}
_SURVEY_DAYS = 42
_OFF_POLICY = {
    "steps": 400_000,
    "copies": 32,
    "copies_per_world": 1,
    "batch_size": 256,
    "learning_rate": 1e-3,
    "checkpoints": 10,
}
_HOUSEHOLD_SLOTS_IN_ROLLOUT = 5_000_000


def tuned_settings(scenario: Scenario, algo: str = "ppo", **changes: Any) -> Settings:
    """The settings that work on such a scenario, with `changes` on top.

    Raises:
        InputError: A setting is unknown or out of range.
    """
    model = scenario.behaviour.model
    values = {"algo": algo, **_BY_MODEL.get(model, {})}
    if model == "street" and scenario.visibility == "connected":
        values["survey_days"] = _SURVEY_DAYS
    if algo == "ppo":
        values |= _PPO.get(model, {})
        if model == "street" and scenario.pricing != "uniform":
            values |= _PPO_STREET_BY_GROUP
        values["copies"] = min(values.get("copies", Settings().copies), _most_copies(scenario))
        sharing = values.get("copies_per_world", Settings().copies_per_world)
        copies = changes.get("copies", values["copies"])
        values["copies_per_world"] = math.gcd(sharing, copies) if isinstance(copies, int) else 1
    else:
        values |= _OFF_POLICY | {"policy": "pooled" if scenario.pricing == "uniform" else "mlp"}
        # Without PPO's multi-step returns, an undiscounted critic drifts.
        values["gamma"] = min(values.get("gamma", 1.0), 0.98)
    settings = _validate(values | changes)
    if algo != "ppo" and settings.policy == "pooled" and scenario.pricing != "uniform":
        raise InputError(
            f"With {algo}, the pooled policy posts one price. For {scenario.pricing} pricing, "
            "use --algo ppo or --policy mlp."
        )
    sees_cars = scenario.visibility == "connected" and scenario.behaviour.has_sessions
    if settings.survey_days and not sees_cars:
        raise InputError(
            "Training setting survey_days needs cars with deadlines and visibility=connected."
        )
    return settings


def _most_copies(scenario: Scenario) -> int:
    """Fewer copies of a large street, so that a rollout fits in memory."""
    household_slots = scenario.households * 24 * 60 / scenario.slot_minutes
    return 4 * max(int(_HOUSEHOLD_SLOTS_IN_ROLLOUT / household_slots / 4), 1)


def _validate(values: dict[str, Any]) -> Settings:
    try:
        return Settings(**values)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            known = ", ".join(Settings.model_fields)
            raise InputError(f"There is no training setting {name}. There are: {known}.") from None
        reason = problem["msg"].removeprefix("Value error, ")
        where = f"Training setting {name} = {problem['input']!r}" if name else "Training settings"
        raise InputError(f"{where}: {reason[0].lower()}{reason[1:]}.") from None
