"""A log in, a scenario out, with the measure of how wrong it is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qplan.core.errors import NoAnswerError
from qplan.core.parallel import Progress
from qplan.core.result import Notice, Status
from qplan.inference.fitting import solving
from qplan.inference.fitting.effort import Effort
from qplan.inference.fitting.holdout import hold_out
from qplan.inference.fitting.margin import with_margin
from qplan.inference.fitting.outcome import Fit, FitComparison, Pair, Ranked
from qplan.inference.fitting.reference import Reference
from qplan.inference.fitting.request import FitRequest
from qplan.inference.fitting.search import Search, search
from qplan.inference.fitting.situations import WAITS, utilization
from qplan.inference.fitting.tuning import Tuned
from qplan.inference.fitting.verdict import verdict
from qplan.inference.fitting.writing import scenario_text
from qplan.io.logs.log import RequestLog

_TOO_HOPEFUL = Notice(
    "too-hopeful", "the scenario meets your targets where the replay misses them; choose with `qplan replay`"
)
_FITTED_FIRST_COME = Notice(
    "fitted-first-come",
    "the scenario was fitted and checked first come, first served; add `discipline: sharing` to plan with it",
)


def fit_log(log: RequestLog, request: FitRequest, progress: Progress | None = None) -> Fit:
    reference = request.reference(log)
    effort = Effort.within(
        request.budget, len(log.times), request.exact, reference.recording.thinks is not None
    )
    found = search(reference, request.exact, effort, progress)
    chosen, solved, notices = _first_solvable(found.ranked, reference, effort, request, log)
    errors = reference.errors(solved.figures, reference.replayed, reference.reported)
    wait_errors, overloaded = np.abs(errors[:, WAITS]), reference.own_load >= 1
    is_close = bool(wait_errors.max() <= request.tolerance)
    holdout = hold_out(log, request, reference, chosen.candidate.name, effort)
    if holdout is None:
        notices.append(
            Notice("no-holdout", "half of the log is too little to fit, so no forecast was tested")
        )
    steady = (
        is_close if chosen.candidate.steady else _steady_is_close(found, reference, effort, request.tolerance)
    )
    fit = Fit(
        model="tokens" if chosen.draft.classes else "queue",
        status=Status.MISSED if request.max_error and (overloaded or not is_close) else Status.OK,
        candidate=chosen.candidate.name,
        exact=chosen.exact_cost <= solving.FEASIBLE,
        steady_state=not overloaded and (steady or found.by_chance is not None),
        median_error=float(np.median(wait_errors)),
        worst_error=float(wait_errors.max()),
        comparison=[
            FitComparison(
                situation.servers,
                utilization(reference.recording, situation),
                situation.service_factor,
                situation.tokens,
                *(Pair(*cell) for cell in cells),
            )
            for situation, cells in zip(
                reference.reported,
                np.dstack([reference.replayed, solved.figures, errors]).tolist(),
                strict=True,
            )
        ],
        speed=chosen.draft.speed,
        half_width=solved.half_width,
        holdout=holdout,
        candidates=[
            Ranked(each.candidate.name, each.score, each.exact_cost <= solving.FEASIBLE)
            for each in sorted(found.ranked, key=lambda each: each.score)
        ],
        log=log.reading,
        warnings=notices,
    )
    by_chance = found.by_chance.candidate.name if found.by_chance else None
    fit.summary = list(verdict(fit, reference, request.tolerance, by_chance))
    simulate = not request.exact and chosen.exact_cost > solving.BEARABLE
    fit.text = scenario_text(fit, chosen.draft, reference, request, simulate)
    return fit


def _first_solvable(
    ranked: list[Tuned], reference: Reference, effort: Effort, request: FitRequest, log: RequestLog
) -> tuple[Tuned, solving.Solved, list[Notice]]:
    """The best draft that the solvers can answer, with its margin and its figures.

    The figures that are reported come from the solvers that the user will run, not from tuning.
    """
    notices: list[Notice] = [_FITTED_FIRST_COME] if log.reading.logged_discipline == "sharing" else []
    most_cost = solving.BEARABLE if request.exact else solving.QUICK
    replay = request.traffic_options.scenario(log, request.servers).with_targets(request.targets)
    targets = replay.checked.targets if reference.chosen else []
    for tuned in ranked:
        safe = with_margin(tuned.draft, reference, targets, effort)
        try:
            draft = safe or tuned.draft
            solved = solving.solve(draft, reference, reference.reported, effort.events, most_cost)
            return replace(tuned, draft=draft), solved, [*notices, *([] if safe else [_TOO_HOPEFUL])]
        except NoAnswerError as error:
            reason = error.faults[0].message
            notices.append(Notice("passed-over", f"passed over {tuned.candidate.name}, because {reason}"))
    raise NoAnswerError(f"no fitted scenario could be solved: {reason}", "use replay, which needs no model")


def _steady_is_close(found: Search, reference: Reference, effort: Effort, tolerance: float) -> bool:
    """Whether the best candidate without a profile is within the tolerance too."""
    best = min((each for each in found.ranked if each.candidate.steady), key=lambda each: each.score)
    figures = solving.measure_accurately(
        best.draft, reference, reference.reported, effort, seed=solving.CHECKING_SEED
    )
    errors = reference.errors(figures, reference.replayed, reference.reported)
    return bool(np.abs(errors[:, WAITS]).max() <= tolerance)
