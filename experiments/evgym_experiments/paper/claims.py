"""The paper's claims, each with a measured figure and a rule that decides it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from evgym_experiments.paper.experiments import FIXED, ONE_PRICE, OWN_PRICES, Results
from evgym_experiments.paper.learning import Floats, Learning
from evgym_experiments.paper.regret import HORIZONS
from evgym_experiments.results.intervals import mean_interval, rate_interval, ratio_interval
from evgym_experiments.results.records import Trace

_SETTLING_HOURS = 12
_START_HOURS = 6
_SUBLINEAR_EXPONENT = 0.9
_ALMOST_ALL = 0.95
_LOWER = "lower, in a paired 95% interval"


@dataclass(frozen=True)
class Claim:
    """One claim of the paper.

    Attributes:
        statement: What the paper says.
        measured: What was found, in words and figures.
        rule: What must be so for the claim to hold.
        holds: Whether it is.
    """

    statement: str
    measured: str
    rule: str
    holds: bool

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        return "holds" if self.holds else "does not hold"


def judge(results: Results) -> list[Claim]:
    """Measure and decide every claim."""
    return [
        *(_tracking(tariff, runs) for tariff, runs in results.simulated.items()),
        _simulated_prediction(results.simulated["random"]),
        _semi_real_prediction(results.semi_real),
        *_regret(results),
        *_real_time_prices(results, "threshold", OWN_PRICES),
        *_real_time_prices(results, "deadline", ONE_PRICE),
        _peak(results),
        _one_price(results),
        *(_risk(results, name, way) for name, way in results.priced if way != FIXED),
        *(_finer_rates(results, count) for count in results.finer),
        *(_feigning(results, pricer, size) for pricer, size in results.feigning),
    ]


def _tracking(tariff: str, runs: list[Learning]) -> Claim:
    tracked, frozen = np.array([_errors_after_jumps(run) for run in runs]).T
    spread = np.concatenate([run.record.true_weights for run in runs]).var(axis=0).mean()
    return Claim(
        f"Parameters are tracked under {tariff} prices",
        f"squared error {tracked.mean():.2f}, against {frozen.mean():.2f} if learning stops at "
        f"each jump; the true weights' variance is {spread:.2f}",
        _LOWER,
        _is_lower(tracked, frozen),
    )


def _errors_after_jumps(run: Learning) -> tuple[float, float]:
    """The weights' mean squared error from 12 hours after each jump, and that of standing still.

    The start counts as a jump only in an episode that has no other, since any learner beats an
    arbitrary first guess.
    """
    truth, slots = run.record.true_weights, np.arange(len(run.weights))
    jumped = np.r_[False, (truth[1:] != truth[:-1]).any(axis=1)]
    last_jump = np.maximum.accumulate(slots * jumped)
    settled = (slots - last_jump) * run.record.facts.slot_hours >= _SETTLING_HOURS
    if (settled & (last_jump > 0)).any():
        settled &= last_jump > 0
    tracked, frozen = (run.weights - truth)[settled], (run.weights[last_jump] - truth)[settled]
    return float(np.mean(tracked**2)), float(np.mean(frozen**2))


def _simulated_prediction(runs: list[Learning]) -> Claim:
    crf, logistic = _rms(_prediction_errors_kw(runs))
    return Claim(
        "The CRF predicts load better than logistic regression, on `crf`",
        f"RMS error {crf.mean():.2f} kW against {logistic.mean():.2f} kW, slot by slot",
        _LOWER,
        _is_lower(crf, logistic),
    )


def _semi_real_prediction(runs: list[Learning]) -> Claim:
    """Fig. 9 compares curves that are averaged over the runs, so this does too."""
    errors_kw = _prediction_errors_kw(runs)

    def advantage_kw(chosen: np.ndarray) -> float:
        crf, logistic = _rms(errors_kw[:, chosen].mean(axis=1))
        return float(logistic - crf)

    resampled = stats.bootstrap(
        (np.arange(len(runs)),), advantage_kw, n_resamples=1999, method="percentile", rng=0
    )
    crf, logistic = _rms(errors_kw.mean(axis=1))
    later = _rms(errors_kw.mean(axis=1)[:, _start_slots(runs[0].record.facts.slot_hours) :])
    return Claim(
        "The CRF predicts load better than logistic regression, on `threshold`",
        f"RMS error {crf:.2f} kW against {logistic:.2f} kW, of the mean day; "
        f"{later[0]:.2f} against {later[1]:.2f} after the first {_START_HOURS} hours",
        _LOWER,
        bool(resampled.confidence_interval.low > 0),
    )


def _regret(results: Results) -> Iterator[Claim]:
    bound = results.regret[0].bound
    late = slice(len(HORIZONS) // 2, None)
    for step, regrets in (
        ("the proof's step", np.array([run.proof_step for run in results.regret])),
        ("the experiments' step of 0.72", np.array([run.fixed_step for run in results.regret])),
    ):
        exponent = np.polyfit(np.log(HORIZONS[late]), np.log(regrets.mean(axis=0)[late]), 1)[0]
        share = (regrets / bound).max()
        yield Claim(
            f"Regret is sublinear, with {step}",
            f"grows as T^{exponent:.2f}; at most {share:.0%} of the bound up to T = {HORIZONS[-1]}",
            f"exponent under {_SUBLINEAR_EXPONENT}, and under the bound",
            bool(exponent < _SUBLINEAR_EXPONENT and share <= 1),
        )


def _real_time_prices(results: Results, name: str, way: str) -> Iterator[Claim]:
    scenario = results.scenarios[name]
    pair = results.priced[name, way], results.priced[name, FIXED]
    profit, fixed_profit = (_totals(runs, "profit") / scenario.days for runs in pair)
    load_kw, fixed_kw = (mean_days(runs, "load_kw", scenario.slots_per_day) for runs in pair)
    yield Claim(
        f"Real-time prices earn more than the fixed price, on `{name}`",
        f"profit {profit.mean():.1f} a day against {fixed_profit.mean():.1f}, selling "
        f"{load_kw.sum() / fixed_kw.sum():.0%} of the energy",
        "higher, in a paired 95% interval",
        _is_lower(fixed_profit, profit),
    )
    swing_kw, fixed_swing_kw = load_kw.std(axis=1), fixed_kw.std(axis=1)
    peak, fixed_peak = (days.mean(axis=0).max() / days.mean() for days in (load_kw, fixed_kw))
    yield Claim(
        f"Real-time prices flatten the load, on `{name}`",
        f"standard deviation through the day {swing_kw.mean():.2f} kW against "
        f"{fixed_swing_kw.mean():.2f} kW; peak over mean {peak:.1f} against {fixed_peak:.1f}",
        f"standard deviation {_LOWER}",
        _is_lower(swing_kw, fixed_swing_kw),
    )


def _peak(results: Results) -> Claim:
    pair = (results.priced["deadline", way] for way in (ONE_PRICE, FIXED))
    load_kw, fixed_kw = (np.array([run.slots["load_kw"] for run in runs]) for runs in pair)
    hours = np.median(load_kw.argmax(axis=1) + 1) * results.scenarios["deadline"].slot_hours
    return Claim(
        "Real-time prices avoid the fixed price's peak, on `deadline`",
        f"peak {load_kw.max(axis=1).mean():.1f} kW against {fixed_kw.max(axis=1).mean():.1f} kW, "
        f"typically {60 * hours:.0f} minutes into the day",
        _LOWER,
        _is_lower(load_kw.max(axis=1), fixed_kw.max(axis=1)),
    )


def _one_price(results: Results) -> Claim:
    ways = (ONE_PRICE, OWN_PRICES)
    share = ratio_interval(*(_totals(results.priced["threshold", way], "profit") for way in ways))
    return Claim(
        "One price for all loses almost nothing",
        f"{share.mean:.0%} of the profit of a price each ({share.low:.0%} to {share.high:.0%})",
        f"at least {_ALMOST_ALL:.0%}, in a 95% interval",
        bool(share.low >= _ALMOST_ALL),
    )


def _risk(results: Results, name: str, way: str) -> Claim:
    scenario = results.scenarios[name]
    over = np.array([run.slots["overload_kwh"] > 0 for run in results.priced[name, way]])
    rate = rate_interval(over.mean(axis=1), scenario.slots, scenario.slot_hours)
    later = over[:, _start_slots(scenario.slot_hours) :].mean()
    return Claim(
        f"Risk is at most ε, on `{name}` with {way}",
        f"overload in {rate.mean:.2%} of slots ({rate.low:.2%} to {rate.high:.2%}); "
        f"{later:.2%} after the first {_START_HOURS} hours",
        f"at most {scenario.grid.risk:.1%}",
        bool(rate.mean <= scenario.grid.risk),
    )


def _finer_rates(results: Results, count: int) -> Claim:
    """Footnote 1. The method is asked to do for more labels what it does for two."""
    days, two = results.scenarios["threshold"].days, results.priced["threshold", ONE_PRICE]
    sets = results.finer[count], results.finer_fixed[count], two
    profit, fixed_profit, two_profit = (_totals(runs, "profit") / days for runs in sets)
    over, _, two_over = (
        np.array([100 * (run.slots["overload_kwh"] > 0).mean() for run in runs]) for runs in sets
    )
    return Claim(
        f"More rates take only more labels: {count} rates on `threshold`, with one price",
        f"profit {profit.mean():.1f} a day against the fixed price's {fixed_profit.mean():.1f}; "
        f"from two rates, profit changes by {_paired(profit - two_profit)} from "
        f"{two_profit.mean():.1f}, and overloads by {_paired(over - two_over)} points from "
        f"{two_over.mean():.2f}%",
        "more profit than the fixed price, and no more overloads than with two rates, in paired "
        "95% intervals",
        _is_lower(fixed_profit, profit) and not _is_lower(two_over, over),
    )


def _feigning(results: Results, pricer: str, size: int) -> Claim:
    found, scenario = results.feigning[pricer, size], results.scenarios["suburb"]
    honest, feigning = found.honest, found.feigning
    saved, taught = honest.cost - feigning.cost, found.unnoticed.cost - feigning.cost
    more_overloads = 100 * (feigning.overload_rate - honest.overload_rate)
    pays = mean_interval(saved).low > 0 and mean_interval(taught).low > 0
    harmed = _is_lower(feigning.profit, honest.profit) or mean_interval(more_overloads).low > 0
    return Claim(
        f"Strategic consumers are accommodated: {size} of {scenario.households} against `{pricer}`",
        f"refusing prices over {found.most_price:.3g} saves each {_paired(saved)} of "
        f"{honest.cost.mean():.2f} a week, which is {_paired(taught)} more than if the prices did "
        f"not answer; profit changes by {_paired(feigning.profit - honest.profit)} from "
        f"{honest.profit.mean():.1f}, and overloads by {_paired(more_overloads)} points from "
        f"{honest.overload_rate.mean():.2%}",
        "no saving that the prices' answer adds to, no less profit and no more overloads, in "
        "paired 95% intervals",
        not (pays or harmed),
    )


def _paired(differences: Floats) -> str:
    mean, low, high = mean_interval(differences)
    return f"{mean:.2f} ({low:.2f} to {high:.2f})"


def mean_days(runs: list[Trace], key: str, slots_per_day: int) -> Floats:
    """Each run's mean day of one per-slot quantity."""
    return np.array([run.slots[key].reshape(-1, slots_per_day).mean(axis=0) for run in runs])


def _prediction_errors_kw(runs: list[Learning]) -> Floats:
    """The CRF's errors and then logistic regression's, by run and slot."""
    errors = [np.array([run.crf_kw, run.logistic_kw]) - run.record.load_kw for run in runs]
    return np.stack(errors, axis=1)


def _start_slots(slot_hours: float) -> int:
    """The paper does not give its first weights, so some figures also come without the start."""
    return round(_START_HOURS / slot_hours)


def _totals(runs: list[Trace], key: str) -> Floats:
    return np.array([run.slots[key].sum() for run in runs])


def _rms(values: Floats) -> Floats:
    return np.sqrt(np.mean(values**2, axis=-1))


def _is_lower(values: Floats, others: Floats) -> bool:
    return bool(mean_interval(others - values).low > 0)
