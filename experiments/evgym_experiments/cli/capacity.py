"""`evgym capacity`."""

from typing import Annotated

import typer

from evgym_experiments.cli import common, run_options
from evgym_experiments.cli.stopping import prints_to_stderr, stoppable


def command(
    scenario: common.ScenarioOption = "town",
    find: Annotated[
        str,
        typer.Option(
            metavar="limit_kw|households",
            help="The smallest transformer; or the most EVs on the given one and its base load.",
        ),
    ] = "limit_kw",
    between: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="The range of values to search.")
    ] = None,
    agents: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="As in compare. Default: flat, tou, day-ahead, booking, ppo-safe, if they fit.",
        ),
    ] = None,
    episodes: run_options.DefaultEpisodesOption = None,
    seed: run_options.SeedOption = 0,
    households: common.HouseholdsOption = None,
    days: common.DaysOption = None,
    pricing: common.PricingOption = None,
    assignments: common.SetOption = None,
    behaviour: common.BehaviourOption = None,
    warm_up: run_options.WarmUpOption = 0,
    risk_tolerance: run_options.RiskToleranceOption = 0.25,
    vecnormalize: run_options.VecNormalizeOption = None,
    jobs: run_options.JobsOption = None,
    time_limit: run_options.TimeLimitOption = 600,
    scheduler: run_options.SchedulerOption = None,
    out: run_options.OutOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Find the transformer that each agent needs, or the EVs that it can carry."""
    from evgym_experiments.play import store
    from evgym_experiments.play.workers import Workers
    from evgym_experiments.report import table
    from evgym_experiments.report.progress import ProgressDisplay
    from evgym_experiments.results.files import PICTURE_FILE
    from evgym_experiments.sizing.run import Search

    with prints_to_stderr():  # the user's own behaviour is run here
        search = Search(
            scenario,
            common.scenario_overrides(households, days, pricing, assignments, behaviour),
            run_options.with_statistics(agents, vecnormalize) if vecnormalize else agents,
            find,
            None if between is None else between.split(","),
            episodes=episodes,
            seed=seed,
            warm_up=warm_up,
            time_limit=time_limit,
            risk_tolerance=risk_tolerance,
        )
        folder = out or store.default_folder(search.plan.scenario.name, search.settings)
    go_on = f"Finished episodes are kept in {folder}; the same command goes on from there."
    with stoppable(go_on), Workers(jobs, scheduler) as pool, ProgressDisplay(visible=True) as bars:
        result = search.finish(folder, pool, bars)
    if as_json:
        common.print_json(result.to_dict())
    else:
        common.console().print(table.summary_view(result.summary()))
    if not result.agents:
        raise typer.Exit(1)
    common.say(f"Picture: {folder / PICTURE_FILE}")
