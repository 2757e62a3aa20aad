"""`evgym compare`."""

import re
from typing import Annotated, Any

import typer

from evgym_experiments.cli import common, run_options
from evgym_experiments.cli.stopping import prints_to_stderr, stoppable

_COMMA_OUTSIDE_LISTS = re.compile(r",(?![^\[]*\])")


def command(
    scenario: common.ScenarioOption = "threshold",
    agents: run_options.AgentsOption = None,
    episodes: run_options.DefaultEpisodesOption = None,
    seed: run_options.SeedOption = 0,
    households: common.HouseholdsOption = None,
    days: common.DaysOption = None,
    pricing: common.PricingOption = None,
    assignments: common.SetOption = None,
    behaviour: common.BehaviourOption = None,
    warm_up: run_options.WarmUpOption = 0,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Repeat the comparison at each value of a setting."),
    ] = None,
    rank: Annotated[
        str,
        typer.Option(
            metavar="safe|return", help="Lead with the agents that keep ε, or go by return alone."
        ),
    ] = "safe",
    risk_tolerance: run_options.RiskToleranceOption = 0.25,
    vecnormalize: run_options.VecNormalizeOption = None,
    jobs: run_options.JobsOption = None,
    time_limit: run_options.TimeLimitOption = 600,
    scheduler: run_options.SchedulerOption = None,
    out: run_options.OutOption = None,
    traces: Annotated[
        bool, typer.Option("--traces", help="Also write every slot of every episode.")
    ] = False,
    log: Annotated[
        bool, typer.Option("--log", help="Also write each agent's first episode for `evgym track`.")
    ] = False,
    as_json: common.JsonOption = False,
) -> None:
    """Compare agents on the same seeds, and write a report."""
    from evgym_experiments.comparison import sweeps
    from evgym_experiments.comparison.run import Run
    from evgym_experiments.play import store
    from evgym_experiments.play.plan import make_plan
    from evgym_experiments.play.schedule import Output
    from evgym_experiments.play.workers import Workers
    from evgym_experiments.report import table
    from evgym_experiments.report.progress import ProgressDisplay
    from evgym_experiments.results.files import REPORT_FILE

    overrides = common.scenario_overrides(households, days, pricing, assignments, behaviour)
    with prints_to_stderr():  # the user's own behaviour is run here
        plan = make_plan(
            scenario,
            overrides,
            run_options.with_statistics(agents, vecnormalize) if vecnormalize else agents,
            episodes=episodes,
            seed=seed,
            warm_up=warm_up,
            time_limit=time_limit,
            rank=rank,
            risk_tolerance=risk_tolerance,
        )
        swept = (
            sweeps.plan_sweep(plan, scenario, overrides, *_parse_sweep(sweep)) if sweep else None
        )
        settings = (swept or plan).settings()
    folder = out or store.default_folder(plan.scenario.name, settings)
    output = Output(folder, traces, log)
    go_on = f"Finished episodes are kept in {folder}; the same command goes on from there."
    with stoppable(go_on), Workers(jobs, scheduler) as pool, ProgressDisplay(visible=True) as bars:
        if swept is None:
            comparison = Run(plan, output, pool, bars).finish()
            summary, view = comparison.to_dict(), table.comparison_view(comparison)
            finished = bool(comparison.agents)
        else:
            result = sweeps.run_sweep(swept, output, pool, bars)
            summary, view = result.to_dict(), table.sweep_view(result)
            finished = bool(result.labels)
    if as_json:
        common.print_json(summary)
    else:
        common.console().print(view)
    common.say(f"Report: {folder / REPORT_FILE}")
    raise typer.Exit(0 if finished else 1)


def _parse_sweep(flags: list[str]) -> tuple[str, list[Any]]:
    from evgym import InputError

    key, equals, values = flags[0].partition("=")
    if len(flags) > 1 or not equals:
        raise InputError("--sweep takes one setting and its values, such as limit_kw=24,28,32.")
    texts = _COMMA_OUTSIDE_LISTS.split(values)
    return key.strip(), [common.parse_value(text) for text in texts if text.strip()]
