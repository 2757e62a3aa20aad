"""The ways to make a fresh agent for an env. All but `FromObject` can be sent to any worker."""

import copy
import io
import pickle
import tempfile
import weakref
from collections.abc import MutableMapping
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, ClassVar

import cloudpickle

import evgym
from evgym import InputError
from evgym_agents import make_agent
from evgym_experiments.play.agent_files import AgentFile
from evgym_experiments.play.player import Player, adopt

Env = evgym.EVPricingVectorEnv


@dataclass(frozen=True)
class BuiltIn:
    """An agent of the registry."""

    name: str

    def __call__(self, env: Env) -> Any:
        return make_agent(self.name, env)


@dataclass(frozen=True)
class TunedReference:
    """A reference that was tuned once, and is copied for each episode."""

    pickled: bytes

    def __call__(self, env: Env) -> Any:
        agent = pickle.loads(self.pickled)
        agent.attach(env)
        return agent


class FromObject:
    """An agent, a class or a factory handed over from Python, for this process and its forks."""

    _known: ClassVar[MutableMapping[int, "FromObject"]] = weakref.WeakValueDictionary()

    def __init__(self, name: str, thing: Any) -> None:
        self._name, self._shared = name, list[Any]()
        pickled = io.BytesIO()
        _StatePickler(pickled, self._shared).dump(thing)
        self._state, self._known[id(self)] = pickled.getvalue(), self

    def __call__(self, env: Env) -> Any:
        return adopt(_StateUnpickler(self._state, self._shared).load(), self._name, env.facts)

    def __reduce__(self) -> tuple[Any, ...]:
        return FromObject._find, (id(self),)

    @staticmethod
    def _find(key: int) -> "FromObject":
        return FromObject._known[key]


class _StatePickler(cloudpickle.Pickler):
    """Copies an agent's state, but shares its code, which thus keeps the caller's own globals."""

    def __init__(self, file: io.BytesIO, shared: list[Any]) -> None:
        super().__init__(file)
        self._shared = shared

    def persistent_id(self, value: Any) -> int | None:
        stateless = isinstance(value, FunctionType) and not value.__closure__
        if not (stateless or isinstance(value, type | ModuleType) or type(value) is object):
            return None
        self._shared.append(value)
        return len(self._shared) - 1


class _StateUnpickler(pickle.Unpickler):
    def __init__(self, state: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(state))
        self._shared = shared

    def persistent_load(self, index: int) -> Any:
        return self._shared[index]


@dataclass(frozen=True)
class FromFile:
    """A class, a factory or an agent that a Python file defines."""

    file: AgentFile
    attribute: str

    def __call__(self, env: Env) -> Any:
        # Classes and functions copy as themselves; an instance must not carry over what it learned.
        return adopt(copy.deepcopy(self.file.attribute(self.attribute)), self.attribute, env.facts)


@dataclass(frozen=True)
class ExportedPolicy:
    """The content of a `.npz` that `evgym train` wrote."""

    file_name: str
    content: bytes

    def __call__(self, env: Env) -> Any:
        from evgym_agents.learned import load_policy

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / self.file_name
            path.write_bytes(self.content)
            try:
                return Player(load_policy(path, env.facts), env.facts)
            except InputError as error:
                raise type(error)(str(error).replace(str(path), self.file_name)) from error


@dataclass(frozen=True)
class FromSavedModel:
    """An `evgym_agents.sb3.saved.SavedModel`."""

    model: Any

    def __call__(self, env: Env) -> Any:
        return Player(self.model.agent(env.facts), env.facts)
