"""What a calibration hands back."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evgym.calibration.demand import Demand
from evgym.errors import InputError
from evgym.files import write_atomically
from evgym.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted scenario, and the evidence for it.

    Attributes:
        scenario: The fit.
        demand: Real demand beside the scenario's.
        summary: The figures that `evgym calibrate --json` prints.
        understood: How each file was read, what was dropped, and what was fitted, as lines to show.
        warnings: Assumptions to check.
    """

    scenario: Scenario
    demand: Demand
    summary: dict[str, Any]
    understood: tuple[str, ...]
    warnings: tuple[str, ...]

    def figure(self) -> "Figure":
        """A Matplotlib figure of real against simulated demand."""
        from evgym.calibration.picture import draw_demand

        return draw_demand(self.demand, self.scenario.households)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the scenario to `path` and the figure beside it, and return the figure's path."""
        picture = picture_path(path)
        image = io.BytesIO()
        self.figure().savefig(image, format="png", dpi=110, metadata={"Software": None})
        self.scenario.save(path)
        write_atomically(picture, image.getvalue())
        return picture


def picture_path(scenario_path: str | os.PathLike[str]) -> Path:
    """Where a scenario's picture goes. The suffix rule also keeps a data file from being hit."""
    path = Path(scenario_path)
    if path.suffix.lower() != ".toml":
        raise InputError(f"The scenario's path (--out) must end in .toml, but is {str(path)!r}.")
    return path.with_suffix(".png")
