"""Overrides for everything that the readers would otherwise work out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from evgym.errors import InputError

FILES = ("sessions", "base-load", "prices", "chargers", "log", "edges")

PerFile = str | int | Sequence[str] | None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Overrides for the readers. The field `date_order` is the flag `--date-order`, and so on.

    The first eight describe a file's layout. A bare value holds for every file; `FILE=VALUE`
    holds for one of sessions, base-load, prices, chargers, log and edges. Give several as a
    list (repeat the flag): `date_order=["dmy", "prices=mdy"]`.

    A column is given by its name, by words that only its name has, or by its number from 1; a
    date and a time in two columns as `"Date+Time"`.

    Attributes:
        sheet: The workbook's sheet, by name or number.
        header_row: The line that holds the column names, from 1; 0 if there is none.
        encoding: The text encoding, such as cp1252.
        separator: The character between cells, or `tab`.
        decimal: The decimal mark, `.` or `,`.
        date_order: `dmy`, `mdy` or `ymd`.
        swapped_dates: `yes` or `no`: whether a spreadsheet swapped day and month where it could.
        file_timezone: The zone of times that are written without an offset, such as UTC.
        timezone: The street's zone, such as Europe/Oslo. All times are put on its clock.
        skip_checks: Only warn of a result that looks untrue, and do not refuse it.
        driver_column: Sessions: who charged, or at which station.
        start_column: Sessions: the plug-in time.
        end_column: Sessions: the plug-out time.
        duration_column: Sessions: the time plugged in, in place of an end; or `"Charging+Idle"`.
        duration_unit: `s`, `min`, `h`, `d`, `ms`, `h:mm` or `mm:ss`.
        energy_column: Sessions: the energy; or `"Day+Night"`, or readings as `"Stop-Start"`.
        energy_unit: `Wh`, `kWh` or `MWh`.
        power_column: Sessions: the charger's power.
        power_unit: `W` or `kW`, in the sessions and in the charger file.
        stay_hours: Sessions: the stay of those that have no plug-out time.
        max_stay_hours: Longer sessions are dropped.
        base_load_column: Base load: the values; several columns as `"A+B"`.
        base_load_time_column: Base load: the time.
        base_load_home_column: Base load: which home a row is for.
        base_load_rows: Base load: take only the rows that have this value in some column.
        base_load_unit: `W`, `kW` or `MW`; or `Wh`, `kWh` or `MWh` per step.
        base_load_cumulative: Whether the values are running meter readings.
        base_load_homes: How many homes one series covers.
        price_column: Prices and log: the price.
        price_time_column: Prices: the time.
        price_area: Prices: the area to take where a column lists several.
        price_unit: `kWh`, `MWh` or `ct/kWh` (hundredths of the currency).
        time_marks: Base load and prices: whether a time is its step's `start` or `end`.
        charger_column: Chargers: the power.
        charger_driver_column: Chargers: the driver.
        time_column: Log: the time.
        household_column: Log: the household.
        charging_column: Log: whether it charged.
    """

    sheet: PerFile = None
    header_row: PerFile = None
    encoding: PerFile = None
    separator: PerFile = None
    decimal: PerFile = None
    date_order: PerFile = None
    swapped_dates: PerFile = None
    file_timezone: PerFile = None
    timezone: str | None = None
    skip_checks: bool = False

    driver_column: str | None = None
    start_column: str | None = None
    end_column: str | None = None
    duration_column: str | None = None
    duration_unit: str | None = None
    energy_column: str | None = None
    energy_unit: str | None = None
    power_column: str | None = None
    power_unit: str | None = None
    stay_hours: float | None = None
    max_stay_hours: float = 168.0

    base_load_column: str | None = None
    base_load_time_column: str | None = None
    base_load_home_column: str | None = None
    base_load_rows: str | None = None
    base_load_unit: str | None = None
    base_load_cumulative: bool | None = None
    base_load_homes: int | None = None

    price_column: str | None = None
    price_time_column: str | None = None
    price_area: str | None = None
    price_unit: str | None = None
    time_marks: PerFile = None

    charger_column: str | None = None
    charger_driver_column: str | None = None

    time_column: str | None = None
    household_column: str | None = None
    charging_column: str | None = None

    def __post_init__(self) -> None:
        if not self.max_stay_hours > 0:
            raise InputError(f"--max-stay-hours must be above 0, not {self.max_stay_hours}.")
        if self.stay_hours is not None and not 0 < self.stay_hours <= self.max_stay_hours:
            raise InputError(
                f"--stay-hours must be above 0 and at most --max-stay-hours, not {self.stay_hours}."
            )
        if self.base_load_homes is not None and self.base_load_homes < 1:
            raise InputError(f"--base-load-homes must be at least 1, not {self.base_load_homes}.")


PER_FILE = frozenset(field.name for field in fields(ReadOptions) if field.type == PerFile)
