"""`evgym paper`: the paper's figures and claims, made again."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evgym_experiments.cli import common

if TYPE_CHECKING:
    from evgym_experiments.paper import Claim


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the figures and claims.md.")
    ] = Path("evgym-paper"),
    runs: Annotated[int, typer.Option(metavar="N", help="Episodes for each experiment.")] = 28,
    seed: Annotated[int, typer.Option(metavar="K", help="The first episode's seed.")] = 1000,
    sessions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Fit the semi-real households to these sessions."),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="J", help="Processes; by default one a core.")
    ] = None,
    as_json: common.JsonOption = False,
) -> None:
    """Redraw the paper's figures, and test its claims."""
    from evgym.calibration import calibrate
    from evgym_experiments.paper import reproduce

    fit = None
    if sessions is not None:
        fit = calibrate(sessions, model="threshold")
        common.say("\n".join([*fit.understood, *(f"Warning: {line}" for line in fit.warnings)]))
    claims = reproduce(out, runs=runs, seed=seed, fit=fit, jobs=jobs, progress=True)
    if as_json:
        common.print_json({"claims": [dataclasses.asdict(x) for x in claims], "out": str(out)})
    else:
        _print_table(claims)
    common.say(f"The figures are in {out}, and claims.md there has the rule for each verdict.")


def _print_table(claims: "list[Claim]") -> None:
    from rich import box
    from rich.table import Column, Table

    table = Table("Claim", "Measured", Column("Verdict", no_wrap=True), box=box.HORIZONTALS)
    table.show_lines = True
    for claim in claims:
        table.add_row(claim.statement.replace("`", ""), claim.measured, claim.verdict)
    common.console().print(table)
