"""The flags that describe a file's layout, shared by the commands that read users' files."""

from typing import Annotated, Any

import typer

_PANEL = "File layout (VALUE for every file, or FILE=VALUE for one)"


def _layout(description: str, metavar: str) -> Any:
    return typer.Option(help=description, metavar=metavar, rich_help_panel=_PANEL)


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
