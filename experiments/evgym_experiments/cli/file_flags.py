"""What the commands that read users' files share: the layout flags, and saying what was read."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evgym_experiments.cli import common

if TYPE_CHECKING:
    from evgym.data import ReadOptions


def _layout(description: str, metavar: str) -> Any:
    return typer.Option(help=description, metavar=metavar)


Sheet = Annotated[list[str] | None, _layout("A workbook's sheet, by name or number.", "SHEET")]
HeaderRow = Annotated[list[str] | None, _layout("The line of column names; 0 if none.", "N")]
Encoding = Annotated[list[str] | None, _layout("The text encoding, such as cp1252.", "NAME")]
Separator = Annotated[list[str] | None, _layout("The character between cells, or tab.", "CHAR")]
Decimal = Annotated[list[str] | None, _layout("The decimal mark: . or ,", "CHAR")]
DateOrder = Annotated[list[str] | None, _layout("dmy, mdy or ymd.", "ORDER")]
FileTimezone = Annotated[
    list[str] | None, _layout("The zone of times written without an offset, such as UTC.", "ZONE")
]
Timezone = Annotated[
    str | None, typer.Option(help="The street's time zone, such as Europe/Oslo.", metavar="ZONE")
]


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
