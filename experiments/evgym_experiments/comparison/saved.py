"""Opening the results of a finished run again."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

import evgym
from evgym import InputError
from evgym_experiments.comparison import store
from evgym_experiments.comparison.intervals import Interval
from evgym_experiments.comparison.results import FORMAT_VERSION, AgentResult, Comparison
from evgym_experiments.comparison.sweeps import Sweep, value_folder


def load_results(folder: str | os.PathLike[str]) -> Comparison | Sweep:
    """Open the folder that a comparison or a sweep wrote, with this release or an earlier one.

    Raises:
        InputError: The folder holds no finished run, or one from a later release.
    """
    given = Path(folder)
    root = given.parent if given.name == store.RESULTS_FILE else given
    content = _read(root)
    try:
        if "sweep" not in content:
            return _comparison(content, root)
        inner = {x: value_folder(root, content["sweep"], x) for x in content["comparisons"]}
        comparisons = {value: _comparison(_read(path), path) for value, path in inner.items()}
        return Sweep(content["sweep"], comparisons, content["command"], root)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The results in {root} are damaged ({error!r}).") from error


def _read(folder: Path) -> dict[str, Any]:
    path = folder / store.RESULTS_FILE
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        newer = content["format_version"] > FORMAT_VERSION
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. A run writes it when it has finished."
        ) from error
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not the results of an evgym run.") from error
    if newer:
        raise InputError(f"{path} was written by a newer evgym. Upgrade to open it.")
    return content


def _comparison(content: dict[str, Any], folder: Path) -> Comparison:
    scenario = evgym.load_scenario(folder / store.SCENARIO_FILE)
    agents = {
        name: AgentResult(
            reference=name in content["references"],
            metrics={key: _interval(value) for key, value in metrics.items()},
            episodes=_arrays(content["per_episode"][name]),
            series=_arrays(content["series"][name]),
        )
        for name, metrics in content["agents"].items()
    }
    return Comparison(
        scenario=scenario,
        facts=evgym.PublicFacts(scenario),
        seeds=range(content["seed"], content["seed"] + content["episodes"]),
        warm_up=content["warm_up"],
        agents=agents,
        left_out=content["left_out"],
        failed=content["failed"],
        command=content["command"],
        folder=folder,
        versions=content["versions"],
    )


def _interval(stored: dict[str, float | None]) -> Interval:
    return Interval(**{key: math.nan if x is None else x for key, x in stored.items()})


def _arrays(stored: dict[str, list[float | None]]) -> dict[str, np.ndarray]:
    return {key: np.array(values, float) for key, values in stored.items()}
