"""No promise beyond what a log shows.

A target that is met on the log as it was read stays undecided, if it hangs on something that the log leaves
open. The answer then says on what.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from qplan.core.errors import NoAnswerError
from qplan.core.findings import Finding, provisos
from qplan.core.result import Result, Status, Verdict
from qplan.models.over_time import TimedModel
from qplan.scenario.evaluation.self_check import own_miss
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import variants_of

if TYPE_CHECKING:
    from qplan.io.logs.log import RequestLog

Answering = Callable[[Scenario], Result]  # for the targets alone, with the logs taken as they are read
Choosing = Callable[[Scenario], Finding | None]  # the headline of the same search on another scenario

_CPU_STEPS = 20  # in which the CPU use of a condition is given
_OWN_ERROR = 1.1  # of a replay on shared cores. Another CPU use must break a target by more than this factor.
_WORST_OWN_MISS = 0.25  # with which the model of the cores may give back the log
_MUCH_WAITING = 0.05  # the share of the logged time from which more servers would load the cores differently


class _OtherReading(NamedTuple):
    proviso: provisos.Proviso
    scenario: Scenario
    slack: float = 1.0


def add_provisos(
    result: Result, scenario: Scenario, answer: Answering, *, in_full: bool, choose: Choosing | None = None
) -> None:
    """Only an answer `in_full` says what it hangs on, and only that of a search can `choose` again."""
    checked, is_a_choice = scenario.checked, choose is not None
    if not (checked.logs or checked.model.is_fitted):
        return
    results, variants = (
        [result, *(result.conditions or ())],
        [each.scenario for each in variants_of(scenario)],
    )
    is_met = result.status is Status.OK and any(each.targets for each in results)
    misses = [
        miss
        for each in checked.model.logs_on_servers()
        if (in_full or is_met) and (miss := own_miss(each.log, answer))
    ]
    worst = max((abs(error) for each in misses for error in (each.mean, each.p99)), default=0.0)
    doubted = [
        own
        for own, each in zip(results, variants, strict=False)
        if _is_a_sample(each) or _growth(each) or each.checked.model.unmeasured()
    ]
    found: list[Finding] = []
    if is_met and doubted:
        found = _on_the_unseen(variants, scenario, answer, is_a_choice) if in_full else []
    elif is_met and worst > _WORST_OWN_MISS:
        doubted, found = results, [provisos.OnlyIf(provisos.CoresDescribeIt(worst), is_a_choice)]
    elif is_met and (found := _on_other_readings(scenario, answer, choose)):
        doubted = results
    _leave_undecided(result, doubted)
    place = 1 if is_a_choice else 0
    result.findings[place:place] = found if result.status is Status.UNDECIDED else []
    result.findings += misses if in_full else []


def _is_a_sample(scenario: Scenario) -> bool:
    """Traffic that was made up from a sample can miss the bursts that matter."""
    checked = scenario.checked
    return checked.model.is_fitted_to_a_sample or any(each.log.reading.sampled for each in checked.logs)


def _growth(scenario: Scenario) -> float | None:
    """The load over that of a server's log, where that is more, and nothing says what the cores can take."""
    model = scenario.checked.model
    growths = [model.growth_since_fit, *(each.growth_past_known_cores for each in model.logs_on_servers())]
    return most if (most := max(growths)) > provisos.SAME_LOAD else None


def _on_the_unseen(
    variants: list[Scenario], scenario: Scenario, answer: Answering, is_a_choice: bool
) -> list[Finding]:
    found: list[Finding] = []
    if any(map(_is_a_sample, variants)):
        found.append(provisos.OnlyIf(provisos.NoHiddenBursts(), is_a_choice))
    if stations := _most_unmeasured(variants):
        found += [
            provisos.OnlyIf(provisos.StationsCanTake(stations), is_a_choice and not found),
            provisos.HowToSettle(provisos.StationsCanTake(stations), is_in_a_file=False),
        ]
    if growth := max(_growth(each) or 0.0 for each in variants):
        sources = scenario.checked.model.logs_on_servers()
        proviso: provisos.Proviso = provisos.CoresCanTake(growth)
        if sources:
            proviso = provisos.CpuWasUnder(_most_cpu(scenario, answer, growth))
        is_in_a_file = any(each.is_in_a_file for each in sources)
        found += [
            provisos.OnlyIf(proviso, is_a_choice and not found),
            provisos.HowToSettle(proviso, is_in_a_file),
        ]
    return found


def _most_unmeasured(variants: list[Scenario]) -> list[provisos.Unmeasured]:
    """Those of the variant that goes furthest past the traces."""
    lists = (each.checked.model.unmeasured() for each in variants)
    return max(lists, key=lambda stations: max((each.growth for each in stations), default=0.0))


def _most_cpu(scenario: Scenario, answer: Answering, growth: float) -> float:
    """The highest CPU use during the logs at which the targets hold, in round steps."""
    from qplan.io.logs.cores import at_cpu_use

    unknown = [
        each.log
        for each in scenario.checked.model.logs_on_servers()
        if (cores := each.log.reading.cores) and not cores.are_known
    ]
    holding, failing = 0, int(_CPU_STEPS / growth - 1e-9) + 1
    while failing - holding > 1:
        middle = (holding + failing) // 2
        is_met = _holds(_reread(scenario, unknown, partial(at_cpu_use, cpu=middle / _CPU_STEPS)), answer)
        holding, failing = (middle, failing) if is_met else (holding, middle)
    return holding / _CPU_STEPS


def _reread(scenario: Scenario, logs: list[RequestLog], read: Callable[[RequestLog], RequestLog]) -> Scenario:
    others = {log: read(log) for log in logs}
    return scenario.seeing_logs_as(lambda log: others.get(log, log))


def _on_other_readings(scenario: Scenario, answer: Answering, choose: Choosing | None) -> list[Finding]:
    """On the first under which the targets do not hold, if there is one."""
    for proviso, reread, slack in _other_readings(scenario):
        if not _holds(reread, answer, slack):
            other = choose and choose(reread)
            return [
                provisos.OnlyIf(proviso, choose is not None),
                *([provisos.Otherwise(other)] if other else []),
                provisos.HowToSettle(proviso, scenario.checked.logs[0].is_in_a_file),
            ]
    return []


def _other_readings(scenario: Scenario) -> Iterator[_OtherReading]:
    """Those that a log leaves open, and that would ask for more."""
    for log in (source.log for source in scenario.checked.model.logs_on_servers()):
        from qplan.io.logs.conclusions import with_servers
        from qplan.io.logs.cores import at_cpu_use

        servers, most, cores = log.reading.logged_servers, log.reading.most_servers, log.reading.cores
        if servers and most and most > servers:
            other = _reread(scenario, [log], partial(with_servers, servers=most))
            yield _OtherReading(provisos.ServersAsTaken(servers, most), other)
        if (
            cores
            and cores.high
            and (cores.is_contradicted or (not cores.are_known and _frees_waiters(scenario, log)))
        ):
            other = _reread(scenario, [log], partial(at_cpu_use, cpu=cores.high))
            yield _OtherReading(
                provisos.CpuAsTaken(cores.given or cores.shown, cores.high), other, _OWN_ERROR
            )


def _frees_waiters(scenario: Scenario, log: RequestLog) -> bool:
    """Whether more servers would let many requests onto the cores that waited in the log."""
    model, reading = scenario.checked.model, log.reading
    assert isinstance(model, TimedModel)
    counts = [count for path, count in model.counts().items() if path[-1] == "servers"]
    has_more = any(count is None or count > (reading.logged_servers or 0) for count in counts)
    return has_more and (reading.waiting_share or 0.0) > _MUCH_WAITING


def _holds(scenario: Scenario, answer: Answering, slack: float = 1.0) -> bool:
    try:
        variants = [result for _, result in answer(scenario).variants]
    except NoAnswerError:
        return False
    return all(each.status is not Status.UNSTABLE for each in variants) and all(
        check.verdict is Verdict.MET
        or (check.value is not None and check.limit / slack < check.value < check.limit * slack)
        for each in variants
        for check in each.targets
    )


def _leave_undecided(result: Result, doubted: list[Result]) -> None:
    for each in doubted:
        each.targets = [
            replace(check, verdict=Verdict.UNDECIDED) if check.verdict is Verdict.MET else check
            for check in each.targets
        ]
        if each.targets and each.own_status is Status.OK:
            each.own_status = Status.UNDECIDED
        for whole in (each, result):
            if each.targets and whole.status is Status.OK:
                whole.status = Status.UNDECIDED
