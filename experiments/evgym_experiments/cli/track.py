"""`evgym track`: who responds to price, and the next prices, from a utility's own records."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evgym_experiments.cli import common, file_flags
from evgym_experiments.cli.file_flags import read_options, tell

if TYPE_CHECKING:
    from evgym_experiments.tracking import Tracking

_MOST_ROWS_SHOWN = 30
_Number = float | None


def _option(description: str, metavar: str = "N") -> Any:
    return typer.Option(help=description, metavar=metavar)


@file_flags.for_files("sessions", "prices", "chargers", "log")
def command(
    context: typer.Context,
    log: Annotated[
        Path | None, typer.Argument(help="Rows of time, household, price and charging.")
    ] = None,
    sessions: Annotated[
        Path | None, _option("Charging sessions, in place of a log.", "FILE")
    ] = None,
    prices: Annotated[Path | None, _option("The price that their drivers paid.", "FILE")] = None,
    chargers: Annotated[Path | None, _option("Each household's charger power.", "FILE")] = None,
    edges: Annotated[Path | None, _option("Pairs of neighbours, one a row.", "FILE")] = None,
    out: Annotated[
        Path, _option("The folder for results and state; a later run goes on from it.", "DIR")
    ] = Path("evgym-track"),
    charger_kw: Annotated[_Number, _option("Every other charger's power.")] = None,
    limit_kw: Annotated[_Number, _option("The limit (default: the highest load so far).")] = None,
    base_load_kw: Annotated[_Number, _option("The other load in the next slot.")] = None,
    risk: Annotated[_Number, _option("The accepted chance of overload (default 0.001).")] = None,
    cost_linear: Annotated[_Number, _option("The cost of a kWh, in the log's unit.")] = None,
    cost_quadratic: Annotated[_Number, _option("The cost per hour and kW².")] = None,
    price_ceiling: Annotated[
        _Number, _option("The highest next price (default: the highest so far).")
    ] = None,
    pricing: Annotated[str | None, _option("uniform (default) or household.", "P")] = None,
    as_json: common.JsonOption = False,
    **flags: Any,
) -> None:
    """Find who responds to price in your records, and set next prices."""
    from evgym_experiments.tracking import track
    from evgym_experiments.tracking.pricing import PricingSettings

    terms = {name: context.params[name] for name in PricingSettings.model_fields}
    files = {"sessions": sessions, "prices": prices, "chargers": chargers, "edges": edges}
    tracking = track(log, **files, out=out, options=read_options(flags), progress=True, **terms)
    if as_json:
        tell(tracking.understood, tracking.warnings, to_stderr=True)
        common.print_json(tracking.summary | {"out": str(out)})
    else:
        tell(tracking.understood)
        _print_households(tracking)
        ending = f"The tables and picture are in {out}. Give later records the same --out to go on."
        tell([*_findings(tracking.summary), *_load(tracking.summary), ending], tracking.warnings)


def _print_households(tracking: "Tracking") -> None:
    from rich import box
    from rich.table import Column, Table
    from rich.text import Text

    from evgym_experiments.report.wording import printable

    names = "Elasticity", "95% interval", "Sensitivity", "Next price"
    numbers = (Column(name, justify="right") for name in names)
    first = Column("Household", overflow="fold"), Column("Finding", no_wrap=True)
    table = Table(*first, *numbers, box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    prices = tracking.summary["next"]["prices"]
    for name, row in list(tracking.summary["households"].items())[:_MOST_ROWS_SHOWN]:
        table.add_row(
            Text(printable(name)),
            row["finding"],
            "" if row["elasticity"] is None else f"{row['elasticity']:.2f}",
            _interval(row),
            f"{row['sensitivity']:#.3g}".rstrip(".") + " ?" * (row["finding"] != "responds"),
            f"{prices[name]:.4g}" if name in prices else "",
        )
    if (more := len(tracking.households) - _MOST_ROWS_SHOWN) > 0:
        table.add_row(f"and {more:,} more")
    common.console().print(table)


def _interval(row: dict[str, Any]) -> str:
    low, high = row["elasticity_low"], row["elasticity_high"]
    return "" if low is None else f"{low:.2f} to {high:.2f}"


def _findings(summary: dict[str, Any]) -> list[str]:
    street = summary["street"]
    line = f"The street: {street['finding']}."
    if interval := _interval(street):
        line += f" Its elasticity is {street['elasticity']:.2f} ({interval})."
    if street["needs"]:
        line += f" To tell, it needs {street['needs']}."
    counts = ", ".join(f"{finding} {count:,}" for finding, count in summary["findings"].items())
    needs = Counter(row["needs"] for row in summary["households"].values() if row["needs"])
    common_needs = [(need, count) for need, count in needs.most_common(3) if count > 1]
    lines = [line, f"Households: {counts}."]
    lines += [f"  {count:,} need {need}" for need, count in common_needs]
    if rest := needs.total() - sum(count for _, count in common_needs):
        lines.append(f"  households.csv says what the {'other ' * bool(common_needs)}{rest:,} need")
    return [
        *lines,
        "At an elasticity of -1, a 10% higher price cuts an hour's charging by 10%. Sensitivity is "
        "the model's, in log-odds per unit of price; ? marks one that no response bears out.",
    ]


def _load(summary: dict[str, Any]) -> list[str]:
    load, coming = summary["load"], summary["next"]
    skill = load["skill"]
    gain = "" if skill is None else f": {abs(skill):.0%} {'better' if skill > 0 else 'worse'}"
    return [
        f"Load: {load['predicted_kw']:.2f} kW predicted and {load['actual_kw']:.2f} kW actual on "
        f"average. A slot's RMS error is {load['rms_error_kw']:.2f} kW, against "
        f"{load['hour_mean_error_kw']:.2f} kW for its hour's plain mean{gain}.",
        f"The next prices are for {coming['time']}, and bring {coming['expected_kw']:.2f} kW on "
        "average.",
    ]
