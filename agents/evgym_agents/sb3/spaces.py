"""Whether a model's spaces are a scenario's own, and what to do if they are not."""

from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from evgym import PublicFacts
from evgym_agents.base import UnfitAgentError

_OWN_AGENT = (
    "A model's file does not hold its wrappers, so put it in an agent of your own whose "
    "act(observation) {}, and give that as file.py:Class."
)
_SAME_SETTING = "Give the scenario, households, pricing and visibility that it was trained on."
# These change what an action or an observation means, and may leave the spaces as they are.
_MEANING = ("price_ceiling", "households", "pricing", "visibility", "notice_slots")
# So do these, which were off wherever a model does not name them.
_LATER = {"price_floor": 0.0, "booking_hours": 0, "dimming": False, "rates": [0.0, 1.0]}


def setting_of(observation_space: Space) -> dict[str, Any]:
    """The setting that an env of ours noted on its space, which SB3 saves with every model."""
    return dict(getattr(observation_space, "evgym_setting", {}))


def check_spaces(
    name: str, observations: Space, actions: Space, trained: dict[str, Any], facts: PublicFacts
) -> None:
    """Refuse a model that would misread this scenario, or whose prices would be misread.

    Args:
        name: The model, for the message.
        observations: Its observation space.
        actions: Its action space.
        trained: As much as is known of the setting that it was trained in.
        facts: The scenario that it is to price.

    Raises:
        UnfitAgentError: It does not fit. The message says what to do.
    """
    reason = (
        _wrapped_actions(actions)
        or _other_setting(trained, setting_of(facts.observation_space))
        or _other_observations(observations, facts.observation_space)
    )
    shape = (facts.action_size * trained.get("prices_per_day", 1),)
    if reason is None and actions.shape != shape:
        reason = f"actions of shape {actions.shape}, not {shape}. {_SAME_SETTING}"
    if reason is not None:
        raise UnfitAgentError(f"{name} was trained on {reason}")


def _wrapped_actions(actions: Space) -> str | None:
    if isinstance(actions, Discrete | MultiDiscrete):
        return (
            f"a choice among prices ({actions}), as DQN is under DiscretizeAction, and evgym "
            f"takes the prices themselves. {_OWN_AGENT.format('turns its choice into an action')}"
        )
    if not isinstance(actions, Box):
        return f"the actions {actions}. {_OWN_AGENT.format('maps them onto [-1, 1]')}"
    if (actions.low != -1).any() or (actions.high != 1).any():
        return (
            f"actions from {actions.low.min():g} to {actions.high.max():g}, as under "
            f"RescaleAction, and evgym's run from -1 to 1. {_OWN_AGENT.format('maps them back')}"
        )
    return None


def _other_setting(trained: dict[str, Any], here: dict[str, Any]) -> str | None:
    trained = _LATER | trained
    keys = [key for key in (*_MEANING, *_LATER) if key in trained and trained[key] != here[key]]
    if not keys:
        return None
    then, now = (", ".join(f"{key} = {x[key]}" for key in keys) for x in (trained, here))
    where = f"the scenario {trained['scenario']!r}" if "scenario" in trained else "a scenario"
    return f"{where} with {then}, and this one has {now}. Set the same, or train it again."


def _other_observations(trained: Space, here: Box) -> str | None:
    if not isinstance(trained, Box):
        return f"a {type(trained).__name__} of observations. {_OWN_AGENT.format('builds one')}"
    frames, rest = divmod(trained.low.size, here.low.size)
    if frames > 1 and not rest and _is_stack(trained, here, frames):
        return (
            f"stacks of {frames} observations, as under VecFrameStack or FrameStackObservation. "
            + _OWN_AGENT.format(f"keeps the last {frames}")
        )
    if trained.shape != here.shape:
        return (
            f"observations of shape {trained.shape}, and this scenario's have {here.shape}. "
            f"{_SAME_SETTING} If a wrapper changed them, apply it in an agent of your own."
        )
    if np.array_equal([trained.low, trained.high], [here.low, here.high]):
        return None
    return (
        "observations with other bounds than this scenario's, as under NormalizeObservation or "
        f"RescaleObservation. {_OWN_AGENT.format('changes them likewise')} "
        f"If it had no wrapper: {_SAME_SETTING[0].lower()}{_SAME_SETTING[1:]}"
    )


def _is_stack(trained: Box, here: Box, frames: int) -> bool:
    """Wrappers differ in the order in which they repeat the bounds."""
    return all(
        np.array_equal(np.sort(stacked, axis=None), np.sort(single).repeat(frames))
        for stacked, single in ((trained.low, here.low), (trained.high, here.high))
    )
