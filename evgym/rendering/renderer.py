"""Showing an episode as it runs: the modes, and the history that they show."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evgym.scenario import Scenario

if TYPE_CHECKING:
    from evgym.rendering.picture import Picture

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_SHOWN = ("dimmed", "charging", "prices", "cost", "voltage_v", "collapsed")
_BAR_WIDTH = 40
_MOST_MARKS = 400


class Renderer:
    """Keeps the last day of an episode, and renders it in one mode."""

    _history: NDArray[np.float64]  # by slot: mean price, base load, load, and a feeder's extremes
    _last: dict[str, Any]  # of the last info

    def __init__(self, scenario: Scenario, mode: str, frames_per_second: float) -> None:
        self._scenario, self._mode, self._pause = scenario, mode, 1 / frames_per_second
        self._picture: Picture | None = None
        self._forget()

    def begin(self) -> None:
        """Start a new episode."""
        self._forget()
        if self._mode == "human":
            self.render()

    def record(self, info: dict[str, Any]) -> None:
        """Take in a step's `info`."""
        self._slots += 1
        self._last = {key: np.copy(info[key]) for key in _SHOWN if key in info}
        column = [info["prices"].mean(), info["base_load_kw"], info["load_kw"]]
        if self._scenario.feeder:
            column += [info["voltage_v"].min(), 100 * info["loading"].max(initial=0)]
        self._history = np.roll(self._history, -1, axis=1)
        self._history[:, -1] = column
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        """Text for "ansi", an image for "rgb_array"; "human" updates the window."""
        if self._mode == "ansi":
            return self._text()
        if self._picture is None:
            from evgym.rendering import feeder_picture, picture

            kind = feeder_picture.FeederPicture if self._scenario.feeder else picture.Picture
            self._picture = kind(self._scenario, in_window=self._mode == "human")
        self._picture.update(self._headline(), self._last, self._history)
        return self._picture.show(self._pause) if self._mode == "human" else self._picture.pixels()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._picture is not None:
            self._picture.close()
            self._picture = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None}

    def _forget(self) -> None:
        self._slots = 0
        self._last = {"charging": np.zeros(self._scenario.households, np.bool_)}
        self._history = np.full(
            (5 if self._scenario.feeder else 3, self._scenario.slots_per_day), np.nan
        )

    def _headline(self) -> str:
        scenario = self._scenario
        if not self._slots:
            return "Mon 00:00   no price yet"
        day, minute = divmod((self._slots - 1) * scenario.slot_minutes, 1440)
        price, _, load_kw, *extremes = self._history[:, -1]
        if not extremes:
            limits = f"of {scenario.grid.limit_kw:g} kW"
        elif self._last["collapsed"]:
            limits = "kW   the voltage has collapsed"
        else:
            limits = "kW   lowest voltage {:.1f} V   loading {:.0f}%".format(*extremes)
        charging = self._last["charging"].sum()
        alike = scenario.pricing == "uniform" and not scenario.booking_hours
        return (
            f"{_DAYS[day % 7]} {minute // 60:02}:{minute % 60:02}   "
            f"{'' if alike else 'mean '}price {price:.2f} "
            f"{scenario.currency}/kWh   {charging} of {scenario.households} charging   "
            f"load {load_kw:.1f} {limits}{'   dimmed' * int(self._last.get('dimmed', 0))}"
        )

    def _text(self) -> str:
        charging, now = self._last["charging"], np.nan_to_num(self._history[:, -1])
        share = now[4] / 100 if self._scenario.feeder else now[2] / self._scenario.grid.limit_kw
        filled = int(np.clip(round(share * _BAR_WIDTH), 0, 2 * _BAR_WIDTH))
        bar = ("=" * min(filled, _BAR_WIDTH)).ljust(_BAR_WIDTH) + "|" + "!" * (filled - _BAR_WIDTH)
        marks = "".join(np.where(charging[:_MOST_MARKS], "#", "."))
        marks += " and more" * (len(charging) > _MOST_MARKS)
        bar += " overload" * int(self._last.get("cost", 0))
        return f"{self._headline()}\ncars [{marks}]\nload [{bar}\n"
