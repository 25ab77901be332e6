"""Sessions as a program: a station of tokens around a station of servers."""

from __future__ import annotations

import math
from functools import partial

from qplan.engine.layout import Layout
from qplan.engine.rules import Rules
from qplan.models.one_station import SERVERS, layout_around
from qplan.models.tokens.simulation.solution import TOKENS, SimulatedTokens
from qplan.models.tokens.system import SessionClass, System
from qplan.processes.durations import Duration
from qplan.simulation.memory import biased_mean
from qplan.simulation.patterns import begin_session, next_request
from qplan.simulation.program import Hazards, Program, Settings
from qplan.simulation.sources import Source

# The flows. `AT_THE_START` is a whole session that begins at time 0, and `BARE_REQUEST` a request of no
# session that is there at time 0.
FLOWS = (ARRIVING, HALF_DONE, AT_THE_START, ENDLESS, BARE_REQUEST) = range(5)


def tokens_program(
    system: System, overtime: bool = False, overloaded: bool = False, time_left: Duration | None = None
) -> Program:
    """Sessions and requests both count among those in the system."""
    has_logged_sessions = system.sessions[0].logged is not None
    source = Source(
        system.arrivals,
        events=1.0 if has_logged_sessions else system.requests_per_session,
        by_session=has_logged_sessions,
        may_lag=not has_logged_sessions or system.sessions_wait or bool(system.awaited_requests),
        counts_gaps=not system.arrivals.logged,
    )
    layout = _layout(system, overtime, overloaded, time_left)
    can_grow = {SERVERS: system.is_open, TOKENS: system.line_can_grow}
    return Program(
        layout,
        {ARRIVING: source},
        partial(SimulatedTokens, system, overloaded, None),
        memory=_session_memory(system),
        work_profiles=dict.fromkeys(range(len(layout.flows)), system.arrivals.service_profile),
        settings={SERVERS: Settings.of_servers(), TOKENS: Settings(count=("tokens",))},
        hazards=Hazards(
            unbounded=[station for station in can_grow if can_grow[station]],
            patience=sum(law.mean for law in (system.station.patience, system.line_patience) if law),
        ),
    )


def _session_memory(system: System) -> float:
    """About how long the sessions take to forget the start of a run."""

    def memory(kind: SessionClass) -> float:
        replies = kind.requests.mean * system.station.service.mean if kind.closed else 0.0
        hold = (kind.own_time + replies) * biased_mean(kind.requests) / kind.requests.mean
        return hold + max(biased_mean(kind.gap), biased_mean(kind.linger))

    return max(map(memory, system.sessions))


def _layout(system: System, overtime: bool, overloaded: bool, time_left: Duration | None) -> Layout:
    """Besides sessions that arrive, it has flows for those that are there at the start of a run.

    A `HALF_DONE` session only keeps its token for the `time_left`.
    An `ENDLESS` session is followed at once by another, as under a line that never ends.
    """
    layout = layout_around(system.station, system.answer_within, overtime, overloaded)
    room, patience = (
        system.line_room if system.sessions_wait else 0,
        layout.patience(system.line_patience, "admission"),
    )
    layout.station("admission", Rules(system.tokens, room, patience, counts_in_system=True))
    service = layout.laws.add(system.station.service, "service")

    answered = layout.time_since_birth("session_response", layout.end)
    left = layout.await_newest(layout.time_since_entry("session_sojourn", answered))
    returned = layout.leave(TOKENS, layout.time_since_entry("token_hold", left))
    lost = layout.log_loss(service, layout.end)
    enter = layout.enter(TOKENS, _any_class(layout, system, service, returned), lost)
    # A full room turns away a session that would get a token at once. Any other joins the line.
    no_room = layout.if_fewer(TOKENS, system.tokens, layout.refuse(TOKENS, lost), enter)
    arriving = layout.if_fewer(SERVERS, math.inf if overloaded else system.station.capacity, enter, no_room)

    if system.arrivals.logged:
        layout.flow(arriving)
        return layout

    held = layout.time_since_entry("token_hold", layout.end)
    replaced = layout.leave(TOKENS, held)
    endless = layout.enter(TOKENS, _any_class(layout, system, service, replaced), layout.end)
    layout.lead(held, layout.fork(endless, layout.end))

    half_done = layout.end
    if time_left:
        resting = layout.delay(layout.laws.add(time_left, "time left"), layout.leave(TOKENS, layout.end))
        half_done = layout.enter(TOKENS, resting, layout.end)

    bare_request = layout.work(SERVERS, service, "later_sojourn", layout.end, layout.end)
    for first_step in (arriving, half_done, enter, endless, bare_request):
        layout.flow(first_step)
    return layout


def _any_class(layout: Layout, system: System, service: int, leave: int) -> int:
    """The first step of a session that has its token. `leave` is the step that gives it back."""
    start, share = layout.end, 0.0
    for index, kind in enumerate(system.sessions):
        share += kind.share
        own = _one_class(layout, system, kind, f"class {index}", service, leave)
        start = layout.chance(kind.share / share, f"class {index}", own, start)
    return start


def _one_class(
    layout: Layout, system: System, kind: SessionClass, name: str, service: int, leave: int
) -> int:
    gap, linger = layout.laws.add(kind.gap, f"{name} gap"), layout.laws.add(kind.linger, f"{name} linger")
    pause = layout.delay(gap, layout.end, interrupted=leave)
    go_on = layout.repeat(
        pause, layout.delay(linger, leave, interrupted=leave) if kind.linger.mean else leave
    )

    def request(timer: str) -> int:
        after_loss = layout.chance(system.abort_on_loss, "abort", leave, go_on)
        awaited = layout.work(SERVERS, service, timer, go_on, after_loss)
        if kind.closed:
            return awaited
        gave_up = layout.chance(system.abort_on_loss, "abort", layout.interrupt(layout.end), layout.end)
        sent = layout.fork(layout.work(SERVERS, service, timer, layout.end, gave_up), go_on)
        # A request that finds no room is lost at once, so the session may as well wait for that answer.
        return layout.if_fewer(SERVERS, layout.stations[SERVERS].capacity, sent, awaited)

    later, first = request("later_sojourn"), request("first_sojourn")
    if kind.logged:
        layout.lead(pause, next_request(layout, kind.logged, later))
        return begin_session(layout, kind.logged, first)
    layout.lead(pause, later)
    return layout.count(kind.requests, f"{name} requests", first)
