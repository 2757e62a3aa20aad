"""The options that the commands which play episodes share."""

from pathlib import Path
from typing import Annotated

import typer

AgentsOption = Annotated[
    str | None,
    typer.Option(
        "--agents",
        metavar="A,B",
        help="Built-in names, file.py:Class, an exported .npz, or a Stable-Baselines3 .zip (a "
        "pickle: open only one that you trust). Default: every built-in that fits.",
    ),
]
EpisodesOption = Annotated[
    int, typer.Option("--episodes", metavar="N", help="Episodes for each agent.")
]
SeedOption = Annotated[
    int,
    # Tuning and training seeds lie above this range.
    typer.Option("--seed", metavar="K", min=0, max=2**32 - 1, help="The first episode's seed."),
]
WarmUpOption = Annotated[
    int,
    typer.Option(
        "--warm-up", metavar="N", help="Unscored episodes for online learners before each one."
    ),
]
JobsOption = Annotated[
    int | None, typer.Option("--jobs", metavar="J", help="Processes. Default: one a core.")
]
TimeLimitOption = Annotated[
    float,
    typer.Option(
        "--time-limit",
        metavar="SECONDS",
        help="Your own agent is taken to hang, and reported as failed, if one call takes longer. "
        "0 is no limit, and with --jobs 1 keeps it in this process, for a debugger.",
    ),
]
DefaultEpisodesOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Episodes for each agent. Default: about 200; fewer on a large street."
    ),
]
RiskToleranceOption = Annotated[
    float, typer.Option(metavar="SHARE", help="How far above ε, as a share of it, still keeps it.")
]
VecNormalizeOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[MODEL.zip=]FILE",
        help="A model's VecNormalize statistics, if they are not saved beside it.",
    ),
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
OutOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="The folder for the results; a stopped run goes on from it. "
        "Default: one under ./evgym-results.",
    ),
]


def with_statistics(agents: str | None, flags: list[str]) -> str:
    """The agents, with each model that a flag names written as `model.zip:statistics.pkl`."""
    from evgym import InputError

    names = [name.strip() for name in (agents or "").split(",")]
    models = [name for name in names if name.lower().endswith(".zip")]
    given: dict[str, str] = {}
    for flag in flags:
        named = [model for model in models if flag.startswith(f"{model}=")] or models
        if len(named) != 1 or named[0] in given or "," in flag:
            raise InputError(
                f"--vecnormalize {flag}: give it once for a .zip in --agents, with no comma in "
                "it. With several models, say which: --vecnormalize MODEL.zip=FILE."
            )
        given[named[0]] = flag.removeprefix(f"{named[0]}=")
    return ",".join(f"{name}:{given[name]}" if name in given else name for name in names)
