"""`evgym train`."""

from __future__ import annotations

import contextlib
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evgym_experiments.cli import common
from evgym_experiments.cli.stopping import stoppable

if TYPE_CHECKING:
    from evgym import Scenario

Record = dict[str, Any]


def command(
    algo: Annotated[str, typer.Option(metavar="A", help="ppo, sac or td3.")] = "ppo",
    scenario: common.ScenarioOption = "threshold",
    policy: Annotated[
        str | None, typer.Option(metavar="KIND", help="pooled, adaptive, hourly or mlp.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Steps to train for; tuned for the scenario.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="K", help="The first training seed.")] = 0,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="How many seeds to train.")] = 1,
    households: common.HouseholdsOption = None,
    days: common.DaysOption = None,
    pricing: common.PricingOption = None,
    assignments: common.SetOption = None,
    tune: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Change a training setting; may be repeated."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder; by default in evgym-runs.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from this command's last checkpoint.")
    ] = False,
    tensorboard: Annotated[
        bool, typer.Option("--tensorboard", help="Write a TensorBoard log too.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="J", help="Seeds to train at once; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Train on a Dask cluster.")
    ] = None,
    as_json: common.JsonOption = False,
    safe: Annotated[
        bool, typer.Option("--safe", help="Keep overloads under the scenario's ε (--set risk=...).")
    ] = False,
    behaviour: common.BehaviourOption = None,
) -> None:
    """Train a pricing policy with Stable-Baselines3."""
    from evgym_experiments.training import train
    from evgym_experiments.training.settings import tuned_settings

    world = common.build_scenario(scenario, households, days, pricing, assignments, behaviour)
    named = {"policy": policy, "steps": steps}
    changes: dict[str, Any] = {key: value for key, value in named.items() if value is not None}
    changes |= {"safe": True} if safe else {}
    changes = {"algo": algo} | changes | _parse_tuning(tune)
    settings = tuned_settings(world, **changes)
    flags = _flags(algo=algo, scenario=scenario, households=households, days=days, pricing=pricing)
    flags += _flags(behaviour=behaviour, set=assignments, tune=tune) + ["--safe"] * safe
    flags += _flags(seed=seed, seeds=seeds if seeds > 1 else None)
    with (
        stoppable("Add --resume to the same command to go on."),
        _progress(seeds) as after_stage,
    ):
        records = train(
            world,
            seeds=range(seed, seed + seeds),
            out=out,
            resume=resume,
            tensorboard=tensorboard,
            jobs=jobs,
            scheduler=scheduler,
            command=shlex.join(["evgym", "train", *flags, *_flags(**named)]),
            after_stage=after_stage,
            **changes,
        )
    if as_json:
        common.print_json({"runs": records})
    else:
        _print_summary(records, world, behaviour)
    for record in records:
        if settings.safe and record["verdict"] != "kept":
            common.say(
                f"Warning: with seed {record['seed']}, no checkpoint was shown to keep ε. Where "
                "even the ceiling price overloads, no pricer can; else train longer (--steps), or "
                "validate on more episodes (--tune validation_episodes=N)."
            )


def _parse_tuning(assignments: list[str] | None) -> dict[str, Any]:
    from evgym import InputError

    for assignment in assignments or []:
        if "=" not in assignment:
            raise InputError(f"--tune {assignment}: expected key=value, such as gamma=0.98.")
    return common.parse_settings(assignments)


def _flags(**options: Any) -> list[str]:
    """The options that were given, as they would be typed."""
    words = []
    for name, given in options.items():
        for value in given if isinstance(given, list) else [given]:
            words += [] if value is None else [f"--{name}", str(value)]
    return words


@contextlib.contextmanager
def _progress(runs: int) -> Iterator[Callable[[Record], None]]:
    """A bar on a terminal, and a line for each checkpoint in a log."""
    from rich import progress

    console = common.console(stderr=True)
    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=20),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        speed_estimate_period=300,
        disable=not console.is_terminal,
    )
    task = bar.add_task("Training", total=None)
    done = {}

    def show(record: Record) -> None:
        steps = record["settings"]["steps"]
        done[record["seed"]] = min(record["steps"], steps)
        latest = record["curve"][-1]["validation_return"]
        note = f"seed {record['seed']}: {latest:.1f} (best-flat {record['best_flat_return']:.1f})"
        if "overload_rate" in record:
            note += f", overloads {record['curve'][-1]['overload_rate']:.3%}"
        bar.update(task, total=steps * runs, completed=sum(done.values()), description=note)
        if not console.is_terminal:
            common.say(f"{record['steps']:>10,} steps, {note}")

    with bar:
        yield show


def _print_summary(records: list[Record], scenario: Scenario, behaviour: str | None) -> None:
    from evgym_experiments.training import outputs

    best = max(records, key=lambda run: (run.get("verdict") == "kept", run["validation_return"]))
    folder = Path(best["folder"])
    lines = [
        f"Validation return an episode, in {scenario.currency}:",
        f"  best-flat  {best['best_flat_return']:9.2f}",
        *(
            f"  seed {run['seed']:<5} {run['validation_return']:9.2f}  (kept at step "
            f"{run['kept_at_step']:,} of {run['steps']:,}; {run['cpu_seconds']:.0f} s of CPU, "
            f"with {run['env_share']:.0%} of training in the env)"
            for run in records
        ),
        *(
            f"  seed {run['seed']:<5} ε = {100 * scenario.grid.risk:g}% is {run['verdict']} on "
            f"validation: {run['overload_rate']:.3%} of slots overloaded"
            for run in records
            if "verdict" in run
        ),
        f"The policy, its SB3 model and the record are in {folder}",
        f"Learning curve: {(folder.parent if len(records) > 1 else folder) / outputs.CURVE_FILE}",
        "Score it on unseen seeds:",
        "  evgym compare "
        + shlex.join(
            _flags(
                scenario=folder / outputs.SCENARIO_FILE,
                behaviour=behaviour,
                agents=f"best-flat,{folder / outputs.POLICY_FILE}",
            )
        ),
    ]
    print(common.printable("\n".join(lines)))
