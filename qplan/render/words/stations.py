from __future__ import annotations

import math

from qplan.core.fields.display import counted, show, show_moment
from qplan.core.findings import Finding, stations
from qplan.core.findings.stations import Assumed
from qplan.core.result import Unit

_OF_THE_HORIZON = "The figures are of those who arrive within the horizon."
_ASSUMPTIONS = {
    Assumed.FIRST_COME: "Requests are served first come, first served, by servers that are all alike.",
    Assumed.SERVER_FOR_EACH: "Every request has a server of its own.",
    Assumed.SHARED_SERVERS: "All requests that are present share the servers equally.",
    Assumed.INDEPENDENT_SERVICE: "Service times are independent of each other and of the length of the line.",
    Assumed.LOGGED_WORK: (
        "Each request brings the work that the log gives it, whatever the number of servers."
    ),
    Assumed.SPEED_BY_NUMBER_IN_SERVICE: (
        "Each request brings its own work, and the speed follows the number in service without delay."
    ),
    Assumed.NO_RETRY: "A request that is turned away, or gives up, does not try again.",
    Assumed.SESSIONS_WAIT: (
        "Sessions wait for a token in one line. One that is turned away, or gives up, does not try again."
    ),
    Assumed.SESSIONS_TURNED_AWAY: "A session that finds no token is turned away, and does not try again.",
    Assumed.OPEN_PACING: "With open pacing, a session sends its next request without waiting.",
    Assumed.CLOSED_PACING: "With closed pacing, a session waits for each reply.",
    Assumed.INDEPENDENT_STEPS: (
        "Each step draws its own work, independently of the other steps and of earlier attempts."
    ),
    Assumed.CORRELATED_STEPS: "One request's steps are alike in being slow, by its flow's `correlation`.",
    Assumed.INSTANT_CALLS: (
        "A balancer sees every replica's count at once, and a call between stations takes no time but its"
        " `transit`."
    ),
    Assumed.WORK_OUTLASTS_TIMEOUT: (
        "Work goes on after its caller's timeout, unless the step has `cancel: true`."
    ),
    Assumed.LONG_RUN: "The figures are long-run averages.",
    Assumed.ONE_LOG: (
        "The figures are those of the log's own requests, from an empty system. Other days will differ."
    ),
    Assumed.EMPTY_START: f"{_OF_THE_HORIZON} The system starts empty.",
    Assumed.STEADY_START: (
        f"{_OF_THE_HORIZON} The system starts in the steady state of its settings at time 0."
    ),
    Assumed.PERIODIC_START: f"{_OF_THE_HORIZON} The same stretch of time has been repeating for long.",
}
_LINE_GROWS = "The line for tokens grows without end"


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case stations.Assumption(what):
            return _ASSUMPTIONS[what]
        case stations.KnownAs(name):
            return f"The model is {name}."
        case stations.LoadPeaks(peak):
            when = show_moment(peak.time, peak.clock, time_unit)
            return (
                f"The server load peaks at {percent(peak.load)} in the interval from {when},"
                f" and is {percent(peak.mean)} on average."
            )
        case stations.BacklogNeverClears():
            return (
                "The more requests are in service, the less gets done, so a backlog never clears."
                " Limit how many are let in at once."
            )
        case stations.ServersToKeepUp(servers, more_can_hurt=True):
            return f"With {counted(servers, 'server')} it would keep up."
        case stations.ServersToKeepUp(servers):
            return f"It takes {counted(servers, 'server')} to keep up."
        case stations.NoServersKeepUp(share):
            return (
                f"No number of servers keeps up: with the slowdown, they do at most {percent(share)} of the"
                " work that arrives."
            )
        case stations.SessionsTurnedAway(share, is_bound):
            at_most = "At most " if is_bound else ""
            return f"{at_most}{percent(share)} of sessions are turned away, and no time counts those."
        case stations.StableUpTo(None):
            return "The queue is stable with any number of tokens."
        case stations.StableUpTo(0):
            return (
                "Even one token overloads the servers: service must be faster, or there must be more of them."
            )
        case stations.StableUpTo(int(tokens)):
            return f"The queue is stable with up to {counted(tokens, 'token')}."
        case stations.BacklogOnlyMoves():
            return "The servers cannot keep up, and fewer tokens would only move the backlog to their line."
        case stations.TokensToKeepUp(None):
            return f"{_LINE_GROWS}, and no number of tokens would cope: the servers cannot keep up."
        case stations.TokensToKeepUp(int(fewest), None):
            return f"{_LINE_GROWS}. It takes {counted(fewest, 'token')} to keep up."
        case stations.TokensToKeepUp(int(fewest), most):
            enough = counted(fewest, "token") if fewest == most else f"{fewest:,} to {most:,} tokens"
            return (
                f"{_LINE_GROWS}, because so many sessions slow the servers down. It would cope with {enough}."
            )
        case stations.ManyFailures(share, flow):
            whose = f"the requests of {flow} fail, and its" if flow else "the requests fail, and the"
            return f"{percent(share)} of {whose} response times and percentiles describe only the rest"
        case stations.CollapsedMode():
            return _collapsed_mode(finding)
        case stations.WithinFit():
            return f"this scenario was fitted to a log; at {_checked(finding)}, {_errors(finding)}"
        case stations.OutsideFit(fit, outside):
            return (
                f"this answer is outside the {' and the '.join(outside)} at which the fit was checked"
                f" ({_checked(fit)}, where {_errors(fit)}); it may be far off, so confirm it with `qplan"
                " replay`"
            )
    raise TypeError(finding)


def percent(share: float) -> str:
    return show(share, Unit.SHARE, digits=3)


def _collapsed_mode(mode: stations.CollapsedMode) -> str:
    seen = f"It is there {show(min(mode.share, 1.0), Unit.SHARE)} of the time, the means mix both modes, and"
    if mode.is_simulated and not mode.share:
        seen = "The simulation never went there, so these figures are of the healthy mode alone, but"
    counted_as = "tokens held" if mode.law == "sessions" else "present"
    return (
        f"the system has a second, collapsed mode: with more than {mode.tipping_point:,} {counted_as}, it is"
        " so"
        f" congested that it serves more slowly than requests arrive. {seen} a burst can tip it over;"
        " admit fewer at once to prevent that"
    )


def _checked(fit: stations.WithinFit) -> str:
    tokens = f", with {_span(fit.tokens)} tokens" if fit.tokens else ""
    return f"{_span(fit.servers)} servers and loads of {_span(fit.load, '.0%')}{tokens}"


def _errors(fit: stations.WithinFit) -> str:
    return f"its waits were {_span(fit.errors, '+z.0%')} off the log's"


def _span(span: stations.Span, form: str = "g") -> str:
    low, high = (f"{end:{form}}" for end in span)
    return f"{low} or more" if math.isinf(span[1]) else " to ".join(dict.fromkeys((low, high)))
