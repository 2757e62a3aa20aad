"""The `evgym` command. Each subcommand is a module here with a function `command`."""

import io
import logging
import shlex
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from evgym_experiments.cli.common import say

_COMMANDS = (
    "compare",
    "capacity",
    "list_",
    "calibrate",
    "trials",
    "feeder",
    "track",
    "train",
    "collect",
    "check",
    "paper",
    "leaderboard",
    "benchmark",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from evgym import __version__

        print(f"evgym {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Real-time pricing of home EV charging: compare, train and calibrate pricers."""


def _app() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for module in _COMMANDS:
        app.command(module.rstrip("_"))(import_module(f"{__name__}.{module}").command)
    return app


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"Warning: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input exits with 2 and a message, and no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows cannot encode ε
        sys.stdout.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("evgym")
    logger.handlers = [_Notices()]
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _app()(arguments, prog_name="evgym")
    except ValueError as error:
        from evgym import InputError  # only now, so that --help need not import Gymnasium

        if not isinstance(error, InputError):
            raise
        say(f"Error: {error}")
        if flags := getattr(error, "flags", None):  # the readers' refusals name what to add
            given = sys.argv[1:] if arguments is None else arguments
            say(f"The whole command:\n  {shlex.join(['evgym', *given, *flags])}")
        sys.exit(2)
