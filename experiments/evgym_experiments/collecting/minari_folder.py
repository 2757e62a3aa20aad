"""Minari's folder of data sets: naming one, and putting it there whole or not at all."""

import contextlib
import itertools
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import evgym
from evgym import InputError
from evgym.core.files import write_atomically
from evgym_experiments.collecting.episodes import STEP_KEYS

try:
    import h5py  # noqa: F401  Minari would miss it only once every episode has been played.
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage
    from minari.namespace import NAMESPACE_METADATA_FILENAME
    from minari.storage import get_dataset_path
except ImportError as error:
    raise InputError(
        'collect needs Minari. Install evgym\'s offline extra: pip install ".[offline]" in its '
        "folder."
    ) from error

FORMAT_VERSION = 1

# Minari takes no namespace of one letter, and takes a folder called "data" for a data set.
_NAME = re.compile(r"((?!data/)[-\w]{2,100}/)*(?!data$)[-\w]{1,100}", re.ASCII)
_VERSION = re.compile(r"-v\d+$")
_LONGEST_PART = 60


class MinariFolder:
    """The data sets in a folder, by default Minari's own."""

    def __init__(self, folder: Path | None) -> None:
        try:
            self.folder = (folder or get_dataset_path()).expanduser().absolute()
        except OSError as error:
            raise InputError(f"Cannot use {error.filename}: {error.strerror}.") from error

    def place(self, name: str, fingerprint: str) -> tuple[str, dict[str, Any] | None]:
        """The id for a data set, and its metadata if the very same one is there already.

        A name with no version takes the first that is free.

        Raises:
            InputError: The name is no Minari id, or another data set has it.
        """
        if not _NAME.fullmatch(name):
            raise InputError(
                f"--name {name!r} is no Minari id. Use letters, digits, - and _, as in "
                "my-lab/tariffs-v0."
            )
        numbered = (f"{name}-v{version}" for version in itertools.count())
        for dataset in [name] if _VERSION.search(name) else numbered:
            if not (self.folder / dataset).exists():
                return dataset, None
            if metadata := self._metadata(dataset, fingerprint):
                return dataset, metadata
        raise InputError(
            f"{self.folder / name} holds another data set, and is left as it is. Give another "
            "--name, or one with no version."
        )

    def put(
        self,
        dataset: str,
        scenario: evgym.Scenario,
        episodes: Iterable[tuple[str, int, dict[str, np.ndarray]]],
        metadata: dict[str, Any],
        draft: Path,
    ) -> None:
        """Write each (agent, seed, arrays) in the folder `draft`, and then move that into place."""
        # d3rlpy needs a limit. On a last step that terminates, it would set `truncated` too.
        limit = scenario.slots + scenario.behaviour.terminates
        env = gym.make("EVPricing-v0", max_episode_steps=limit, scenario=scenario)
        agents = []

        def buffers() -> Iterable[EpisodeBuffer]:
            for agent, seed, arrays in episodes:
                agents.append({"agent": agent})
                steps: dict[str, Any] = {key: arrays.pop(key) for key in STEP_KEYS}
                yield EpisodeBuffer(seed=seed, infos=arrays, **steps)

        target = self.folder / dataset
        try:
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            spaces = env.observation_space, env.action_space
            storage = MinariStorage.new(draft / "data", *spaces, env.spec, "hdf5")
            storage.update_episodes(buffers())
            storage.update_episode_metadata(agents)
            versions = {"minari_version": minari.__version__, "evgym_format": FORMAT_VERSION}
            storage.update_metadata(metadata | versions | {"dataset_id": dataset})
            for namespace in Path(dataset).parents[:-1]:
                if not (marker := self.folder / namespace / NAMESPACE_METADATA_FILENAME).exists():
                    write_atomically(marker, "{}")
            draft.rename(target)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error

    def _metadata(self, dataset: str, fingerprint: str) -> dict[str, Any] | None:
        """None for anything else in that place, and for a copy whose episodes cannot be read."""
        path = self.folder / dataset / "data"
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            metadata = MinariStorage.read_raw_metadata(path)
            if metadata["evgym_fingerprint"] == fingerprint:
                list(MinariStorage.read(path).get_episodes([metadata["total_episodes"] - 1]))
                return metadata
        return None


Shelf = MinariFolder  # its released name


def default_name(scenario: str, agents: Iterable[str]) -> str:
    """Such as `evgym/street/tou-random`."""
    labels = "-".join(re.split(r"[/\\:]", agent)[-1] for agent in agents)
    parts = (re.sub(r"[^-\w]+", "-", x, flags=re.ASCII)[:_LONGEST_PART] for x in (scenario, labels))
    name = "evgym/{}/{}".format(*parts)
    return name if _NAME.fullmatch(name) and not _VERSION.search(name) else "evgym/episodes"
