"""Training one or more seeds to the end, with their folders kept up to date."""

import contextlib
import itertools
import os
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from evgym import InputError, Scenario, load_scenario
from evgym_experiments.play.workers import Workers
from evgym_experiments.results.files import digest, file_stem
from evgym_experiments.training import outputs
from evgym_experiments.training.checkpoint import Checkpoint
from evgym_experiments.training.settings import Settings, tuned_settings
from evgym_experiments.training.validation import best_flat_return

_MOST_SEEDS = 2**16


def train(
    scenario: str | os.PathLike[str] | Scenario = "threshold",
    algo: str = "ppo",
    *,
    seeds: Sequence[int] = (0,),
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    tensorboard: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    command: str = "",
    after_stage: Callable[[dict[str, Any]], None] | None = None,
    **changes: Any,
) -> list[dict[str, Any]]:
    """Train a policy for each seed, and keep each one's best on the validation seeds.

    Args:
        scenario: A built-in name, a TOML path or a `Scenario`.
        algo: `ppo`, `sac` or `td3`.
        seeds: The training runs. Each has its own worlds, apart from all evaluation seeds.
        out: The folder, with a `seed-N` folder each if there are several seeds. By default a new
            one under ./evgym-runs.
        resume: Whether to go on from the checkpoints in the folder.
        tensorboard: Whether to write a TensorBoard log as well.
        jobs: Seeds to train at once on this machine; by default one a core.
        scheduler: A Dask scheduler's address. All files are still written on this machine.
        command: The command line to put in the records.
        after_stage: Called with a run's record each time that it is saved.
        **changes: Changes to the tuned `Settings`, such as `steps` or `policy`.

    Returns:
        Each seed's record, as in its record.json, with its `folder`.

    Raises:
        InputError: A setting is wrong, the folder holds another run, or the extra is missing.
    """
    scenario = load_scenario(scenario)
    settings = tuned_settings(scenario, algo, **changes)
    _check_request(seeds, tensorboard)
    if resume and settings.policy == "hourly" and "policy" not in changes:
        with contextlib.suppress(InputError):  # earlier releases took this policy under notice
            former = tuned_settings(scenario, algo, **changes, policy="adaptive")
            (run, *_), _, folders = _lay_out(scenario, former, seeds, out, resume)
            settings = run.resumed_from(folders[run.seed] / outputs.CHECKPOINT_FILE).settings
    fresh, root, folders = _lay_out(scenario, settings, seeds, out, resume)
    if not any((folder / outputs.CHECKPOINT_FILE).exists() for folder in folders.values()):
        _keep_others_files(root)
    runs = {run.seed: _open(run, folders[run.seed], resume) for run in fresh}
    records: dict[int, dict[str, Any]] = {}

    def publish(run: Checkpoint) -> None:
        record = outputs.make_record(run, best_flat, command)
        outputs.write_results(folders[run.seed], run, record)
        records[run.seed] = record | {"folder": str(folders[run.seed])}
        if after_stage is not None:
            after_stage(records[run.seed])

    with Workers(1 if len(seeds) == 1 and jobs != 0 else jobs, scheduler) as workers:
        best_flat = best_flat_return(scenario, settings.validation_episodes)
        for run in runs.values():
            if run.curve:
                publish(run)
        while unfinished := [run for run in runs.values() if not run.finished]:
            for run in workers.map(_advance, unfinished):
                runs[run.seed] = run
                run.save(folders[run.seed] / outputs.CHECKPOINT_FILE)
                if tensorboard:
                    outputs.log_to_tensorboard(folders[run.seed], run.curve[-1])
                publish(run)
    ordered = [records[seed] for seed in seeds]
    outputs.draw_curves(root / outputs.CURVE_FILE, ordered, scenario.currency)
    return ordered


def _advance(checkpoint: Checkpoint) -> Checkpoint:
    _require_extra()  # a Dask worker may lack it
    # Imported here, so that only processes that train load torch.
    from evgym_experiments.training.stage import advance

    return advance(checkpoint)


def _require_extra() -> None:
    if find_spec("stable_baselines3") is None or find_spec("torch") is None:
        raise InputError(
            "Training needs Stable-Baselines3 and PyTorch. Install evgym's rl extra: "
            'pip install ".[rl]" in its folder.'
        )


def _check_request(seeds: Sequence[int], tensorboard: bool) -> None:
    _require_extra()
    if not 0 < len(seeds) <= _MOST_SEEDS or len(set(seeds)) < len(seeds):
        raise InputError(f"Give from 1 to {_MOST_SEEDS:,} training seeds, and none twice.")
    if not all(0 <= seed < 2**32 for seed in seeds):
        raise InputError(f"A training seed must be from 0 to {2**32 - 1}.")
    if tensorboard:
        outputs.require_tensorboard()


def _lay_out(
    scenario: Scenario,
    settings: Settings,
    seeds: Sequence[int],
    out: str | os.PathLike[str] | None,
    resume: bool,
) -> tuple[list[Checkpoint], Path, dict[int, Path]]:
    """Each seed's run before its first stage, the folder of them all, and each one's own."""
    fresh = [Checkpoint(scenario, settings, seed) for seed in seeds]
    root = _default_folder(fresh, resume) if out is None else Path(out)
    return fresh, root, {seed: root / f"seed-{seed}" if len(seeds) > 1 else root for seed in seeds}


def _default_folder(runs: list[Checkpoint], resume: bool) -> Path:
    """A new folder named after the settings or, to resume, the last one of that name."""
    run = runs[0]
    name = f"{file_stem(run.scenario.name)}-{run.settings.algo}"
    first = Path("evgym-runs") / f"{name}-{digest([each.identity() for each in runs])[:6]}"
    later = (first.with_name(f"{first.name}-{number}") for number in itertools.count(2))
    used = list(itertools.takewhile(Path.exists, itertools.chain([first], later)))
    if resume and used:
        return used[-1]
    return first.with_name(f"{first.name}-{len(used) + 1}") if used else first


def _open(run: Checkpoint, folder: Path, resume: bool) -> Checkpoint:
    """The run as its folder has it. One killed before its first checkpoint starts again."""
    if (folder / outputs.CHECKPOINT_FILE).exists():
        if resume:
            return run.resumed_from(folder / outputs.CHECKPOINT_FILE)
        raise InputError(
            f"{folder} already holds a training run. Add --resume to go on with it, "
            "or choose another folder with --out."
        )
    _keep_others_files(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    return run


def _keep_others_files(folder: Path) -> None:
    for name in outputs.FILES:
        if (folder / name).exists():
            raise InputError(
                f"{folder} already holds {name}, which would be overwritten. "
                "Choose another folder with --out."
            )
