"""Try the candidates, keep the simplest that is about as good as the best, and say how wrong it is."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qplan.errors import InputError, LimitError, NoAnswerError
from qplan.fields.display import counted, show
from qplan.logs.fitting import checking
from qplan.logs.fitting.candidates import propose
from qplan.logs.fitting.effort import Effort
from qplan.logs.fitting.outcome import Comparison, Fit, Holdout, Pair, Ranked
from qplan.logs.fitting.trials import REPORTED_LOADS, Evidence, measure
from qplan.logs.fitting.tuning import Tuned, polish, tune
from qplan.logs.fitting.writing import scenario_text
from qplan.logs.log import RequestLog
from qplan.logs.replay.system import Shaping
from qplan.parallel import Progress
from qplan.result import Notice, Status, Unit

MIN_REQUESTS, MAX_REQUESTS = 100, 2_000_000
MIN_SESSIONS = 10
USUAL_TOLERANCE = 0.25

_AS_GOOD = 0.04  # a simpler candidate wins if its typical miss is within this of the best
_SAME_LOAD = 1.2  # halves whose loads differ by less than this factor are not worth a word


@dataclass(frozen=True)
class Brief:
    """What is asked of a fit."""

    shaping: Shaping
    servers: int
    tokens: int | None
    exact: bool
    budget: float  # seconds
    max_error: float | None
    targets: tuple[str, ...]

    def evidence(self, log: RequestLog) -> Evidence:
        traffic = self.shaping.traffic(log)
        if not traffic.work:
            raise InputError("every service time is zero", "check --service")
        if len(log.times) < MIN_REQUESTS or not log.span:
            raise InputError(
                f"a fit needs at least {MIN_REQUESTS} requests, but there are {len(log.times)}", "use replay"
            )
        if traffic.sessions and traffic.sessions.count < MIN_SESSIONS:
            message = f"a fit needs at least {MIN_SESSIONS} sessions, but there are {traffic.sessions.count}"
            raise InputError(message, "shorten --session-timeout, or fit plain requests with --session none")
        tokens = self.tokens or (traffic.peak_sessions if traffic.sessions else None)
        return Evidence(
            traffic, self.servers, tokens, log.resolution / self.shaping.scale, len(log.turned_away)
        )


def fit_log(log: RequestLog, brief: Brief, progress: Progress | None = None) -> Fit:
    if len(log.times) > MAX_REQUESTS:
        message = f"the log has {len(log.times):,} requests, past the limit of {MAX_REQUESTS:,} for a fit"
        raise LimitError(message, "fit the part that matters, with --busiest or --from and --to")
    evidence = brief.evidence(log)
    effort = Effort.within(brief.budget, len(log.times), brief.exact)
    tried = _try_candidates(evidence, brief.exact, effort, progress)
    notices: list[Notice] = []
    chosen, solved = _first_solvable(_by_preference(tried), evidence, effort, brief.exact, notices)
    wanted = measure(evidence.traffic, evidence.servers, evidence.reported)
    errors = evidence.errors(solved.figures, wanted, evidence.reported)
    worst, tolerance = float(np.abs(errors).max()), brief.max_error or USUAL_TOLERANCE
    overloaded = evidence.own_load >= 1
    fit = Fit(
        model="tokens" if chosen.draft.classes else "queue",
        status=Status.MISSED if brief.max_error and (overloaded or worst > tolerance) else Status.OK,
        summary=[],
        candidate=chosen.candidate.name,
        exact=chosen.cost <= checking.FEASIBLE,
        steady_state=not overloaded and _some_steady(tried, chosen, worst, evidence, effort, tolerance),
        median_error=float(np.median(np.abs(errors))),
        worst_error=worst,
        comparison=[
            Comparison(
                trial.utilization,
                trial.stretch,
                trial.tokens,
                *(Pair(*map(float, each)) for each in zip(replayed, modelled, error, strict=False)),
            )
            for trial, replayed, modelled, error in zip(
                evidence.reported, wanted, solved.figures, errors, strict=True
            )
        ],
        half_width=solved.half_width,
        holdout=_holdout(log, replace(brief, tokens=evidence.tokens), chosen, effort, notices),
        candidates=[
            Ranked(each.candidate.name, each.score, each.cost <= checking.FEASIBLE)
            for each in sorted(tried, key=lambda each: each.score)
        ],
        log=log.reading,
        warnings=notices,
    )
    fit.summary = _verdict(fit, evidence, tolerance)
    simulate = not brief.exact and chosen.cost > checking.BEARABLE
    fit.text = scenario_text(fit, chosen.draft, evidence, brief.shaping, brief.targets, simulate)
    return fit


def _try_candidates(
    evidence: Evidence, exact: bool, effort: Effort, progress: Progress | None
) -> list[Tuned]:
    candidates, tried = propose(evidence, exact), list[Tuned]()
    for done, candidate in enumerate(candidates):
        if progress:
            progress(done, len(candidates) + 1)
        cost = checking.exact_cost(candidate.build(np.array(candidate.starts[0])), evidence)
        if cost <= checking.FEASIBLE or not exact:
            tried.append(tune(candidate, evidence, effort))
            if tried[-1].score <= _AS_GOOD:  # nothing later could be enough better
                break
    if not tried:
        raise LimitError(
            "with this many tokens and servers, every candidate is past the limit of the exact solvers",
            "leave out --method exact, or fit plain requests with --session none",
        )
    if exact and evidence.traffic.sessions is None:
        tried = [polish(each, evidence, effort) if each.cost <= checking.INSTANT else each for each in tried]
    return tried


def _by_preference(tried: list[Tuned]) -> list[Tuned]:
    least = min(each.score for each in tried)
    return sorted(tried, key=lambda each: max(each.score, least + _AS_GOOD))


def _first_solvable(
    ranked: list[Tuned], evidence: Evidence, effort: Effort, exact: bool, notices: list[Notice]
) -> tuple[Tuned, checking.Solved]:
    """The figures that are reported come from the solvers that the user will run, not from tuning."""
    for tuned in ranked:
        try:
            if tuned.cost <= checking.QUICK or (exact and tuned.cost <= checking.BEARABLE):
                try:
                    return tuned, checking.solve(tuned.draft, evidence, evidence.reported)
                except NoAnswerError:
                    if exact:
                        raise
            return tuned, checking.solve(tuned.draft, evidence, evidence.reported, effort.events)
        except NoAnswerError as error:
            reason = error.faults[0].message
            notices.append(Notice("passed-over", f"passed over {tuned.candidate.name}, because {reason}"))
    raise NoAnswerError(f"no fitted scenario could be solved: {reason}", "use replay, which needs no model")


def _some_steady(
    tried: list[Tuned], chosen: Tuned, worst: float, evidence: Evidence, effort: Effort, tolerance: float
) -> bool:
    if chosen.candidate.steady:
        return worst <= tolerance
    best = min((each for each in tried if each.candidate.steady), key=lambda each: each.score)
    figures = checking.measure_well(best.draft, evidence, evidence.reported, effort, seed=200)
    wanted = measure(evidence.traffic, evidence.servers, evidence.reported)
    return bool(np.abs(evidence.errors(figures, wanted, evidence.reported)).max() <= tolerance)


def _holdout(
    log: RequestLog, brief: Brief, chosen: Tuned, effort: Effort, notices: list[Notice]
) -> Holdout | None:
    middle = len(log.times) // 2
    with suppress(InputError):
        first, second = (brief.evidence(log.part(rows)) for rows in (slice(middle), slice(middle, None)))
        alike = [each for each in propose(first, brief.exact) if each.name == chosen.candidate.name]
        if alike:
            draft = tune(alike[0], first, effort).draft
            before, after = first.at_loads(REPORTED_LOADS), second.at_loads(REPORTED_LOADS)
            wanted = measure(second.traffic, second.servers, after)
            forecasts = (
                checking.measure_well(draft, first, before, effort, seed=200),
                measure(first.traffic, first.servers, before),
            )
            model, replay = (np.abs(second.errors(figures, wanted, after)) for figures in forecasts)
            change = second.own_load / first.own_load
            return Holdout(float(np.median(model)), float(model.max()), float(np.median(replay)), change)
    notices.append(Notice("no-holdout", "half of the log is too little to fit, so no forecast was tested"))
    return None


def _percent(share: float) -> str:
    return f"{share:.0%}" if share < 2 else f"a factor of {1 + share:.0f}"


def _verdict(fit: Fit, evidence: Evidence, tolerance: float) -> list[str]:
    lines = [
        f"Fitted: {fit.candidate}. Its waits differ from the replay's by {_percent(fit.median_error)}"
        f" in the median, and by up to {_percent(fit.worst_error)}."
    ]
    if evidence.own_load >= 1:
        lines.append(
            f"No steady-state model describes this log on {counted(evidence.servers, 'server')}: its load is"
            f" {show(evidence.own_load, Unit.SHARE, digits=3)}. The scenario is unstable as it stands, and"
            " was fitted at lower loads."
        )
    elif not fit.steady_state:
        rest = "Nor does any other that was tried: decide with `qplan replay`."
        if fit.worst_error <= tolerance:
            rest = "The scenario repeats the log's own pattern of load as a cycle."
        elif fit.exact:
            rest = "Decide with `qplan replay`."
        lines.append(f"No steady-state model describes this log to within {_percent(tolerance)}. {rest}")
    if held := fit.holdout:
        lines.append(
            f"Fitted to the first half alone, it missed the second half's waits at equal load by"
            f" {_percent(held.median_error)} in the median (the first half's replay:"
            f" {_percent(held.replay_error)}). Expect other days to differ as much."
        )
        if not 1 / _SAME_LOAD < held.load_change < _SAME_LOAD:
            lines[-1] += f" On top of that, the second half had {held.load_change:.2g} times the load."
    return lines
