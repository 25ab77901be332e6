"""A log in, a scenario out, with the measure of how wrong it is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qplan.errors import NoAnswerError
from qplan.logs.fitting import checking
from qplan.logs.fitting.brief import Brief
from qplan.logs.fitting.effort import Effort
from qplan.logs.fitting.holdout import hold_out
from qplan.logs.fitting.outcome import Comparison, Fit, Pair, Ranked
from qplan.logs.fitting.search import Search, search
from qplan.logs.fitting.trials import Evidence
from qplan.logs.fitting.tuning import Tuned
from qplan.logs.fitting.verdict import verdict
from qplan.logs.fitting.writing import scenario_text
from qplan.logs.log import RequestLog
from qplan.parallel import Progress
from qplan.result import Notice, Status


def fit_log(log: RequestLog, brief: Brief, progress: Progress | None = None) -> Fit:
    evidence = brief.evidence(log)
    effort = Effort.within(brief.budget, len(log.times), brief.exact)
    found = search(evidence, brief.exact, effort, progress)
    chosen, solved, notices = _first_solvable(found.ranked, evidence, effort, brief.exact)
    errors = evidence.errors(solved.figures, evidence.replayed, evidence.reported)
    sizes, overloaded = np.abs(errors[:, :2]), evidence.own_load >= 1
    is_close = bool(sizes.max() <= brief.tolerance)
    holdout = hold_out(log, replace(brief, tokens=evidence.tokens), chosen.candidate.name, effort)
    if holdout is None:
        notices.append(
            Notice("no-holdout", "half of the log is too little to fit, so no forecast was tested")
        )
    steady = (
        is_close if chosen.candidate.steady else _steady_is_close(found, evidence, effort, brief.tolerance)
    )
    fit = Fit(
        model="tokens" if chosen.draft.classes else "queue",
        status=Status.MISSED if brief.max_error and (overloaded or not is_close) else Status.OK,
        candidate=chosen.candidate.name,
        exact=chosen.cost <= checking.FEASIBLE,
        steady_state=not overloaded and (steady or found.by_chance is not None),
        median_error=float(np.median(sizes)),
        worst_error=float(sizes.max()),
        comparison=[
            Comparison(trial.utilization, trial.stretch, trial.tokens, *(Pair(*cell) for cell in cells))
            for trial, cells in zip(
                evidence.reported,
                np.dstack([evidence.replayed, solved.figures, errors]).tolist(),
                strict=True,
            )
        ],
        half_width=solved.half_width,
        holdout=holdout,
        candidates=[
            Ranked(each.candidate.name, each.score, each.cost <= checking.FEASIBLE)
            for each in sorted(found.ranked, key=lambda each: each.score)
        ],
        log=log.reading,
        warnings=notices,
    )
    by_chance = found.by_chance.candidate.name if found.by_chance else None
    fit.summary = list(verdict(fit, evidence, brief.tolerance, by_chance))
    simulate = not brief.exact and chosen.cost > checking.BEARABLE
    fit.text = scenario_text(fit, chosen.draft, evidence, brief, simulate)
    return fit


def _first_solvable(
    ranked: list[Tuned], evidence: Evidence, effort: Effort, exact: bool
) -> tuple[Tuned, checking.Solved, list[Notice]]:
    """The figures that are reported come from the solvers that the user will run, not from tuning."""
    notices: list[Notice] = []
    for tuned in ranked:
        exactly = tuned.cost <= (checking.BEARABLE if exact else checking.QUICK)
        try:
            events = None if exactly else effort.events
            return tuned, checking.solve(tuned.draft, evidence, evidence.reported, events), notices
        except NoAnswerError as error:
            reason = error.faults[0].message
            notices.append(Notice("passed-over", f"passed over {tuned.candidate.name}, because {reason}"))
    raise NoAnswerError(f"no fitted scenario could be solved: {reason}", "use replay, which needs no model")


def _steady_is_close(found: Search, evidence: Evidence, effort: Effort, tolerance: float) -> bool:
    best = min((each for each in found.ranked if each.candidate.steady), key=lambda each: each.score)
    figures = checking.measure_well(best.draft, evidence, evidence.reported, effort, seed=200)
    errors = evidence.errors(figures, evidence.replayed, evidence.reported)
    return bool(np.abs(errors[:, :2]).max() <= tolerance)
