"""What a calibration hands back."""

import hashlib
import io
import itertools
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evgym.calibration.demand import Demand
from evgym.core.files import write_atomically
from evgym.data.results import Values
from evgym.errors import InputError
from evgym.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAKER = "evgym calibrate"
_SIGNATURE = f"\n# Written by {_MAKER}, checksum ".encode()


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted scenario, and the evidence for it.

    Attributes:
        scenario: The fit.
        demand: Real demand beside the scenario's.
        summary: The figures that `evgym calibrate --json` prints.
        understood: How each file was read, what was dropped, and what was fitted, as lines to show.
        warnings: Assumptions to check.
        base_load: A home's base load as it was read, if a file was given.
        prices: The same for the wholesale prices, in the file's currency.
    """

    scenario: Scenario
    demand: Demand
    summary: dict[str, Any]
    understood: tuple[str, ...]
    warnings: tuple[str, ...]
    base_load: Values | None = None
    prices: Values | None = None

    def figure(self) -> "Figure":
        """A Matplotlib figure of real against simulated demand, and of the series as read."""
        from evgym.calibration.picture import draw_demand

        return draw_demand(self.demand, self.scenario.households, self.base_load, self.prices)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the scenario to `path` and the figure beside it, and return the figure's path.

        An earlier calibration's files are replaced. Any other file that is in the way, or a
        scenario that has been edited since, is first copied to `NAME.bak`.
        """
        picture = picture_path(path)
        image = io.BytesIO()
        self.figure().savefig(image, format="png", dpi=110, metadata={"Software": _MAKER})
        _keep_unless(Path(path), _is_unedited)
        _keep_unless(picture, lambda content: f"Software\0{_MAKER}".encode() in content)
        write_atomically(path, _signed(self.scenario.to_toml().encode()))
        write_atomically(picture, image.getvalue())
        return picture


def picture_path(scenario_path: str | os.PathLike[str]) -> Path:
    """Where a scenario's picture goes. The suffix rule also keeps a data file from being hit."""
    path = Path(scenario_path)
    if path.suffix.lower() != ".toml":
        raise InputError(f"The scenario's path (--out) must end in .toml, but is {str(path)!r}.")
    return path.with_suffix(".png")


def _signed(content: bytes) -> bytes:
    return content + _SIGNATURE + hashlib.sha256(content).hexdigest()[:12].encode() + b"\n"


def _is_unedited(content: bytes) -> bool:
    return content == _signed(content.rpartition(_SIGNATURE)[0])


def _keep_unless(path: Path, is_ours: Callable[[bytes], bool]) -> None:
    """Copy a file of the user's out of the way, under a name that is free."""
    try:
        content = path.read_bytes() if path.is_file() else b""
    except OSError as error:
        raise InputError(f"Cannot replace {path}: {error.strerror or error}.") from error
    if content and not is_ours(content):
        names = (path.with_name(f"{path.name}.bak{number or ''}") for number in itertools.count())
        backup = next(name for name in names if not name.exists())
        write_atomically(backup, content)
        logging.getLogger("evgym").warning("The earlier %s is kept as %s.", path, backup)
