"""What a training run is made of, and the tuned settings for each kind of street."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import Field

from evgym import InputError, PublicFacts, Scenario
from evgym.core.rates import YES_OR_NO
from evgym_agents.learned.adaptive.policy import harness_for


class Settings(pydantic.BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """Everything but the scenario and the seed that decides a run's result.

    Attributes:
        algo: The Stable-Baselines3 algorithm.
        policy: `pooled`, a plain `mlp` on the raw observation, `adaptive` or `hourly`.
        safe: Whether to keep overloads under the scenario's ε. It needs one of the last two.
        steps: Slots to train on, summed over the copies; rounded up to whole rollouts. For the
            hourly policy a step, here and below, is a list of prices and not a slot.
        copies: Copies of the env that step together.
        copies_per_world: PPO: copies that meet the same arrivals and noise, and whose mean
            advantage is each one's baseline. 1 turns this off.
        rollout_days: PPO: days between updates.
        epochs: PPO: passes over each rollout.
        batch_size: Slots in a gradient step.
        learning_rate: At the start. It falls in a straight line to a tenth.
        gamma: The discount a slot.
        gae_lambda: PPO: the advantage estimate's trade of bias for variance.
        first_noise: PPO, TD3: the exploration's standard deviation at the start, in units of
            the action or, for the adaptive and hourly policies, of their moves.
        last_noise: The same at the end. It falls geometrically.
        width: Units in each of the two hidden layers.
        energy_baseline: Whether to take a typical margin off the reward for each kWh settled.
        survey_days: Pooled policy: days of random offers before training, from whose answers it
            estimates what each driver pays. 0 turns this off.
        checkpoints: How often the policy is validated and saved.
        validation_episodes: Episodes in each validation.
        sizes: Adaptive policy: the streets that share the copies, as multiples of the scenario's
            number of households.
        memory_hours: Adaptive policy on meters alone: how long the level of demand is remembered.
        risk_bar: With `safe`: the multiple of ε under which the 95% interval of the overload rate
            must end on validation. The verdict `kept` allows 1.25; the rest is the margin.
    """

    algo: Literal["ppo", "sac", "td3"] = "ppo"
    policy: Literal["pooled", "mlp", "adaptive", "hourly"] = "pooled"
    safe: bool = False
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
    sizes: tuple[Annotated[float, Field(gt=0, le=100)], ...] = Field(default=(1.0,), min_length=1)
    memory_hours: float = Field(default=24.0, gt=0, le=10**6)
    risk_bar: float = Field(default=1.0, gt=0, le=1.25)

    @pydantic.model_validator(mode="after")
    def _check_worlds(self) -> Self:
        if self.copies % (self.copies_per_world * len(self.sizes)):
            times = " times the number of sizes" * (len(self.sizes) > 1)
            raise ValueError(f"copies must be a multiple of copies_per_world{times}")
        if self.policy != "adaptive" and self.sizes != (1.0,):
            raise ValueError("sizes needs the adaptive policy")
        if self.policy not in ("adaptive", "hourly"):
            if self.safe:
                raise ValueError("safe needs ppo, with the adaptive or the hourly policy")
        elif self.algo != "ppo" or self.survey_days:
            raise ValueError(f"the {self.policy} policy needs ppo and takes no survey")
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
_ADAPTIVE = {
    "copies": 256,
    "sizes": (1.0, 0.6, 1.0, 2.0),
    "first_noise": 1.0,
    "last_noise": 0.5,
    "checkpoints": 6,
}
_BY_HARNESS: dict[str, dict[str, Any]] = {
    "meters": {
        "steps": 4_000_000,
        "learning_rate": 1.5e-3,
        "width": 32,
        "sizes": (1.0, 0.6, 1.0, 2.5),
    },
    "one-price": {"steps": 3_600_000, "gae_lambda": 0.85, "risk_bar": 0.85},
    "price-each": {"steps": 4_800_000, "gae_lambda": 0.9, "risk_bar": 0.7},
}
_HOURLY = {
    "policy": "hourly",
    "copies_per_world": 4,
    "batch_size": 1024,
    "gae_lambda": 0.95,
    "first_noise": 0.6,
    "last_noise": 0.1,
    "width": 24,
    "energy_baseline": True,
    "checkpoints": 8,
    "risk_bar": 0.85,
}
_BY_THE_DAY = {"steps": 1_200_000, "copies": 512, "rollout_days": 14, "gamma": 0.9}
_BY_THE_HOUR = {
    "steps": 3_000_000,
    "copies": 128,
    "rollout_days": 4,
    "epochs": 1,
    "gamma": 0.99,
    "first_noise": 0.4,
    "last_noise": 0.2,
    "checkpoints": 6,
}
_LONG_NOTICE_HOURS = 12
_VALIDATION_OVERLOADS = {"meters": 800, "one-price": 400, "price-each": 200}
_MOST_VALIDATED_CARS = 500_000
_HOUSEHOLD_SLOTS_IN_ROLLOUT = 5_000_000


def tuned_settings(scenario: Scenario, algo: str = "ppo", **changes: Any) -> Settings:
    """The settings that work on such a scenario, with `changes` on top.

    Raises:
        InputError: A setting is unknown or out of range.
    """
    model = scenario.behaviour.model
    values = {"algo": algo, **_BY_MODEL.get(model, {})}
    # Where drivers differ from episode to episode, only a policy that learns them can know them.
    unknown_drivers = algo == "ppo" and (model == "waiting" or bool(scenario.vary))
    policy = "adaptive" if changes.get("safe") or unknown_drivers else "pooled"
    if _plans_by_the_hour(scenario) and policy == "adaptive" and "sizes" not in changes:
        policy = "hourly"
    elif scenario.booking_hours and algo != "ppo":
        policy = "mlp"
    policy = changes.get("policy", policy)
    if scenario.booking_hours and policy in ("adaptive", "pooled"):
        raise InputError(
            f"The {policy} policy prices the coming slot, and cannot post a list for "
            "booking. Use --policy hourly or mlp."
        )
    if policy == "hourly":
        return _validate(_hourly_values(scenario, changes) | {"algo": algo} | changes)
    if policy == "adaptive":
        return _validate(_adaptive_values(scenario, changes) | {"algo": algo} | changes)
    if model == "street" and scenario.visibility == "connected" and not scenario.vary:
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
        one_price = scenario.pricing == "uniform" and not scenario.booking_hours
        values |= _OFF_POLICY | {"policy": "pooled" if one_price else "mlp"}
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
    if settings.survey_days and PublicFacts(scenario).rates != YES_OR_NO:
        raise InputError("Training setting survey_days needs decisions of yes or no.")
    return settings


def _plans_by_the_hour(scenario: Scenario) -> bool:
    """Whether drivers choose among hours whose prices they already know."""
    long_notice = scenario.notice_hours >= _LONG_NOTICE_HOURS and 60 % scenario.slot_minutes == 0
    return scenario.behaviour.model == "waiting" and (long_notice or scenario.booking_hours > 0)


def _hourly_values(scenario: Scenario, changes: dict[str, Any]) -> dict[str, Any]:
    """The tuned settings of the hourly policy, fitted to the `changes` that will follow."""
    if 60 % scenario.slot_minutes:
        raise InputError("The hourly policy needs a slot_minutes that divides an hour.")
    values: dict[str, Any] = _HOURLY | (_BY_THE_HOUR if scenario.booking_hours else _BY_THE_DAY)
    if changes.get("safe"):
        values["validation_episodes"] = _episodes_to_see(_VALIDATION_OVERLOADS["meters"], scenario)
    copies = changes.get("copies", values["copies"])
    sharing = math.gcd(values["copies_per_world"], copies) if isinstance(copies, int) else 1
    return values | {"copies_per_world": sharing}


def _episodes_to_see(overloads: int, scenario: Scenario) -> int:
    """How many validation episodes have that many overloads at a rate of ε, within reason."""
    slots = overloads / scenario.grid.risk
    most = max(_MOST_VALIDATED_CARS // scenario.households, 2)
    return min(max(math.ceil(slots / scenario.slots), 64), most, 2**14)


def _adaptive_values(scenario: Scenario, changes: dict[str, Any]) -> dict[str, Any]:
    """The tuned settings of the adaptive policy, fitted to the `changes` that will follow."""
    facts = PublicFacts(scenario)
    values = {"policy": "adaptive", **_ADAPTIVE, **_BY_HARNESS[harness_for(facts)]}
    if facts.notice_slots:  # a price is answered that much later
        values["gae_lambda"] = 1 - 0.5 / (facts.notice_slots + 4)
    if facts.model == "threshold":  # whose drivers do not drift
        values["memory_hours"] = 300.0
    elif facts.model == "crf":  # which has no daily pattern to learn
        values |= {"steps": 2_400_000, "checkpoints": 4, "sizes": (1.0, 0.45, 1.0, 2.5)}
    if facts.has_sessions:
        values["energy_baseline"] = True
    elif not facts.notice_slots and scenario.tariff.revenue_cap is None:
        values |= {"gamma": 0.0, "copies_per_world": 2, "batch_size": 4096}
    if facts.feeder is not None:
        values["sizes"] = (1.0,) * len(values["sizes"])
    if changes.get("safe"):
        overloads = _VALIDATION_OVERLOADS[harness_for(facts)]
        values["validation_episodes"] = _episodes_to_see(overloads, scenario)
    values["copies"] = min(values["copies"], max(_most_copies(scenario), 8))
    copies, sizes = (changes.get(key, values[key]) for key in ("copies", "sizes"))
    share = copies // len(sizes) if isinstance(copies, int) and np.ndim(sizes) and sizes else 1
    values["copies_per_world"] = math.gcd(values.get("copies_per_world", 8), share)
    return values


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
