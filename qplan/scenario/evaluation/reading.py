"""From a solution to a result: its metrics, verdicts, laws and warnings."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from qplan.core.errors import AccuracyError, InputError, NoAnswerError
from qplan.core.findings import Caveat, Finding, values
from qplan.core.findings.answers import HiddenMiss, Inaccurate, Measured, NoJointLaw, NotListed
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, DurationLaw, listed, tail_times
from qplan.core.metrics.over_time import SolutionOverTime
from qplan.core.metrics.solution import Solution
from qplan.core.result import Joint, Method, Result, StateLaw, Status, Tail, TargetCheck, Verdict
from qplan.scenario.evaluation.question import Question
from qplan.scenario.targets import Target

WORST_EXACT_ERROR = 1e-4  # relative; four digits are shown, so a worse number is not an answer
ERROR_WORTH_A_WARNING = 1e-6
MAX_LISTED_STATES = 20_000

_OVERLOADED = Estimate(math.nan, caveat=values.NoLongRun())


def fill_result(
    result: Result, solution: Solution, catalog: Catalog, targets: Sequence[Target], question: Question
) -> None:
    """Complete a result that has only its name, model and time unit."""
    asked = [*(target.metric for target in targets), *map(catalog.find, question.metrics)]
    optional = [*(catalog.defaults() if question.defaults else ()), *map(catalog.find, question.if_cheap)]
    worst = _worst_intervals(solution, targets) if question.defaults else {}
    optional += worst.values()
    estimates = _estimates(solution, catalog, asked, optional, result.findings, question.defaults)
    result.metrics = {m.name: float(e.value) if e.exists else None for m, e in estimates.items()}
    result.errors = {m.name: float(e.error) for m, e in estimates.items()}
    result.labels = {metric.name: metric.labelled() for metric in (*estimates, *catalog.laws)}
    result.minor_metrics = frozenset(
        m.name
        for m, e in estimates.items()
        if m not in asked and (not catalog.leads(m) or e.value == e.error == 0)
    )
    result.targets = [target.check(estimates[target.metric]) for target in targets]
    ranged = {
        m.name: e.bounds for m, e in estimates.items() if e.exists and (e.interval or not solution.exact)
    }
    result.intervals = ranged if ranged or not solution.exact else None
    if question.distributions:
        _add_laws(result, solution, catalog)
    if question.joint:
        _add_joint(result, solution, catalog, question.joint)
    if question.defaults:
        _add_series(result, solution, list(estimates), asked)
    solved = [e for m, e in estimates.items() if not (m.from_model or (solution.exact and e.interval))]
    error = max((estimate.relative_error for estimate in solved), default=0.0)
    result.method = Method(solution.method, solution.exact, error)
    for target, metric in worst.items():
        is_met = target.check(estimates[target.metric]).verdict is Verdict.MET
        if is_met and metric in estimates and target.check(estimates[metric]).verdict is Verdict.MISSED:
            result.findings.append(HiddenMiss(target.text, Measured.of(result, metric.name)))
    result.findings += [*solution.caveats(), *_caveats_of(estimates, solution.exact)]
    if question.defaults:
        result.findings += solution.findings()
        result.curves = solution.curves()
        result.details |= solution.details()
    result.status, result.instability = status_of(solution.stable, result.targets), solution.instability


def worth_checking(solution: Solution, targets: Sequence[Target], in_full: bool) -> list[Target]:
    """Without an implied target on a collapse that cannot happen.

    Unless `in_full`, a target that is costly to judge is left out too, once another is missed.
    """
    usual = [target for target in targets if not target.metric.from_model]
    if len(usual) == len(targets) or (not in_full and misses_any(solution, usual)):
        return usual
    return [
        target
        for target in targets
        if target in usual or not target.implied or estimate_of(solution, target.metric).exists
    ]


def misses_any(solution: Solution, targets: Sequence[Target]) -> bool:
    return any(
        target.check(estimate_of(solution, target.metric)).verdict is Verdict.MISSED for target in targets
    )


def _add_series(result: Result, solution: Solution, metrics: list[Metric], asked: list[Metric]) -> None:
    if not (series := solution.series(metrics)):
        return
    columns = result.series = {name: column.tolist() for name, column in series.columns.items()}
    result.labels, result.clock = result.labels | series.labels, series.clock
    given = [name for name in series.labels if name not in _names(metrics) and np.ptp(series.columns[name])]
    wanted = dict.fromkeys([*given, *solution.display_columns, *_names(asked)])

    def repeats_the_total(name: str) -> bool:
        """As the column of a network's only flow does."""
        total = name.rpartition(".")[2]
        return total != name and total in wanted and columns.get(total) == columns[name]

    if solution.display_columns:
        result.shown_columns = [name for name in wanted if name in columns and not repeats_the_total(name)]


def _names(metrics: Iterable[Metric]) -> list[str]:
    """As columns of a series."""
    return [(metric.base or metric).name for metric in metrics]


def _worst_intervals(solution: Solution, targets: Sequence[Target]) -> dict[Target, Metric]:
    """For each target on the time as a whole, the metric of the interval that does worst by it."""
    if not isinstance(solution, SolutionOverTime):
        return {}
    return {target: worst for target in targets if (worst := target.worst_interval)}


def _estimates(
    solution: Solution,
    catalog: Catalog,
    asked: list[Metric],
    optional: list[Metric],
    findings: list[Finding],
    complete: bool,
) -> dict[Metric, Estimate]:
    """A metric that was asked for must be right. Any other is left out, with a word, if it cannot be."""
    estimates = {metric: estimate_of(solution, metric) for metric in asked}
    left_out = []
    for metric in optional:
        try:
            overloaded = metric.needs_stability and metric.law and not solution.stable
            if metric.from_model and not estimate_of(solution, metric).exists:
                continue
            if metric not in estimates and (overloaded or metric.from_model or solution.is_cheap(metric)):
                estimates[metric] = estimate_of(solution, metric)
        except NoAnswerError as error:
            # A complete answer without the main mean would look fine and say nothing.
            is_main = metric.law == catalog.main and metric.statistic == "mean"
            if complete and (is_main or not isinstance(error, AccuracyError)):
                raise
            left_out.append(metric.name)
    if left_out and complete:
        findings.append(Inaccurate(left_out, WORST_EXACT_ERROR))
    order = list(catalog.declared)

    def place(metric: Metric) -> tuple[int, bool, float, str]:
        return (
            order.index(metric.law or (metric.base or metric).name),
            bool(metric.extreme),
            metric.share,
            metric.statistic,
        )

    return {metric: estimates[metric] for metric in sorted(estimates, key=place)}


def estimate_of(solution: Solution, metric: Metric) -> Estimate:
    if metric.needs_stability and not solution.stable:
        return _OVERLOADED
    if metric.from_model:
        return metric.from_model()
    if metric.derive:
        return metric.derive(partial(estimate_of, solution))
    estimate = solution.estimate(metric)
    broken = math.isnan(estimate.error) or not (estimate.exists or estimate.caveat)
    if broken or (solution.exact and not estimate.interval and estimate.relative_error > WORST_EXACT_ERROR):
        reached = f"could only be had to a relative error of {estimate.relative_error:.1g}"
        raise AccuracyError(
            f"{metric.name} is past what double precision can hold"
            if broken
            else f"{metric.name} {reached}, and the limit is {WORST_EXACT_ERROR:g}",
            "extreme loads, percentiles and spreads of rates cost digits",
        )
    return estimate


def _caveats_of(estimates: dict[Metric, Estimate], exact: bool) -> Iterator[Finding]:
    """Each caveat once, with all the metrics that it holds for, and with its smallest count of trials."""
    alike: defaultdict[Caveat, dict[str, Caveat]] = defaultdict(dict)
    for metric, estimate in estimates.items():
        if caveat := estimate.caveat or (exact and _on_accuracy(metric, estimate)):
            alike[caveat][metric.name] = caveat
    for by_metric in alike.values():
        caveat = min(
            by_metric.values(), key=lambda each: each.trials if isinstance(each, values.NeverSeen) else 0
        )
        yield values.OfMetrics(list(by_metric), caveat)


def _on_accuracy(metric: Metric, estimate: Estimate) -> Caveat | None:
    if estimate.relative_error > ERROR_WORTH_A_WARNING and estimate.error < 1e-3 * abs(estimate.value):
        return values.ReducedAccuracy()
    if not metric.share and 0 < abs(estimate.value) < 10 * estimate.error < estimate.floor:
        return values.Negligible()
    return None


def status_of(stable: bool, checks: Sequence[TargetCheck]) -> Status:
    verdicts = {check.verdict for check in checks}
    if not stable:
        return Status.UNSTABLE
    if Verdict.MISSED in verdicts:
        return Status.MISSED
    return Status.UNDECIDED if Verdict.UNDECIDED in verdicts else Status.OK


def _add_laws(result: Result, solution: Solution, catalog: Catalog) -> None:
    result.distributions, result.tails = {}, {}
    for metric in catalog.laws:
        if metric.needs_stability and not solution.stable:
            continue
        try:
            if not solution.is_cheap(metric):
                raise NoAnswerError("it is too costly here; ask for a percentile with --metric")
            law = solution.law(metric.name)
            if isinstance(law, CountLaw):
                result.distributions[metric.name] = listed(law.probabilities()).tolist()
            elif isinstance(law, DurationLaw):
                times = tail_times(law, 0.9999 if solution.exact else 0.999)
                result.tails[metric.name] = Tail(times.tolist(), law.survival(times).tolist())
        except NoAnswerError as error:
            result.findings.append(NotListed(metric.name, error.faults[0]))


def _add_joint(result: Result, solution: Solution, catalog: Catalog, names: tuple[str, ...]) -> None:
    axes = tuple(name.strip().lower() for name in names)
    if (states := solution.states(axes)) is not None:
        listed_states = list(islice(states, MAX_LISTED_STATES))
        chances = [chance for _, chance in listed_states]
        result.states = StateLaw(
            axes, [state for state, _ in listed_states], chances, max(0.0, 1 - sum(chances))
        )
        return
    if len(names) != 2:
        raise InputError("--joint takes two laws", "write it like --joint requests,sessions")
    first, second = map(catalog.find_law, names)
    if not solution.stable and (first.needs_stability or second.needs_stability):
        result.findings.append(NoJointLaw())
        return
    table = solution.joint(first.name, second.name)
    result.joint = Joint((first.name, second.name), table.tolist(), max(0.0, 1 - float(table.sum())))
