"""A run's whole state, which passes from stage to stage, to workers and to disk."""

import dataclasses
import io
import json
import math
import zipfile
from pathlib import Path
from typing import Any

from evgym import InputError, Scenario
from evgym.core.files import damage_means, refuse_newer, write_atomically
from evgym_agents.learned.weights import Weights
from evgym_experiments.training.settings import Settings

FORMAT_VERSION = 1
_FIGURES = {"steps", "validation_return", "cpu_seconds", "learn_seconds", "env_seconds"}


def merit(point: dict[str, float]) -> tuple[bool, float]:
    """What orders checkpoints: those that keep ε, if asked to, by return; then the rest by rate."""
    passed = bool(point.get("passed", True))
    return passed, point["validation_return"] if passed else -point["overload_rate"]


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """A run between two stages.

    Attributes:
        scenario: What it trains on.
        settings: How it trains.
        seed: Which training run it is.
        curve: For each stage so far: steps, validation return, seconds spent and SB3's losses.
        parts: The serialised `model`, `worlds` and `replay` buffer, and the best `policy` on
            validation with its `best_model`.
    """

    scenario: Scenario
    settings: Settings
    seed: int
    curve: list[dict[str, float]] = dataclasses.field(default_factory=list)
    parts: dict[str, bytes] = dataclasses.field(default_factory=dict)

    @property
    def steps(self) -> int:
        """Slots trained on so far."""
        return int(self.curve[-1]["steps"]) if self.curve else 0

    @property
    def finished(self) -> bool:
        """Whether the budget is spent."""
        return self.steps >= self.settings.steps

    @property
    def best(self) -> dict[str, float]:
        """The point of the curve whose policy is kept."""
        return max(self.curve, key=merit)

    def identity(self) -> dict[str, Any]:
        """What must be the same for a run to go on. The budget may change."""
        settings = self.settings.model_dump(mode="json", exclude={"steps"})
        return {"scenario": self.scenario.fingerprint(), "seed": self.seed, **settings}

    def save(self, path: Path) -> None:
        """Write one file, so that a kill leaves the last stage or this one and never a mix."""
        state = {"format_version": FORMAT_VERSION, "identity": self.identity(), "curve": self.curve}
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr("state.json", json.dumps(state))
            for name, part in self.parts.items():
                archive.writestr(name, part)
        write_atomically(path, content.getvalue())

    def resumed_from(self, path: Path) -> "Checkpoint":
        """This run, as far as the file at `path` got.

        Raises:
            InputError: The file is damaged, from a newer evgym, or of a different run.
        """
        with damage_means(f"{path} is damaged. Train afresh with another --out."):
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
                if any(member.comment for member in archive.infolist()):
                    raise ValueError("a damaged length has swallowed the entries after it")
            state = json.loads(parts.pop("state.json"))
            refuse_newer(path, state["format_version"], FORMAT_VERSION)
            # A setting that an older run does not name had its default there.
            stored = Settings().model_dump(mode="json") | state["identity"]
            run = dataclasses.replace(self, curve=state["curve"], parts=parts)
            run._check_whole()
        changes = [
            "another scenario" if key == "scenario" else f"{key} {stored.get(key)}, not {value}"
            for key, value in self.identity().items()
            if stored.get(key) != value
        ]
        if changes:
            raise InputError(
                f"{path.parent} holds a run with different settings ({'; '.join(changes[:4])}). "
                "Add --resume to the command in its record.json, or use another --out."
            )
        return run

    def _check_whole(self) -> None:
        """Raise some error unless all is there that the next stage and the outputs will read."""
        for point in self.curve:
            if not point.keys() >= _FIGURES or not all(map(math.isfinite, point.values())):
                raise ValueError("a point of the curve is not whole")
        if not self.curve or not self.best:
            raise ValueError("the curve is empty")
        Weights.load(io.BytesIO(self.parts["policy"]))
