from __future__ import annotations

import math

from qplan.core.fields.display import counted, show
from qplan.core.findings import Finding, days
from qplan.core.result import Unit
from qplan.io.logs.options import as_fields


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case days.NoSteadyState("steady"):
            return (
                "the system is overloaded at the settings of time 0, and so has no steady state to start from"
            )
        case days.NoSteadyState():
            return "more work arrives in each cycle than is served, so the backlog grows from one to the next"
        case days.NeverServed():
            return "some requests are never served, because no server is left for them"
        case days.Recovery(_, None):
            return "The system does not recover within the horizon."
        case days.Recovery(chance, time):
            return (
                f"The system recovers in {show(round(chance, 3), Unit.SHARE)} of cases, on average"
                f" {show(time, Unit.TIME, time_unit, 3)} after the last incident."
            )
        case days.RecoveryLevel(usual):
            return (
                f"That means {math.floor(usual):,} or fewer in the system, where there were"
                f" {show(usual, Unit.COUNT, digits=3)} on average before."
            )
        case days.SometimesNoRecovery(share):
            return (
                f"recovery_time leaves out the {show(share, Unit.SHARE, digits=2)} of cases in which the"
                " system"
                " has not recovered by the horizon"
            )
        case days.RecoveryLevelInDoubt(usual):
            return (
                f"the usual number in the system is too near {round(usual)} to tell on which side it lies."
                f" The figures take recovery to mean {int(usual)} or fewer"
            )
        case days.Drains(backlog, time, is_a_bound):
            length = f"{'more than ' if is_a_bound else ''}{show(time, Unit.TIME, time_unit, 3)}"
            return f"The backlog of {backlog:,} takes {length} to drain, on average."
        case days.Shortened(intervals):
            return (
                f"{counted(intervals, 'interval')} last far longer than the system remembers. Each was"
                " simulated until it had settled, and a sample then stood for the rest of it."
            )
        case days.Replayed(requests, span, sessions, servers, tokens):
            in_sessions = f" in {counted(sessions, 'session')}" if sessions else ""
            through = "unlimited servers" if math.isinf(servers) else counted(int(servers), "server")
            and_tokens = f" and {counted(tokens, 'token')}" if tokens else ""
            return (
                f"Replayed {counted(requests, 'request')}{in_sessions} over"
                f" {show(span, Unit.TIME, time_unit)},"
                f" through {through}{and_tokens}."
            )
        case days.ReplayedFlow(flow, requests, span):
            return (
                f"Replayed {counted(requests, 'request')} of {flow} over {show(span, Unit.TIME, time_unit)}."
            )
        case days.CoresOverloaded(load):
            return (
                f"the log brings {show(load, Unit.SHARE, digits=3)} of the work that the cores can do, so"
                " waits grow for as long as it lasts, with any number of workers; add cores or replicas"
            )
        case days.LogOverloads(load):
            return (
                f"the log brings {show(load, Unit.SHARE)} of the work that the servers can do, so waits grow"
                " for"
                " as long as it lasts; check the servers, and the unit of the service times"
            )
        case days.ChoiceLeftOpen(is_in_a_file):
            return as_fields(_choice(finding)) if is_in_a_file else _choice(finding)
    raise TypeError(finding)


def _choice(finding: days.ChoiceLeftOpen) -> str:
    match finding:
        case days.TiesMatter(_, share, (own, other)):
            return (
                f"{share:.0%} of the requests have the same time as the one before, and arrive together,"
                f" for a mean wait of {show(own, Unit.TIME)}; spread out, they give {show(other, Unit.TIME)};"
                " choose --ties keep or --ties spread"
            )
        case days.StampMatters(_, (own, other)):
            return (
                f"the times are taken as arrivals, for a mean wait of {show(own, Unit.TIME)}; if they mark"
                " the"
                f" ends of the requests, as most servers write them, it is {show(other, Unit.TIME)};"
                " choose --stamp start or --stamp end"
            )
        case days.SessionTimeoutAssumed(_, timeout):
            return (
                f"a session is taken to end after {show(timeout, Unit.TIME)} of silence; the tokens needed"
                " depend strongly on this, so give your system's own --session-timeout"
            )
        case days.SessionsScaled():
            return (
                "--scale also shortens each session, so as many are open at once as before;"
                " add --keep-gaps for more sessions of the same length"
            )
    raise TypeError(finding)
