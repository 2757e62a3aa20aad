"""The exported policy's file: an `.npz` of plain arrays with a JSON header, and no pickle."""

import hashlib
import io
import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pydantic
from numpy.lib.format import read_array

from evgym import InputError, PublicFacts
from evgym.core.files import damage_means, read_bytes, refuse_newer, write_atomically
from evgym.core.rates import YES_OR_NO
from evgym_agents.base import UnfitAgentError

FORMAT_VERSION = 3
"""The newest format. A policy is written in the oldest that holds all of it."""

_LARGEST_BYTES = 2**30

HarnessName = Literal["meters", "one-price", "price-each"]


class Setting(pydantic.BaseModel, frozen=True):
    """What a policy was trained on, as far as that decides where else it can run."""

    model: str
    pricing: str
    visibility: str
    households: int
    action_size: int
    slot_minutes: float
    price_ceiling: float
    neighbourhood: str
    """A digest of the graph and the chargers, by which a policy knows its own street."""
    notice_hours: float = 0.0
    on_feeder: bool = False
    price_floor: float = 0.0
    booking_hours: int = 0
    dimming: bool = False
    rates: tuple[float, ...] = YES_OR_NO

    @classmethod
    def of(cls, facts: PublicFacts) -> "Setting":
        """The setting of the street that `facts` describe."""
        described = json.dumps([facts.edges.tolist(), facts.charger_kw.tolist()])
        return cls(
            model=facts.model,
            pricing=facts.pricing,
            visibility=facts.visibility,
            households=facts.households,
            action_size=facts.action_size,
            slot_minutes=round(facts.slot_hours * 60, 6),
            price_ceiling=facts.tariff.price_ceiling,
            neighbourhood=hashlib.sha256(described.encode()).hexdigest()[:16],
            notice_hours=round(facts.notice_slots * facts.slot_hours, 6),
            on_feeder=facts.feeder is not None,
            price_floor=facts.tariff.price_floor,
            booking_hours=facts.booking_hours,
            dimming=facts.grid.dimming_floor_kw is not None,
            rates=facts.rates,
        )


class Header(pydantic.BaseModel, frozen=True, allow_inf_nan=False):
    """How to run the arrays, and where they came from.

    Attributes:
        format_version: The version of this format, the policies' inputs included.
        policy: `mlp` reads the raw observation, `pooled` reads `inputs.Inputs`, `adaptive`
            what its harness shows it, and `hourly` a row for each hour.
        activation: The non-linearity between the trunk's layers.
        squash: Whether the output passes through tanh (SAC, TD3) or is clipped (PPO).
        trained_on: The setting that it was trained in.
        training: Notes on the training run, such as its steps and the command that repeats it.
        harness: An adaptive policy's harness.
        risk: The ε that it was trained to keep, if any.
        margin: The caution that validation added for that.
    """

    format_version: int = 1
    policy: Literal["mlp", "pooled", "adaptive", "hourly"]
    activation: Literal["tanh", "relu"]
    squash: bool
    trained_on: Setting
    training: dict[str, str | int | float] = {}
    harness: HarnessName | None = None
    risk: float | None = None
    margin: float = pydantic.Field(default=0.0, ge=-100, le=100)

    def require_fit(self, facts: PublicFacts) -> None:
        """Raise `UnfitAgentError`, with the reason, if the policy cannot be right here."""
        trained, here = dict(self.trained_on), dict(Setting.of(facts))
        trained["risk"], here["risk"] = self.risk, facts.grid.risk
        for name in self._fixed():
            if trained[name] != here[name]:
                raise UnfitAgentError(
                    f"The policy was trained with {name} = {trained[name]}, and this scenario has "
                    f"{here[name]}. Train one for this scenario with "
                    f"`evgym train{'' if self.risk is None else ' --safe'}`."
                )
        if self.harness not in (None, "meters") and not facts.has_sessions:
            raise UnfitAgentError("The policy was trained on cars with deadlines.")

    def _fixed(self) -> list[str]:
        """The settings that must be as they were in training."""
        fixed = ["model", "slot_minutes", "price_ceiling", "notice_hours"]
        fixed += ["price_floor", "booking_hours", "dimming", "rates"]
        if self.risk is not None:
            fixed += ["risk", "on_feeder"]
        if self.policy == "mlp":
            return [*fixed, "pricing", "visibility", "households", "action_size", "on_feeder"]
        # The others take any number of homes, and ignore what they were not shown in training.
        # One price for all can be posted in any pricing mode.
        if self.policy == "hourly":
            return fixed
        if self.policy == "pooled":
            one_price = self.trained_on.pricing == "uniform"
            sees_cars = self.trained_on.visibility == "connected"
        else:
            one_price, sees_cars = self.harness != "price-each", self.harness != "meters"
        return fixed + ["pricing"] * (not one_price) + ["visibility"] * sees_cars


class _Version(pydantic.BaseModel):
    format_version: int


@dataclass(frozen=True)
class Weights:
    """An exported policy.

    Each layer is two arrays, `NAME.weight` (in by out) and `NAME.bias`. A pooled policy may also
    have `willingness`, what each driver of its own street is thought to pay; an `mlp` the
    `observation.mean`, `.std` and `.clip` of a `VecNormalize`; and an adaptive one has its
    harness's `prior`.
    """

    header: Header
    arrays: dict[str, np.ndarray]

    @property
    def version(self) -> int:
        """The oldest format that holds all of this policy."""
        policy, setting = self.header.policy, self.header.trained_on
        rules = setting.price_floor or setting.booking_hours or setting.dimming
        if policy == "hourly" or rules or setting.rates != YES_OR_NO:
            return 3
        scaled = any(name.startswith("observation.") for name in self.arrays)
        return 2 if scaled or policy == "adaptive" or setting.notice_hours else 1

    def to_bytes(self) -> bytes:
        """The `.npz` file's content."""
        content = io.BytesIO()
        version = {"format_version": max(self.header.format_version, self.version)}
        text = self.header.model_copy(update=version).model_dump_json()
        header = np.frombuffer(text.encode(), np.uint8)
        np.savez_compressed(content, **{"header": header, **self.arrays})  # type: ignore[arg-type]
        return content.getvalue()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the `.npz` file."""
        write_atomically(path, self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str] | io.BytesIO) -> "Weights":
        """Open an `.npz` file.

        Raises:
            InputError: It is missing, damaged, not a policy or from a newer evgym.
        """
        content = path if isinstance(path, io.BytesIO) else io.BytesIO(read_bytes(Path(path)))
        advice = "Use the policy.npz that `evgym train` writes."
        with damage_means(f"{path} is damaged or is not an exported policy. {advice}"):
            arrays = _read_arrays(content)
            header = arrays.pop("header").tobytes()
            version = _Version.model_validate_json(header).format_version
            refuse_newer(path, version, FORMAT_VERSION)
            arrays = {name: array.astype(np.float32) for name, array in arrays.items()}
            weights = cls(Header.model_validate_json(header), arrays)
        refuse_newer(path, version, weights.version)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise InputError(f"{path} holds weights that are not finite. Train it again.")
        return weights


def _read_arrays(content: io.BytesIO) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(content) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
            raise ValueError("too large for a policy")
        # Each member is read to its end, which is when its checksum is tested.
        members = {name: io.BytesIO(archive.read(name)) for name in archive.namelist()}
        if any(member.comment for member in archive.infolist()):
            raise ValueError("a damaged length has swallowed the entries after it")
    arrays = {
        name.removesuffix(".npy"): read_array(member, allow_pickle=False)
        for name, member in members.items()
    }
    if any(array.dtype.kind not in "fiu" for array in arrays.values()):
        raise ValueError("not real numbers")
    return arrays
