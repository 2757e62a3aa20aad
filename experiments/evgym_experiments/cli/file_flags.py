"""What the commands that read users' files share: the readers' flags, and saying what was read."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evgym_experiments.cli import common

if TYPE_CHECKING:
    from evgym.data import ReadOptions


def _one(metavar: str, description: str, kind: type = str) -> Any:
    return Annotated[kind | None, typer.Option(help=description, metavar=metavar)]


def _per_file(metavar: str, description: str) -> Any:
    return Annotated[list[str] | None, typer.Option(help=description, metavar=metavar)]


_ANY_FILE = {
    "timezone": _one("ZONE", "The street's time zone, such as Europe/Oslo."),
    "sheet": _per_file("SHEET", "A workbook's sheet, by name or number."),
    "header_row": _per_file("N", "The line of column names; 0 if none."),
    "encoding": _per_file("NAME", "The text encoding, such as cp1252."),
    "separator": _per_file("CHAR", "The character between cells, or tab."),
    "decimal": _per_file("CHAR", "The decimal mark: . or ,"),
    "date_order": _per_file("ORDER", "dmy, mdy or ymd."),
    "swapped_dates": _per_file("yes|no", "Whether a spreadsheet swapped day and month."),
    "file_timezone": _per_file("ZONE", "The zone of times written without an offset, such as UTC."),
    "skip_checks": Annotated[
        bool | None, typer.Option("--skip-checks", help="Only warn of a result that looks untrue.")
    ],
}
_POWER_UNIT = _one("UNIT", "W or kW, in the sessions and the charger file.")
_TIME_MARKS = _per_file("WHICH", "Whether a series' time is its step's start or end.")
_BY_FILE = {
    "sessions": {
        "driver_column": _one("COLUMN", "Sessions: who charged, or at which station."),
        "start_column": _one("COLUMN", "Sessions: the plug-in time."),
        "end_column": _one("COLUMN", "Sessions: the plug-out time."),
        "duration_column": _one("COLUMN", "Sessions: the time plugged in."),
        "duration_unit": _one("UNIT", "s, min, h, d, ms, h:mm or mm:ss."),
        "stay_hours": _one("N", "The stay of sessions that have no plug-out time.", float),
        "max_stay_hours": _one("N", "Drop longer sessions (default 168).", float),
        "energy_column": _one("COLUMN", "Sessions: the energy; A+B or Stop-Start."),
        "energy_unit": _one("UNIT", "Wh, kWh or MWh."),
        "power_column": _one("COLUMN", "Sessions: the charger's power."),
        "power_unit": _POWER_UNIT,
    },
    "base-load": {
        "base_load_column": _one("COLUMN", "Base load: the values; several as A+B."),
        "base_load_time_column": _one("COLUMN", "Base load: the time."),
        "base_load_home_column": _one("COLUMN", "Base load: which home a row is for."),
        "base_load_rows": _one("VALUE", "Take only base-load rows that have this value."),
        "base_load_unit": _one("UNIT", "W, kW or MW; or Wh, kWh or MWh per step."),
        "base_load_cumulative": Annotated[
            bool | None, typer.Option(help="Whether base load is running meter readings.")
        ],
        "base_load_homes": _one("N", "How many homes one series covers.", int),
        "time_marks": _TIME_MARKS,
    },
    "prices": {
        "price_column": _one("COLUMN", "Prices: the price."),
        "price_time_column": _one("COLUMN", "Prices: the time."),
        "price_area": _one("AREA", "The area to take, where prices list several."),
        "price_unit": _one("UNIT", "Prices are per kWh or MWh, or in ct/kWh."),
        "time_marks": _TIME_MARKS,
    },
    "chargers": {
        "charger_column": _one("COLUMN", "Chargers: the power."),
        "charger_driver_column": _one("COLUMN", "Chargers: the driver."),
        "power_unit": _POWER_UNIT,
    },
    "log": {
        "time_column": _one("COLUMN", "Log: the slot's start."),
        "household_column": _one("COLUMN", "Log: the household."),
        "price_column": _one("COLUMN", "Log or prices: the price."),
        "charging_column": _one("COLUMN", "Log: whether it charged."),
    },
}

_Command = Callable[..., None]


def for_files(*files: str) -> Callable[[_Command], _Command]:
    """Give a command the readers' flags for these kinds of file, in place of its `**flags`."""
    flags = _ANY_FILE | {name: kind for file in files for name, kind in _BY_FILE[file].items()}

    def add_flags(command: _Command) -> _Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in flags.items()
        ]
        vars(command)["__signature__"] = signature.replace(parameters=[*own, *added])
        command.__annotations__ |= flags
        return command

    return add_flags


def read_options(flags: dict[str, Any]) -> "ReadOptions":
    """The readers' options; each field is the flag of the same name."""
    from evgym.data import ReadOptions

    names = (field.name for field in dataclasses.fields(ReadOptions))
    return ReadOptions(
        **{name: flags[name] for name in names if flags.get(name) not in (None, (), [])}
    )


def tell(lines: Sequence[str], warnings: Sequence[str] = (), *, to_stderr: bool = False) -> None:
    """Print what was understood, and then the warnings on standard error."""
    common.console(to_stderr).print(common.printable("\n".join(lines)), soft_wrap=True)
    for warning in warnings:
        common.say(f"Warning: {warning}")
