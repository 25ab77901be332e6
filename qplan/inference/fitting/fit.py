"""A log in, a scenario out, with the measure of how wrong it is."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qplan.core.errors import NoAnswerError
from qplan.core.fields.spec import Context
from qplan.core.findings import Finding, fits
from qplan.core.parallel import Progress
from qplan.core.result import Status
from qplan.inference.fitting import solving
from qplan.inference.fitting.effort import Effort
from qplan.inference.fitting.holdout import hold_out
from qplan.inference.fitting.margin import with_margin
from qplan.inference.fitting.outcome import Fit, FitComparison, Pair, Ranked, ScenarioFile
from qplan.inference.fitting.reference import Reference
from qplan.inference.fitting.request import FitRequest
from qplan.inference.fitting.search import Search, search
from qplan.inference.fitting.situations import WAITS, utilization
from qplan.inference.fitting.tuning import Tuned
from qplan.io.logs.log import RequestLog
from qplan.models.fields.arrivals import ARRIVALS
from qplan.simulation.replay.recursions import peak_sessions

_WORST_WRITTEN = 99.0  # stands for the infinite error of a scenario that is unstable where the replay is not


def fit_log(log: RequestLog, request: FitRequest, progress: Progress | None = None) -> Fit:
    reference = request.reference(log)
    effort = Effort.within(
        request.budget, len(log.times), request.exact, reference.recording.thinks is not None
    )
    found = search(reference, request.exact, effort, progress)
    chosen, solved, caveats = _first_solvable(found.ranked, reference, effort, request, log)
    errors = reference.errors(solved.figures, reference.replayed, reference.reported)
    wait_errors, overloaded = np.abs(errors[:, WAITS]), reference.own_load >= 1
    is_close = bool(wait_errors.max() <= request.tolerance)
    holdout = hold_out(log, request, reference, chosen.candidate.name, effort)
    if holdout is None:
        caveats.append(fits.NoHoldout())
    steady = (
        is_close if chosen.candidate.steady else _steady_is_close(found, reference, effort, request.tolerance)
    )
    cells = np.dstack([reference.replayed, solved.figures, errors]).tolist()
    comparison = [
        FitComparison(
            situation.servers,
            utilization(reference.recording, situation),
            situation.service_factor,
            situation.tokens,
            *(Pair(*cell) for cell in row),
        )
        for situation, row in zip(reference.reported, cells, strict=True)
    ]
    fit = Fit(
        model="tokens" if chosen.draft.classes else "queue",
        status=Status.MISSED if request.max_error and (overloaded or not is_close) else Status.OK,
        candidate=chosen.candidate.name,
        exact=chosen.exact_cost <= solving.FEASIBLE,
        steady_state=not overloaded and (steady or found.by_chance is not None),
        median_error=float(np.median(wait_errors)),
        worst_error=float(wait_errors.max()),
        comparison=comparison,
        speed=chosen.draft.speed,
        half_width=solved.half_width,
        holdout=holdout,
        candidates=[
            Ranked(each.candidate.name, each.score, each.exact_cost <= solving.FEASIBLE)
            for each in sorted(found.ranked, key=lambda each: each.score)
        ],
        log=log.reading,
        file=_scenario_file(chosen, comparison, reference, request, log),
    )
    fit.findings = [*_findings(fit, reference, request.tolerance, found.by_chance), *caveats]
    return fit


def _findings(fit: Fit, reference: Reference, tolerance: float, by_chance: Tuned | None) -> Iterator[Finding]:
    yield fits.Fitted(fit.candidate, fit.median_error, fit.worst_error)
    is_close = fit.worst_error <= tolerance
    if reference.own_load >= 1:
        yield fits.Overloaded(reference.servers, reference.own_load)
    elif not fit.steady_state:
        yield fits.NotSteady(tolerance, is_close)
    elif by_chance and (by_chance.candidate.name != fit.candidate or not is_close):
        yield fits.CouldBeChance(by_chance.candidate.name)
    if reference.chosen:
        yield fits.ReplayNeeds(reference.chosen, fit.speed)
    if held := fit.holdout:
        yield fits.HoldoutError(held.median_error, held.replay_error, held.load_change)


def _scenario_file(
    chosen: Tuned, rows: list[FitComparison], reference: Reference, request: FitRequest, log: RequestLog
) -> ScenarioFile:
    draft, traffic, options = chosen.draft, reference.recording, request.traffic_options
    fields = {"name": f"Fitted to {log.reading.file}", **draft.fields(reference.servers, reference.tokens)}
    if not request.exact and chosen.exact_cost > solving.BEARABLE:
        fields["method"] = "simulate"
    fields["fitted"] = _checked_range(rows, log.reading.sampled, reference, request)
    if log.reading.cores and not log.reading.cores.are_known:
        rate = ARRIVALS.read(fields["arrivals"], Context()).rate
        fields["fitted"]["logged_rate"] = f"{rate / options.scale:.4g}/s"
    if request.targets:
        fields["targets"] = list(request.targets)
    peak = peak_sessions(traffic) if draft.classes else None
    span = traffic.span * options.scale
    return ScenarioFile(fields, draft, len(traffic.times), span, options.scale, options.timeout, peak)


def _checked_range(
    rows: list[FitComparison], sampled: float | None, reference: Reference, request: FitRequest
) -> dict[str, str]:
    def span(values: Iterable[float], form: str = "") -> str:
        listed = list(values)
        return f"{min(listed):{form}}..{max(listed):{form}}"

    errors = [min(pair.error, _WORST_WRITTEN) for row in rows for pair in (row.wait_mean, row.wait_p99)]
    checked = {
        "servers": span(row.servers for row in rows),
        "utilization": span((row.utilization for row in rows), ".0%"),
        "error": span(errors, "z.0%"),
    }
    if sampled:
        checked["sampled"] = f"{100 * sampled:.3g}%"
    if reference.tokens:
        tokens = [row.tokens or 1 for row in rows]
        checked["tokens"] = span(tokens) if request.tokens else f"{min(tokens)}..unlimited"
    return checked


def _first_solvable(
    ranked: list[Tuned], reference: Reference, effort: Effort, request: FitRequest, log: RequestLog
) -> tuple[Tuned, solving.Solved, list[Finding]]:
    """The best draft that the solvers can answer, with its margin and its figures.

    The figures that are reported come from the solvers that the user will run, not from tuning.
    """
    caveats: list[Finding] = [fits.FittedFirstCome()] if log.reading.logged_discipline == "sharing" else []
    most_cost = solving.BEARABLE if request.exact else solving.QUICK
    replay = request.traffic_options.scenario(log, request.servers).with_targets(request.targets)
    targets = replay.checked.targets if reference.chosen else []
    for tuned in ranked:
        safe = with_margin(tuned.draft, reference, targets, effort)
        try:
            draft = safe or tuned.draft
            solved = solving.solve(draft, reference, reference.reported, effort.events, most_cost)
        except NoAnswerError as error:
            reason = error.faults[0].message
            caveats.append(fits.PassedOver(tuned.candidate.name, reason))
            continue
        if safe is None:
            caveats.append(fits.TooOptimistic())
        return replace(tuned, draft=draft), solved, caveats
    raise NoAnswerError(f"no fitted scenario could be solved: {reason}", "use replay, which needs no model")


def _steady_is_close(found: Search, reference: Reference, effort: Effort, tolerance: float) -> bool:
    """Whether the best candidate without a profile is within the tolerance too."""
    best = min((each for each in found.ranked if each.candidate.steady), key=lambda each: each.score)
    figures = solving.measure_accurately(
        best.draft, reference, reference.reported, effort, seed=solving.CHECKING_SEED
    )
    errors = reference.errors(figures, reference.replayed, reference.reported)
    return bool(np.abs(errors[:, WAITS]).max() <= tolerance)
