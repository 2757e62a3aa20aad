"""From the experiments to a folder of figures and a table of claims."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

import evgym
from evgym.calibration import Calibration
from evgym.core.files import write_atomically
from evgym.core.rates import YES_OR_NO
from evgym.seeds import EVALUATION_LIMIT
from evgym_experiments.paper import semi_real_figures as semi_real
from evgym_experiments.paper import simulated_figures as simulated
from evgym_experiments.paper.claims import Claim, judge
from evgym_experiments.paper.experiments import Results, run_experiments
from evgym_experiments.play.workers import Workers
from evgym_experiments.report import markdown
from evgym_experiments.report.style import figure_style, to_png

_MOST_RUNS = 1000
_PAGE = "claims.md"
_TITLE = "# The paper, run again"


def reproduce(
    out: str | os.PathLike[str],
    *,
    runs: int = 28,
    seed: int = 1000,
    fit: Calibration | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> list[Claim]:
    """Run the paper's experiments with the penalties off, and write its figures and `claims.md`.

    Args:
        out: The folder to write to.
        runs: Episodes for each experiment. The paper averages over 28.
        seed: The first episode's seed.
        fit: A `threshold` calibration to use in place of the built-in one.
        jobs: Processes; by default one a core. Results do not depend on it.
        progress: Show a progress bar on standard error.

    Returns:
        The claims, each with its measured figure and verdict.
    """
    if not 2 <= runs <= _MOST_RUNS:
        raise evgym.InputError(f"--runs must be from 2 to {_MOST_RUNS}, not {runs}.")
    if not 0 <= seed <= EVALUATION_LIMIT - runs:
        raise evgym.InputError(f"--seed must be from 0 to {EVALUATION_LIMIT - runs}, not {seed}.")
    threshold = fit.scenario if fit else evgym.load_scenario("threshold")
    if threshold.behaviour.model != "threshold":
        raise evgym.InputError('fit: the paper needs a calibration with model="threshold".')
    if threshold.behaviour.charging_rates() != YES_OR_NO:
        raise evgym.InputError("fit: the paper's households answer yes or no; leave out rates.")
    folder = Path(out)
    figures, workers = _figures(fit), Workers(jobs)
    _claim_folder(folder, [f"{name}.png" for name in figures])
    results = run_experiments(threshold, range(seed, seed + runs), workers, progress=progress)
    claims = judge(results)
    with figure_style():
        for name, draw in figures.items():
            write_atomically(folder / f"{name}.png", to_png(draw(results), dpi=110))
    page = [
        _TITLE,
        f"evgym {evgym.__version__}; {runs} runs from seed {seed}; brackets are 95% intervals.",
        _claims_table(claims),
        *(f"![{name}]({name}.png)" for name in figures),
    ]
    write_atomically(folder / _PAGE, "\n\n".join(page) + "\n")
    return claims


def _claim_folder(folder: Path, pictures: list[str]) -> None:
    """Find a bad folder before the long run, and retire an earlier run's verdicts."""
    page = folder / _PAGE
    try:
        taken = [name for name in (_PAGE, *pictures) if (folder / name).exists()]
        ours = page.is_file() and page.read_bytes().startswith(_TITLE.encode())
    except OSError as error:
        raise evgym.InputError(f"Cannot read {folder}: {error.strerror or error}.") from error
    if taken and not ours:
        raise evgym.InputError(
            f"{folder} has a {taken[0]} that evgym paper did not write. Give another --out."
        )
    write_atomically(page, f"{_TITLE}\n\nThis run has not finished.\n")


def _claims_table(claims: list[Claim]) -> str:
    """The claims as a Markdown table."""
    rows = [(claim.statement, claim.measured, claim.rule, claim.verdict) for claim in claims]
    return markdown.table(("Claim", "Measured", "Rule", "Verdict"), rows, figures=False)


def _figures(fit: Calibration | None) -> dict[str, Callable[[Results], Figure]]:
    real_kw = fit.demand.envelope_kw if fit else None
    return {
        "fig01-graph": simulated.graph,
        "fig02-parameters": simulated.weights,
        "fig03-parameter-error": simulated.weight_errors,
        "fig04-joint-probability": simulated.joint_probability,
        "fig05-predicted-load": simulated.predicted_load,
        "fig06-envelope": partial(semi_real.envelope, real_kw=real_kw),
        "fig07-graph": semi_real.graph,
        "fig08-fit": semi_real.fitted_demand,
        "fig09-predicted-demand": semi_real.predicted_demand,
        "fig10-pricing": semi_real.threshold_pricing,
        "fig11-prices": semi_real.prices,
        "fig12-deadlines": semi_real.deadline_pricing,
        "regret": simulated.regret,
    }
