"""`evgym benchmark`."""

from dataclasses import asdict
from typing import Annotated

import typer

from evgym_experiments.benchmark import SECTIONS, SLOW_SECTIONS, measure
from evgym_experiments.benchmark.timing import Figure
from evgym_experiments.cli.common import JsonOption, console, print_json


def command(
    sections: Annotated[
        list[str] | None,
        typer.Argument(
            help=f"Any of {', '.join(SECTIONS)}. Default: all but {', '.join(SLOW_SECTIONS)}."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Measure speed and memory, as ratios from one run."""
    from evgym import InputError

    chosen = sections or [name for name in SECTIONS if name not in SLOW_SECTIONS]
    for name in chosen:
        if name not in SECTIONS:
            raise InputError(f"There is no section {name!r}; choose from {', '.join(SECTIONS)}.")
    if as_json:
        print_json({name: [asdict(f) | {"met": f.met} for f in measure(name)] for name in chosen})
        return
    for name in chosen:
        console().print(name, style="bold")
        for figure in measure(name):
            console().print(_line(figure), soft_wrap=True, style=None if figure.met else "red")


def _line(figure: Figure) -> str:
    limits = ((">=", figure.at_least), ("<=", figure.at_most))
    target = " ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
    value = f"{figure.value:.3g}" if abs(figure.value) < 100 else f"{figure.value:,.0f}"
    notes = " ".join(filter(None, ["" if figure.met else "MISSED", figure.detail]))
    return f"  {figure.name:<44}{value:>8}  {target:<9}{notes}".rstrip()
