"""The results of a finished run as files, and back."""

import contextlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

import evgym
from evgym import InputError
from evgym.core.files import damage_means, read_bytes, refuse_newer, write_atomically
from evgym_experiments.results import evening, files
from evgym_experiments.results.intervals import Interval
from evgym_experiments.results.records import METRICS, PRICE_PERCENTILES, slots_per_period
from evgym_experiments.results.scores import (
    FORMAT_VERSION,
    AgentResult,
    Scores,
    SweepScores,
    check_rank,
)
from evgym_experiments.results.verdicts import TOLERANCE, check_tolerance

# What the first release stored for every agent. Later ones have more.
_FIRST_METRICS = frozenset(METRICS[: METRICS.index("infeasible_share") + 1])
_DAY_SERIES = ("day_price", "day_bill", "day_load_kw", "day_peak_kw", "day_base_load_kw")


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _StoredInterval(_Strict):
    mean: float | None
    low: float | None
    high: float | None


class _StoredScores(_Strict):
    agents: dict[str, dict[str, _StoredInterval]]
    per_episode: dict[str, dict[str, list[float | None]]]
    series: dict[str, dict[str, list[float | None]]]
    references: list[str]
    left_out: dict[str, str]
    failed: dict[str, str]
    versions: dict[str, str]
    command: str
    risk: float
    seed: int = Field(ge=0, lt=2**63)
    episodes: int = Field(ge=1, lt=2**31)
    warm_up: int = Field(ge=0)
    rank: str = "safe"
    risk_tolerance: float = TOLERANCE


class _StoredSweep(_Strict):
    sweep: str
    comparisons: dict[str, Any] = Field(min_length=1)
    command: str


def write_scores(scores: Scores, folder: Path) -> None:
    """Write a comparison's results. The JSON comes last: it marks the run as finished."""
    write_atomically(folder / files.SCENARIO_FILE, scores.scenario.to_toml())
    rows = map(_cells, scores.rows())
    files.write_csv(folder / files.EPISODES_FILE, ["agent", "seed", *METRICS], rows)
    details = {
        "per_episode": {name: x.episodes for name, x in scores.agents.items()},
        "series": {name: x.series for name, x in scores.agents.items()},
    }
    files.write_json(folder / files.RESULTS_FILE, scores.to_dict() | details)


def write_sweep_scores(sweep: SweepScores, folder: Path) -> None:
    """Write what joins a sweep's comparisons, each of which has a folder of its own."""
    rows = (
        [_number_or_text(value), *_cells(row)]
        for value, run in sweep.comparisons.items()
        for row in run.rows()
    )
    files.write_csv(folder / files.EPISODES_FILE, [sweep.key, "agent", "seed", *METRICS], rows)
    files.write_json(folder / files.RESULTS_FILE, sweep.to_dict())


def read_scores(folder: Path) -> Scores | SweepScores:
    """Open what `write_scores` or `write_sweep_scores` wrote, in this release or an earlier one.

    Raises:
        InputError: A file is missing, damaged or from a later release. The message names it.
    """
    content = _read(folder)
    if content.keys().isdisjoint(("sweep", "comparisons")):
        return _scores(content, folder)
    with _blaming(folder):
        sweep = _StoredSweep.model_validate(content)
    inner = {x: files.value_folder(folder, sweep.sweep, x) for x in sweep.comparisons}
    comparisons = {value: _scores(_read(path), path) for value, path in inner.items()}
    return SweepScores(sweep.sweep, comparisons, sweep.command, folder)


def _read(folder: Path) -> dict[str, Any]:
    path = folder / files.RESULTS_FILE
    text = read_bytes(path, "A run writes it when it has finished.")
    with damage_means(f"{path} is damaged, or is not the results of an evgym run."):
        content: dict[str, Any] = json.loads(text)
        refuse_newer(path, content["format_version"], FORMAT_VERSION)
    return content


@contextlib.contextmanager
def _blaming(folder: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        cause = str(error).rstrip(".")
        if isinstance(error, ValidationError):
            first = error.errors()[0]
            cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        raise InputError(
            f"{folder / files.RESULTS_FILE} is damaged ({cause}). The command that made it writes "
            "it again, from the saved episodes."
        ) from error


def _scores(content: dict[str, Any], folder: Path) -> Scores:
    scenario = evgym.load_scenario(folder / files.SCENARIO_FILE)
    facts = evgym.PublicFacts(scenario)
    with _blaming(folder):
        stored = _StoredScores.model_validate(content)
        if stored.risk != scenario.grid.risk:
            raise ValueError(f"its risk is not that of {files.SCENARIO_FILE}")
        return Scores(
            scenario=scenario,
            facts=facts,
            seeds=range(stored.seed, stored.seed + stored.episodes),
            warm_up=stored.warm_up,
            agents={name: _agent(stored, name, facts) for name in stored.agents | stored.series},
            left_out=stored.left_out,
            failed=stored.failed,
            command=stored.command,
            folder=folder,
            versions=stored.versions,
            rank=check_rank(stored.rank),
            risk_tolerance=check_tolerance(stored.risk_tolerance),
        )


def _agent(stored: _StoredScores, name: str, facts: evgym.PublicFacts) -> AgentResult:
    metrics = {
        key: Interval(*(math.nan if x is None else x for _, x in interval))
        for key, interval in stored.agents.get(name, {}).items()
    }
    episodes, series = (
        {key: np.array(values, float) for key, values in part.get(name, {}).items()}
        for part in (stored.per_episode, stored.series)
    )
    if missing := (_FIRST_METRICS | metrics.keys() & METRICS | episodes.keys()) - (
        metrics.keys() & episodes.keys()
    ):
        raise ValueError(f"{name} has no {min(missing)}")
    reference, played = name in stored.references, len(episodes["return"])
    # Only a reference may have played fewer episodes than there are seeds.
    played = min(max(played, 1), stored.episodes) if reference else stored.episodes
    sizes = dict.fromkeys(episodes, played) | _series_sizes(facts, series)
    for key, size in sizes.items():
        if len((episodes | series).get(key, ())) != size:
            raise ValueError(f"{name}'s {key} should have {size} values for {files.SCENARIO_FILE}")
    for key in ("return", "profit", "overload_rate"):
        if np.isnan([metrics[key].mean, *episodes[key]]).any():
            raise ValueError(f"{name}'s {key} lacks a value")
    if not ((episodes["overload_rate"] >= 0) & (episodes["overload_rate"] <= 1)).all():
        raise ValueError(f"{name}'s overload_rate is not a share")
    for key in METRICS:  # an earlier release did not measure them all
        metrics.setdefault(key, Interval(math.nan))
        episodes.setdefault(key, np.full(played, math.nan))
    return AgentResult(reference, metrics, episodes, series)


def _series_sizes(facts: evgym.PublicFacts, series: dict[str, np.ndarray]) -> dict[str, int]:
    periods = facts.slots // slots_per_period(facts)
    booked = facts.booking_hours and not series.keys().isdisjoint(evening.SERIES)
    blank = np.zeros((len(evening.HOURS), facts.layout.size))
    return {
        **{key: x.size for key, x in (evening.read(facts, blank) if booked else {}).items()},
        **dict.fromkeys(_DAY_SERIES, facts.slots_per_day),
        **dict.fromkeys(("period_return", "period_overload_rate"), periods),
        "daily_profit": facts.slots // facts.slots_per_day,
        **{key: facts.households for key in series if key.startswith("household_")},
        **{key: 24 for key in series if key.startswith("hour_")},
        **{key: len(PRICE_PERCENTILES) for key in series if key == "home_prices"},
    }


def _cells(row: dict[str, Any]) -> list[Any]:
    return [row[key] for key in ("agent", "seed", *METRICS)]


def _number_or_text(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value
