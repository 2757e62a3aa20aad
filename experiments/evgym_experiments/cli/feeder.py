"""`evgym feeder`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evgym_experiments.cli.common import (
    JsonOption,
    ScenarioOption,
    SetOption,
    parse_settings,
    print_json,
    printable,
    say,
)

if TYPE_CHECKING:
    from evgym import Scenario
    from evgym.feeder import Feeder

_TRIED_DAYS = 56


def command(
    net: Annotated[Path, typer.Argument(metavar="NET.json", help="From pandapower.to_json.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The TOML to write.")],
    scenario: ScenarioOption = "feeder",
    assignments: SetOption = None,
    phases: Annotated[
        str | None, typer.Option(metavar="abc...", help="A letter for each load, in its order.")
    ] = None,
    ratings: Annotated[bool, typer.Option(help="Whether the lines' ratings are limits.")] = True,
    network_only: Annotated[
        bool, typer.Option("--network-only", help="Write the network's table, and no scenario.")
    ] = False,
    as_json: JsonOption = False,
    transformer: Annotated[
        str | None,
        typer.Option(metavar="INDEX|NAME", help="Whose homes to take, where there are several."),
    ] = None,
) -> None:
    """Put a scenario on your own pandapower network."""
    from evgym import InputError, load_scenario
    from evgym.core.files import write_atomically
    from evgym.feeder import Feeder, import_network
    from evgym.scenario.file import dumps

    network = import_network(net, phases=phases, ratings=ratings, transformer=transformer)
    if out.exists() and out.samefile(net):
        raise InputError(f"--out: {out} is the network's own file; name another.")
    source = load_scenario(scenario)
    labels = {
        "name": out.stem,
        "description": f"The households of {source.name} on the network {network.name}.",
        "credit": source.credit.partition(" Network: ")[0],
    }
    placed = source.override(labels | {"feeder": network} | parse_settings(assignments))
    if placed.feeder is None:
        raise InputError("--set feeder: the network is the command's first argument.")
    table = {"network": network.model_dump(exclude_none=True)}
    write_atomically(out, dumps(table) if network_only else placed.to_toml())
    feeder = Feeder(placed.feeder)
    by_phase = [int((feeder.phase == phase).sum()) for phase in range(3)]
    warnings = [] if network_only else _base_load_warnings(placed, feeder)
    for warning in warnings:
        say(f"Warning: {warning}")
    if as_json:
        print_json(
            {
                "file": str(out),
                "homes": feeder.homes,
                "homes_by_phase": by_phase,
                "cables": len(network.cables.name),
                "source_v": feeder.source_v,
                "min_voltage_v": feeder.min_voltage_v,
                "max_voltage_v": feeder.max_voltage_v,
                "rated": feeder.rated,
                "assumptions": network.assumptions,
                "warnings": warnings,
            }
        )
        return
    lines = [
        f"{feeder.homes} homes ({', '.join(map(str, by_phase))} to a phase) on "
        f"{len(network.cables.name)} cables, at {feeder.source_v:.1f} V with no load.",
        f"Limits: {feeder.min_voltage_v:.1f} to {feeder.max_voltage_v:.1f} V at each home, and "
        f"{len(feeder.rated)} rating{'s' * (len(feeder.rated) != 1)}.",
        *(f"Assumed: {sentence}" for sentence in network.assumptions),
        f"Wrote {out}." + f" Next: evgym compare --scenario {out}" * (not network_only),
    ]
    print(printable("\n".join(lines)))


def _base_load_warnings(scenario: "Scenario", feeder: "Feeder") -> list[str]:
    """Say if limits break with no car charging, which no price can mend."""
    import numpy as np

    from evgym import hidden

    seeds = range(math.ceil(_TRIED_DAYS / scenario.days))
    episodes = [hidden.sessions(scenario, seed) for seed in seeds]
    kw = np.concatenate([np.asarray(episode.home_base_load_kw) for episode in episodes])
    flow = feeder.solve(kw, feeder.kvar_per_kw * kw.clip(0))
    if not (share := np.mean(flow.excess_kw > 0)):
        return []
    volts, loading = flow.voltage_v[~flow.collapsed], flow.loading.max(axis=(0, 2), initial=0)
    causes = ["the voltage collapses"] * bool(flow.collapsed.any())
    if (lowest := volts.min(initial=np.inf)) < feeder.min_voltage_v:
        causes.append(f"a home falls to {lowest:.1f} V")
    if (highest := volts.max(initial=0)) > feeder.max_voltage_v:
        causes.append(f"a home rises to {highest:.1f} V")
    if loading.max(initial=0) > 1:
        causes.append(f"{feeder.rated[loading.argmax()]} carries {loading.max():.0%} of its rating")
    return [
        f"base load alone breaks a limit in {100 * share:.3g}% of slots, and ε is "
        f"{100 * scenario.grid.risk:g}%: {'; '.join(causes)}. No price can mend that. Check "
        "source_pu, base_load_kw and the limits, which --set changes."
    ]
