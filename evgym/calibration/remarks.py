"""What a calibration tells its user: what was done, how well it fits, and what to check."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from evgym.calibration.demand import Demand
from evgym.calibration.timeline import WEEK_DAYS, Timeline
from evgym.data.results import Sessions, Values

_FEW_SESSIONS = 200
_SLOW_CHARGER_KW = 2.3
_MOST_ENERGY_BEYOND_POWER = 0.05
_POOR_ENERGY_ERROR = 0.15

_Read = TypeVar("_Read", Sessions, Values)


@dataclass
class Remarks:
    """What a fit has to tell its user.

    Attributes:
        understood: What was done, as lines to show.
        warnings: What to check.
        figures: The same facts for programs.
    """

    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)

    def add(self, result: _Read, key: str | None = None) -> _Read:
        """Take over what a reader has to tell, with its figures under `key`, and pass it on."""
        self.understood += result.understood
        self.warnings += result.warnings
        if key:
            self.figures[key] = result.summary
        return result

    def review_sessions(self, timeline: Timeline) -> None:
        """Say where charger powers came from, and what makes these sessions hard to fit."""
        sessions, days = len(timeline.driver), len(timeline.days)
        estimated = timeline.drivers_with_estimated_power
        self.understood.append(
            f"Charger power: given for {timeline.drivers - estimated} drivers, and estimated from "
            f"their fastest sessions for {estimated}."
        )
        usual_kw = float(np.median(timeline.charger_kw))
        if 2 * estimated > timeline.drivers and usual_kw < _SLOW_CHARGER_KW:
            self.warnings.append(
                f"The sessions show only that chargers give at least {usual_kw:.1f} kW or so, as "
                "the cars stay long. If they are faster, give --chargers."
            )
        beyond_kwh = np.maximum(timeline.energy_kwh - timeline.charger_kw * timeline.stay_hours, 0)
        if (share := beyond_kwh.sum() / timeline.energy_kwh.sum()) > _MOST_ENERGY_BEYOND_POWER:
            self.warnings.append(
                f"{share:.0%} of the energy could not have flowed at the chargers' power within "
                "the stays; check --energy-unit, --duration-unit and --power-unit."
            )
        if sessions < _FEW_SESSIONS or days < WEEK_DAYS:
            self.warnings.append(
                f"The fit is rough (sessions: {sessions}; days: {days}). Hours and weekdays that "
                "were barely seen borrow from the others."
            )
        if days > 2 * WEEK_DAYS and np.median(np.bincount(timeline.driver)) == 1:
            self.warnings.append(
                f"Most drivers come only once in {days} days, so the street will be nearly empty. "
                "If the file names stations too, give that column as --driver-column."
            )

    def review_fit(self, demand: Demand) -> None:
        """Say how near the simulated demand is to the real one."""
        agreement = self.figures["fit"] = demand.agreement()
        shape, energy_error = agreement["shape_correlation"], agreement["energy_error"] or 0.0
        self.understood += [
            f"Simulated against real mean day: energy {energy_error:+.1%}, RMS gap "
            f"{agreement['rms_error']:.1%} of the mean"
            + ("." if shape is None else f", correlation {shape:.3f}."),
            "What drivers will pay is assumed: sessions at one price cannot show it.",
        ]
        if abs(energy_error) > _POOR_ENERGY_ERROR:
            self.warnings.append(
                f"The scenario's energy is {energy_error:+.0%} off the file's; look at the picture."
            )

    def review_holdout(self, figures: dict[str, float]) -> None:
        """Say how fits to half of the drivers did on the other half."""
        self.figures["holdout"] = figures
        self.understood.append(
            "Fitted to half of the drivers, against the other half ({splits} splits): correlation "
            "{shape_correlation:.3f} (lowest {lowest_shape_correlation:.3f}); energy "
            "{energy_error:+.1%} on average, and {absolute_energy_error:.1%} ignoring the sign. "
            "The real halves differ by {real_energy_error:+.1%} and "
            "{real_absolute_energy_error:.1%}.".format(**figures)
        )
