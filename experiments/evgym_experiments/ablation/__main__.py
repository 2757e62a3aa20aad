"""`python -m evgym_experiments.ablation` prints the tables."""

import sys
from typing import Annotated

import typer

from evgym import InputError
from evgym_experiments.ablation.tables import Table, ablation_table, ahead_table, recovery_table
from evgym_experiments.report import markdown


def _markdown(table: Table) -> str:
    return markdown.table(table[0], table[1:])


def _command(
    episodes: Annotated[
        int | None, typer.Option(min=1, help="Episodes in every scenario, for a quicker look.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The first episode's seed.")] = 1000,
    jobs: Annotated[int | None, typer.Option(help="Processes; the default is one a core.")] = None,
) -> None:
    """Print what the parts of crf-plus and crf-ahead buy, and the recovery after a jump."""
    fewer = {} if episodes is None else {"episodes": episodes}
    try:
        print(_markdown(ablation_table(seed, jobs=jobs, progress=True, **fewer)), flush=True)
        print("\n" + _markdown(recovery_table(seed, **fewer)), flush=True)
        print("\n" + _markdown(ahead_table(seed, jobs=jobs, progress=True, **fewer)))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None


if __name__ == "__main__":
    typer.run(_command)
