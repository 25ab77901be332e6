"""Pieces of a layout that several models use: servers, retries, and the sessions of a log."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qplan.engine.layout import Layout
from qplan.engine.rules import NONE, Rules
from qplan.processes.logged import Logged
from qplan.processes.recording import Recording
from qplan.processes.retries import Retry
from qplan.processes.station import Station


def server_rules(layout: Layout, station: Station, name: str, overtime: bool) -> Rules:
    return Rules(
        station.servers,
        station.waiting_room,
        layout.patience(station.patience, name),
        station.sharing,
        pace=station.server_pace if station.slowdowns else None,
        overtime=overtime,
    )


def with_retries(
    layout: Layout, retry: Retry, name: str, attempt: Callable[[int], int], given_up: int, part: int = NONE
) -> int:
    """The first step of a loop that counts its attempts in the task's rounds.

    `attempt` is given the step for a failure, and returns its own first step. The backoffs are this `part`.
    """
    pause = layout.back_off(
        layout.laws.add(retry.backoff, f"{name} backoff"),
        layout.end,
        f"{name} jitter",
        factor=retry.multiplier,
        time_limit=retry.max_backoff,
        jitters=retry.jitters,
        part=part,
    )
    again, budget = layout.again(pause), NONE if retry.budget is None else layout.budget()
    if retry.budget is not None:
        again = layout.spend(budget, again, given_up)
    again = layout.chance(retry.probability, f"{name} retry", again, given_up)
    first = attempt(layout.if_rounds_left(retry.attempts, again, given_up))
    layout.lead(pause, first)
    return first if retry.budget is None else layout.earn(budget, retry.budget, first)


def begin_session(layout: Layout, recording: Recording, then: int) -> int:
    """The first step of a logged session: it gets a round for each request, and moves to the first."""
    assert recording.sessions is not None
    first = layout.move_in_log(np.flatnonzero(recording.sessions.is_first), then)
    return layout.count(Logged(recording.sessions.sizes.astype(float)), "requests", first)


def next_request(layout: Layout, recording: Recording, then: int) -> int:
    assert recording.sessions is not None
    return layout.move_in_log(recording.sessions.following, then)


def paced_client(layout: Layout, recording: Recording, request: int, name: str) -> int:
    """The first step of a logged client who waits for each reply. A lost request counts as a reply."""
    pause = layout.delay(layout.laws.add(Logged(recording.pauses), "pause"), layout.end)
    go_on = layout.repeat(pause, layout.end)
    send = layout.branch(request, name, layout.join(go_on, go_on))
    layout.lead(pause, next_request(layout, recording, send))
    return begin_session(layout, recording, send)
