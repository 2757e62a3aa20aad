"""Figs. 1 to 5 and the regret: the world that is itself a CRF (Section V-A)."""

import numpy as np
from matplotlib.figure import Figure

from evgym_experiments.paper.drawing import (
    COLOURS,
    add_legend,
    draw_graph,
    draw_predictions,
    panels,
)
from evgym_experiments.paper.experiments import Results
from evgym_experiments.paper.learning import Floats, Learning
from evgym_experiments.paper.regret import HORIZONS
from evgym_experiments.report.style import INK, LIMIT, MUTED

_TARIFF_COLOURS = {"random": COLOURS["random"], "constant": COLOURS["flat"], "ToU": COLOURS["tou"]}
_SMOOTHING_SLOTS = 15


def graph(results: Results) -> Figure:
    """Fig. 1."""
    return draw_graph("Fig. 1. The graph of the simulated test", results.scenarios["crf"])


def weights(results: Results) -> Figure:
    """Fig. 2, for the first run."""
    firsts = {tariff: runs[0] for tariff, runs in results.simulated.items()}
    truth = firsts["random"].record.true_weights
    images = {"True": truth} | {f"Under {t} prices": run.weights for t, run in firsts.items()}
    figure, rows = panels("Fig. 2. True and estimated parameters", len(images), height=6.5)
    scenario = results.scenarios["crf"]
    extent = (0, scenario.days, truth.shape[1] + 0.5, 0.5)
    for axes, (title, image) in zip(rows, images.items(), strict=True):
        shown = axes.imshow(
            image.T,
            "RdBu_r",
            aspect="auto",
            interpolation="nearest",
            vmin=-4,
            vmax=4,
            extent=extent,
        )
        axes.set(title=title, ylabel="Parameter", yticks=[1, scenario.households, truth.shape[1]])
        axes.grid(visible=False)
    rows[-1].set_xlabel("Day")
    label = f"Weight (1 to {scenario.households}: prices; the rest: edges)"
    figure.colorbar(shown, ax=rows, shrink=0.6, extend="both", label=label)
    return figure


def weight_errors(results: Results) -> Figure:
    """Fig. 3, for the first run."""
    figure, (axes,) = panels("Fig. 3. Mean squared error of the parameters")
    for tariff, (run, *_) in results.simulated.items():
        error = np.mean((run.weights - run.record.true_weights) ** 2, axis=1)
        axes.plot(
            _days(run), error, color=_TARIFF_COLOURS[tariff], label=f"{tariff} prices", lw=1.2
        )
    jumps = _days(run)[1:][np.diff(run.record.true_weights, axis=0).any(axis=1)]
    axes.vlines(jumps, 0, 1, INK, ":", label="jump", transform=axes.get_xaxis_transform(), lw=1)
    axes.set(xlabel="Day", ylabel="Squared error", ylim=(0, None), xlim=(0, None))
    return add_legend(figure, axes)


def joint_probability(results: Results) -> Figure:
    """Fig. 4, for the first run under random prices."""
    run = results.simulated["random"][0]
    figure, (axes,) = panels("Fig. 4. Joint probability of the decisions that were made")
    for label, rows, colour in (
        ("True model", run.record.true_weights, INK),
        ("Estimated model", run.weights, COLOURS["crf"]),
    ):
        chances = np.exp(_smoothed(run.record.log_likelihoods(rows)))
        axes.semilogy(_smoothed(_days(run)), chances, color=colour, label=label, linewidth=1.2)
    axes.set(xlabel="Day", ylabel="3-hour geometric mean", xlim=(0, None))
    return add_legend(figure, axes)


def predicted_load(results: Results) -> Figure:
    """Fig. 5, for the first run under random prices."""
    run = results.simulated["random"][0]
    figure, (axes,) = panels("Fig. 5. Predicted charging load under random prices")
    loads_kw = map(_smoothed, (run.record.load_kw, run.crf_kw, run.logistic_kw))
    draw_predictions(axes, _smoothed(_days(run)), loads_kw)
    axes.set(xlabel="Day", ylabel="kW (3-hour mean)", ylim=(0, None), xlim=(0, None))
    return add_legend(figure, axes)


def regret(results: Results) -> Figure:
    """Mean regret at each horizon, under the bound of eq. 12."""
    figure, (axes,) = panels("Regret against the bound of Proposition 1")
    axes.loglog(HORIZONS, results.regret[0].bound, "--", color=LIMIT, label="Bound (eq. 12)")
    for label, values, colour in (
        ("Step 0.72", [run.fixed_step for run in results.regret], COLOURS["crf"]),
        ("The proof's step", [run.proof_step for run in results.regret], MUTED),
    ):
        axes.loglog(HORIZONS, np.mean(values, axis=0), "o-", color=colour, label=label, ms=4)
    axes.set_xticks(HORIZONS, [str(slots) for slots in HORIZONS])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="Horizon T (slots)", ylabel="Regret (nats)")
    return add_legend(figure, axes)


def _days(run: Learning) -> Floats:
    return np.arange(len(run.weights)) / run.record.facts.slots_per_day


def _smoothed(values: Floats) -> Floats:
    return np.convolve(values, np.full(_SMOOTHING_SLOTS, 1 / _SMOOTHING_SLOTS), mode="valid")
