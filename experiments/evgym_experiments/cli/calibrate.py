"""`evgym calibrate`: fit a scenario to a user's records."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from evgym_experiments.cli import common, file_flags


def _flag(metavar: str) -> Any:
    return lambda description: typer.Option(help=description, metavar=metavar)


_file, _number = map(_flag, ("FILE", "N"))


@file_flags.for_files("sessions", "base-load", "prices", "chargers")
def command(
    sessions: Annotated[Path, typer.Argument(help="Charging sessions, as they were exported.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE.toml", help="The scenario; its picture goes beside it.")
    ],
    model: Annotated[
        str, typer.Option(metavar="NAME", help="street, waiting, town, town-booking or threshold.")
    ] = "street",
    base_load: Annotated[Path | None, _file("The homes' other load through time.")] = None,
    prices: Annotated[Path | None, _file("Wholesale prices through time.")] = None,
    chargers: Annotated[Path | None, _file("Each driver's charger power.")] = None,
    households: common.HouseholdsOption = None,
    days: common.DaysOption = None,
    assignments: common.SetOption = None,
    as_json: common.JsonOption = False,
    base_peak_kw: Annotated[float | None, _number("Scale the base load to peak at this.")] = None,
    exchange_rate: Annotated[
        float | None, _number("Multiply the prices by this, into the scenario's currency.")
    ] = None,
    replay_weeks: Annotated[
        int | None, _number("Replay the recorded sessions of the busiest N weeks.")
    ] = None,
    holdout: Annotated[
        int | None, _number("Also fit half of the drivers and test on the rest, N times.")
    ] = None,
    response: Annotated[
        str | None,
        typer.Option(
            metavar="BEFORE,AFTER",
            help="Fit the cost of waiting to a shift: the percentage of the energy in the cheapest "
            "hours before and under --response-tariff, such as 59,77.",
        ),
    ] = None,
    response_tariff: Annotated[
        str | None,
        typer.Option(metavar="TARIFF", help="That tariff, such as 0.15,22:00-06:00=0.115."),
    ] = None,
    **flags: Any,
) -> None:
    """Fit a scenario to your own charging sessions.

    Layouts, columns and units are recognised, and the flags override each guess. A COLUMN is a
    name, a number from 1, or Date+Time. A layout flag holds for every file, or for one if it is
    written like --date-order prices=mdy.
    """
    from evgym.calibration import calibrate
    from evgym.calibration.result import picture_path

    picture = picture_path(out)  # refuse a bad path before the work, not after
    result = calibrate(
        sessions,
        model=model,
        base_load=base_load,
        prices=prices,
        chargers=chargers,
        options=file_flags.read_options(flags),
        base_peak_kw=base_peak_kw,
        exchange_rate=exchange_rate,
        replay_weeks=replay_weeks,
        holdout=holdout,
        response=response,
        response_tariff=response_tariff,
        **_overrides(households, days, assignments),
    )
    file_flags.tell(result.understood, result.warnings, to_stderr=as_json)
    result.save(out)
    if as_json:
        common.print_json(result.summary | {"scenario": str(out), "picture": str(picture)})
    else:
        file_flags.tell(
            [f"Wrote {out} and {picture}. Next: evgym compare --scenario {_quoted(out)}"]
        )


def _overrides(
    households: int | None, days: int | None, assignments: list[str] | None
) -> dict[str, Any]:
    from evgym import InputError
    from evgym.calibration import calibrate

    settings = common.parse_settings(assignments)
    if taken := settings.keys() & inspect.signature(calibrate).parameters:
        raise InputError(f"--set changes the scenario's settings, and cannot set {min(taken)!r}.")
    named = {"households": households, "days": days}
    return {key: value for key, value in named.items() if value is not None} | settings


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)
