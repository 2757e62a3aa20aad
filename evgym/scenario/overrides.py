"""Changing some of a scenario's settings, and leaving the rest."""

import difflib
import inspect
import warnings
from collections.abc import Mapping
from typing import Any

from pydantic import Field

from evgym.behaviours.absent import Absent
from evgym.behaviours.base import Behaviour
from evgym.behaviours.registry import MODELS, model_class
from evgym.core.settings import Table, Whole
from evgym.errors import InputError, UnknownSettingError
from evgym.scenario.feeders import with_feeder_resolved


class _Size(Table):
    households: Whole = Field(ge=1, le=200_000)


class _Draft:
    """A table that is being changed: its class, and its values so far."""

    def __init__(self, kind: type[Table], values: Mapping[str, Any]) -> None:
        self.kind, self.values = kind, dict(values)

    def finish(self) -> Any:
        """The values, for the scenario to validate; only a user's class cannot be told by them."""
        return self.kind.model_validate(self.values) if _is_users(self.kind) else self.values


def apply_overrides(settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's `settings` with `changes` made, not yet validated.

    Whole tables are changed first, so that single keys apply to the result in any order.
    """
    settings, changes = dict(settings), with_feeder_resolved(settings["feeder"], changes)
    if changes.get("households", settings["households"]) != settings["households"]:
        count = _Size(households=changes["households"]).households
        settings["grid"] = settings["grid"].scaled(count / settings["households"])
    whole = {"tariff", "grid", "penalties", "behaviour", "vary"}
    whole |= {name for name, value in settings.items() if isinstance(value, Table)}
    whole |= {name for name, value in changes.items() if name in settings and _is_table(value)}
    drafts, given = {}, {}
    for name in sorted(whole - {"vary"}):
        change = changes.get(name, {})
        if (draft := _merge(settings[name], change)) is None:
            settings[name] = change
        else:
            drafts[name] = draft
    for key, value in changes.items():
        if key not in whole and not key.startswith("vary."):
            table, name = _locate(key, settings, drafts)
            (drafts[table].values if table else settings)[name] = value
            given[table, name] = value
    fixed = {name for table, name in given if table == "behaviour"}
    if isinstance(changes.get("behaviour"), Mapping):
        fixed |= set(changes["behaviour"])
    drivers = drafts.get("behaviour")
    if drivers and "penalties" in drafts and not getattr(drivers.kind, "has_stakes", False):
        _drop_delay_weight(drafts["penalties"], changes)
    settings["vary"] = _vary(settings["vary"], changes, fixed)
    return settings | {name: draft.finish() for name, draft in drafts.items()}


def _drop_delay_weight(penalties: _Draft, changes: Mapping[str, Any]) -> None:
    """The weight on the old drivers' waiting goes with them, unless it is asked for anew."""
    if not changes.keys() & {"penalties", "delay_weight", "penalties.delay_weight"}:
        penalties.values["delay_weight"] = 0.0


def _is_table(value: Any) -> bool:
    return isinstance(value, Table | Mapping)


def _is_users(kind: type) -> bool:
    return issubclass(kind, Behaviour) and bool(kind.code)


def _merge(current: Any, change: Any) -> _Draft | None:
    """The table after `change`; None if that is no table, or one that only validation can tell."""
    if inspect.isclass(change) and issubclass(change, Behaviour):
        if inspect.isabstract(change):
            missing = " and ".join(sorted(change.__abstractmethods__))
            raise InputError(f"behaviour: {change.__name__} needs the method {missing}.")
        if isinstance(current, Absent) and current.class_name == change.__name__:
            return _Draft(change, current.settings)
        return _Draft(change, dict(current) if type(current) is change else {})
    if isinstance(change, Table):
        return _Draft(type(change), dict(change))
    if not isinstance(change, Mapping) or not isinstance(current, Table):
        return None
    model = change.get("model", getattr(current, "model", None))
    if isinstance(current, Behaviour) and (
        model != getattr(current, "model", None) or "class_name" in change
    ):
        known = isinstance(model, str) and model in MODELS
        return _Draft(model_class(model), change) if known else None
    return _Draft(type(current), dict(current) | dict(change))


def _locate(key: str, settings: dict[str, Any], drafts: dict[str, _Draft]) -> tuple[str, str]:
    """The table, or "" for none, and the name that `key` stands for."""
    places = {name: [("", name)] for name in settings} | {"neighbourhood_seed": [("", "seed")]}
    for table, draft in drafts.items():
        for name in draft.kind.model_fields:
            places[f"{table}.{name}"] = [(table, name)]
            if name not in settings or _is_users(draft.kind):
                places.setdefault(name, []).append((table, name))
    if key not in places:
        close, scenario = difflib.get_close_matches(key, places, n=1), settings["name"]
        hint = f"Did you mean {close[0]!r}?" if close else f"`evgym list {scenario}` has all."
        raise UnknownSettingError(f"Scenario {scenario!r} has no setting {key!r}. {hint}", key)
    if len(places[key]) > 1:
        meanings = " or ".join(f"{table or 'the scenario'}'s" for table, _ in places[key])
        raise InputError(f"{key}: could be {meanings}. Name its table too, as in behaviour.{key}.")
    if key == "seed":
        warnings.warn(
            "The setting `seed` builds another neighbourhood; it does not seed the episodes. "
            "For those, use reset(seed=...). If you do want another neighbourhood, say "
            "neighbourhood_seed=...",
            stacklevel=5,
        )
    return places[key][0]


def _vary(current: Mapping[str, Any], changes: Mapping[str, Any], fixed: set[str]) -> Any:
    """What varies after `changes`. A setting that is given a value varies no longer."""
    asked = changes.get("vary") or {}
    if not isinstance(asked, Mapping):
        return asked
    asked = {str(key).removeprefix("behaviour."): ends for key, ends in asked.items()}
    asked |= {key[5:]: ends for key, ends in changes.items() if key.startswith("vary.")}
    if both := sorted(fixed & asked.keys() & {key.removeprefix("behaviour.") for key in changes}):
        raise InputError(f"vary.{both[0]}: it is given a value too. Either set it or vary it.")
    kept = {} if "vary" in changes else {k: v for k, v in current.items() if k not in fixed}
    return kept | asked
