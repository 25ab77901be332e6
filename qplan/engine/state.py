"""The arrays of a run in progress. Their rows are records, so compiled code reads fields by name."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.compiled import codes

# What a task is doing.
RUNNING, IN_LINE, IN_SERVICE, ASLEEP, AWAITING, JOINING, ENDED = range(7)
# What became of a request, for the log.
SERVED, ABANDONED, LOST = codes(3)
OUTCOMES = ("served", "abandoned", "lost")
# Each station has two entries in `row_counts`: for the number present, and for the slots held.
PRESENT_COUNT, HELD_COUNT, COUNTS_PER_STATION = range(3)

_WHOLE, _REAL = np.int64, np.float64
_LINK = np.int64  # the number of a task, a step, a law or a timer; or NONE


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


# The one row that describes the run as a whole.
HEAD = _record(
    now=_REAL,
    cycle_start=_REAL,
    interval=_WHOLE,
    closing=_REAL,  # after which users send no more
    watched_level=_WHOLE,  # `level_reached` is set when the number in the system falls to this; or NONE
    level_reached=_REAL,  # when the number in the system fell to the watched level
    in_system_since=_REAL,
    in_system=_WHOLE,  # requests, and attempts that go on after their caller has timed out
    arrived=_WHOLE,  # how many of the arrivals that were last handed in have come
    scheduled=_WHOLE,  # events in the calendar
    sequence=_WHOLE,  # events ever scheduled
    requests=_WHOLE,  # ever offered
    last_request=_REAL,
    logged=_WHOLE,  # rows of `log` in use
    timed=_WHOLE,  # rows of `timings` in use
    free=_LINK,  # the first task that is not in use
    ready=_LINK,  # the first task that can go on at once
    forced_step=_LINK,  # the next task to take this step draws `forced_draw`; or NONE
    forced_draw=_REAL,
    needs_space=np.bool_,  # an array is used up, and Python must make it longer
)

FLOW = _record(
    key=np.uint64,
    arrivals=_WHOLE,
    first_step=_LINK,
    priority=_WHOLE,
    first_column=_WHOLE,  # where its columns of `time_spent` begin
    parts=_WHOLE,
    service_amplitude=_REAL,  # of a sinusoid, by which its work is stretched
    service_period=_REAL,
)

TASK = _record(
    key=np.uint64,
    round=_WHOLE,
    rounds=_REAL,
    step=_LINK,
    state=_LINK,
    # Its request
    flow=_LINK,
    number=_WHOLE,  # of the arrival that it stems from
    place=_WHOLE,  # its request's row in a log
    began=_REAL,
    began_in=_LINK,  # an interval
    ledger=_LINK,  # the task in whose row of `ledgers` its time is entered
    # Family
    parent=_LINK,
    children=_WHOLE,  # those that may still read its row, which cannot be freed until they are gone
    newest=_LINK,  # the child that it forked last, until that child ends
    last_branch=_LINK,  # its youngest branch that still has a row
    older=_LINK,  # the next older branch of the same parent
    younger=_LINK,
    unjoined=_WHOLE,  # branches that it waits for
    # Places
    event=_LINK,  # in the calendar
    ahead=_LINK,  # in a line
    behind=_LINK,  # in a line; also the next that is ready, or free
    above=_LINK,  # in a work clock's heap
    left=_LINK,
    right=_LINK,
    # Times
    wakes=_REAL,
    fell_asleep=_REAL,
    born=_REAL,
    born_in=_LINK,  # an interval
    # Its token
    token_station=_LINK,
    token_replica=_LINK,
    entered=_REAL,
    visit_wait=_REAL,  # the wait for the token, and for the servers inside that station
    visit_outcome=_WHOLE,  # at those servers
    when_withdrawn=_LINK,  # the step that it goes to if it is withdrawn
    # Its latest turn at a station
    replica=_LINK,
    host=_LINK,  # the task that holds a token of the station's owner
    interval=_LINK,
    request=_WHOLE,
    asked=_REAL,
    wait=_REAL,
    queued=_REAL,  # when it last joined the line
    work=_REAL,
    work_left=_REAL,
    done_at=_REAL,  # the reading of the work clock at which it will be done
    # Flags
    was_displaced=np.bool_,
    is_branch=np.bool_,
    has_failed_branch=np.bool_,
    is_abandoned=np.bool_,  # its parent has timed out
    is_withdrawn=np.bool_,
    is_counted=np.bool_,  # among those in the system
    is_on_overtime=np.bool_,  # its server's shift has ended
)

EVENT = _record(order=_REAL, sequence=_WHOLE, task=_WHOLE)

STATION = _record(
    # From its `Rules`, for each replica
    slots=_WHOLE,
    capacity=_WHOLE,
    servers=_WHOLE,
    patience=_LINK,
    wait_timer=_LINK,
    waits=_WHOLE,
    good_wait=_REAL,
    # Its replicas
    first=_LINK,
    replicas=_WHOLE,  # in each set
    open=_WHOLE,  # the replicas in each set that take new visits
    copies=_WHOLE,  # in all sets
    speed=_REAL,
    owner=_LINK,
    balancer=_WHOLE,
    # Over all of them
    present=_WHOLE,
    held=_WHOLE,  # slots
    busy=_WHOLE,  # servers at work, not counting those on overtime
    staffed=_REAL,  # servers of open replicas
    since=_REAL,  # when its time was last tallied
    # Flags
    paced=np.bool_,
    pace_counts_line=np.bool_,
    sharing=np.bool_,
    preemptive=np.bool_,
    overtime=np.bool_,
    counts_in_system=np.bool_,
    is_ranked=np.bool_,  # its replicas are kept in order of the number present
)

REPLICA = _record(
    present=_WHOLE,
    in_slots=_WHOLE,
    staffed=_WHOLE,  # its servers, while it is open
    on_overtime=_WHOLE,
    to_leave=_WHOLE,  # at a change of shift: the busy servers that are still to be chosen
    to_choose_from=_WHOLE,  # and the busy servers that have not been considered yet
    is_open=np.bool_,
    # Its work clock
    reading=_REAL,
    read_at=_REAL,
    pace=_REAL,
    soonest=_LINK,  # the task that will be done first
    # For the balancer
    set_start=_LINK,  # the first replica of its set
    turn=_WHOLE,  # of round robin; kept in the row of the set's first replica
    rank=_LINK,  # this replica's position in its set's sorted order, as a row number
    ranked=_LINK,  # the inverse of `rank`: the replica whose position is this row
)

LINE = _record(first=_LINK, last=_LINK)

# For each interval and station, where any station changes from one interval to the next.
SHIFT = _record(slots=_WHOLE, capacity=_WHOLE, servers=_WHOLE, open=_WHOLE, speed=_REAL)

# For each interval and station. A visit counts towards the interval in which it began.
TOTALS = _record(
    time=_REAL,
    present_time=_REAL,
    busy_time=_REAL,
    full_time=_REAL,
    server_time=_REAL,
    capacity_time=_REAL,  # `server_time`, times the speed
    stranded=_REAL,  # who were still there when nothing more could happen
    refused=_REAL,
    admitted=_REAL,  # counted when their wait ends
    waited=_REAL,
    gave_up=_REAL,
    in_time=_REAL,
    wait_sum=_REAL,
    served=_REAL,
    sojourn_sum=_REAL,
    work_sum=_REAL,
    work_surplus=_REAL,  # the work that was drawn, less the laws' means
    work_wasted=_REAL,
)

# For each interval and flow. A request counts towards the interval in which it began.
FLOW_TOTALS = _record(begun=_REAL, answered=_REAL, answered_in_time=_REAL, failed=_REAL, attempts=_REAL)

# For each station and number present.
LEVEL = _record(pace=_REAL, time=_REAL, seen=_REAL)

LOG_ROW = _record(
    request=_WHOLE, time=_REAL, work=_REAL, wait=_REAL, sojourn=_REAL, outcome=_WHOLE, session=_WHOLE
)

TIMING = _record(timer=_WHOLE, value=_REAL)


class State(NamedTuple):
    head: Array
    flows: Array
    steps: Array
    laws: Array
    numbers: Floats  # the tables of the laws, end to end
    intervals: Array
    shifts: Array  # interval × station; with no columns if no station changes
    service_factors: Floats  # interval × flow
    stations: Array
    replicas: Array
    lines: Array  # replica × priority: those who wait
    serving: Array  # replica × priority: those in service, at stations that preempt
    budgets: Floats
    tasks: Array
    ledgers: Floats  # task × part
    calendar: Array
    totals: Array  # interval × station
    flow_totals: Array  # interval × flow
    in_system_time: Floats  # for each interval
    time_spent: Floats  # band of response times × column: for each flow a count, and then its parts
    levels: Array  # station × number present
    timers: Floats  # a histogram in each row
    row_timers: Floats  # timer × row of the series × coarse histogram; empty if there is no series
    row_counts: Floats  # (2 × station) × row of the series × coarse histogram
    log: Array  # empty unless requests are logged
    timings: Array  # each value that a timer records; empty unless those are kept
