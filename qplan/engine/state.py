"""The tables of a run in progress. Their rows are records, so compiled code reads fields by name."""

from typing import Annotated, Any, TypeAlias

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.compiled import codes
from qplan.engine.draws import LAW
from qplan.engine.layout import STEP
from qplan.engine.shared import Shared
from qplan.engine.timetable import INTERVAL

# One row of a table. Setting a field of it sets that field in the table.
Task: TypeAlias = Any
Step: TypeAlias = Any
Station: TypeAlias = Any
Replica: TypeAlias = Any

# What a task is doing.
RUNNING, IN_LINE, IN_SERVICE, ASLEEP, AWAITING, JOINING, ENDED = range(7)

# The phases of work that is only partly on the cores.
STARTING, CALLING, FINISHING = codes(3)

# What became of a request, for the log.
SERVED, ABANDONED, LOST = codes(3)
OUTCOMES = ("served", "abandoned", "lost")

_WHOLE, _REAL = np.int64, np.float64
_LINK = np.int64  # the index of a row in another table, or NONE


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


FLOW = _record(
    key=np.uint64,
    arrivals=_WHOLE,
    first_step=_LINK,
    priority=_WHOLE,
    first_column=_WHOLE,  # where its columns of `time_spent` begin
    parts=_WHOLE,
    work_amplitude=_REAL,  # of a sinusoid, by which its work is stretched
    work_period=_REAL,
    backlog=_WHOLE,  # of the requests that were there at time 0, those that have no task yet
    whole_backlog=_WHOLE,
    store=_LINK,  # where its requests can wait without a task
)

TASK = _record(
    index=_LINK,
    key=np.uint64,
    round=_WHOLE,
    rounds=_REAL,
    step=_LINK,
    status=_WHOLE,
    # Its request
    flow=_LINK,
    priority=_WHOLE,
    arrival=_WHOLE,  # the number of the arrival that it stems from
    log_row=_WHOLE,  # where its request comes from a log
    score=_REAL,  # standard normal: how slow it is in all its correlated steps
    began=_REAL,
    began_in=_LINK,  # an interval
    ledger=_LINK,  # the task in whose row of `ledgers` its time is entered
    # Its family
    parent=_LINK,
    children=_WHOLE,  # those that may still read its row, which cannot be freed until they are gone
    newest=_LINK,  # the child that it forked last, until that child ends
    last_branch=_LINK,  # its youngest branch that still has a row
    older=_LINK,  # the next older branch of the same parent
    younger=_LINK,
    unjoined=_WHOLE,  # branches that it waits for
    # Its neighbours
    event=_LINK,  # its position in the calendar
    ahead=_LINK,  # in a line
    behind=_LINK,  # in a line; also the next that is ready, or free
    above=_LINK,  # in a work clock's heap
    left=_LINK,
    right=_LINK,
    # Its times
    wakes=_REAL,
    fell_asleep=_REAL,
    born=_REAL,
    born_in=_LINK,  # an interval
    # Its token
    entry=_LINK,  # the step at which it took the token
    token_replica=_LINK,
    entered=_REAL,
    visit_wait=_REAL,  # the wait for the token, and for the servers inside that station
    visit_outcome=_WHOLE,  # at those servers
    # Its latest turn at a station
    replica=_LINK,
    host=_LINK,  # the task that holds a token of the station's owner
    asked=_REAL,
    asked_in=_LINK,  # an interval
    request=_WHOLE,  # its number in the log of requests
    wait=_REAL,
    queued=_REAL,  # when it last joined the line
    work=_REAL,
    work_left=_REAL,
    cpu=_REAL,  # the part of its work that is on the cores, where that is not all
    phase=_WHOLE,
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

EVENT = _record(order=_REAL, sequence=_WHOLE, task=_LINK)

STATION = _record(
    index=_LINK,
    # From its `Rules`, for each replica
    slots=_WHOLE,
    capacity=_WHOLE,
    servers=_WHOLE,
    waiting_room=_WHOLE,
    patience=_LINK,
    wait_timer=_LINK,
    waits=_WHOLE,
    good_wait=_REAL,
    cores=_REAL,
    cpu_quota=_REAL,  # the CPU time in each period
    cpu_period=_REAL,
    # Its replicas
    first=_LINK,
    replicas=_WHOLE,  # in each set
    open=_WHOLE,  # the replicas in each set that take new visits
    copies=_WHOLE,  # in all sets
    speed=_REAL,
    owner=_LINK,
    balancer=_WHOLE,
    front=_LINK,  # a further row of `replicas`, with no slots, for the line in front of them
    # Over all of them
    present=_WHOLE,
    held=_WHOLE,  # slots
    busy=_WHOLE,  # servers at work, not counting those on overtime
    staffed=_REAL,  # servers of open replicas
    open_copies=_WHOLE,
    starting=_WHOLE,  # replicas that were asked for, and are not open yet
    draining=_WHOLE,  # replicas that are closed, and still have tasks
    peak=_WHOLE,  # the most that were open or starting, in the time that is measured
    stored=_WHOLE,  # who wait without a task, and are not among the `present`
    since=_REAL,  # when its time was last tallied
    # Counters since time 0, for controllers
    visits=_REAL,
    present_time=_REAL,
    busy_time=_REAL,
    visits_before_sample=_REAL,
    # Flags
    is_paced=np.bool_,
    meters_cpu=np.bool_,
    pace_counts_line=np.bool_,
    sharing=np.bool_,
    preemptive=np.bool_,
    overtime=np.bool_,
    counts_in_system=np.bool_,
    is_ranked=np.bool_,  # its replicas are kept in order of the number present
    is_watched=np.bool_,  # a backlog has not drained while any wait here
)

REPLICA = _record(
    index=_LINK,
    present=_WHOLE,
    in_slots=_WHOLE,
    staffed=_WHOLE,  # its servers, while it is open
    on_overtime=_WHOLE,
    to_leave=_WHOLE,  # when servers are taken away: the busy ones that are still to be chosen
    to_choose_from=_WHOLE,  # and the busy ones that have not been considered yet
    is_open=np.bool_,
    # Its work clock
    reading=_REAL,
    read_at=_REAL,
    pace=_REAL,
    soonest=_LINK,  # the task that will be done first
    on_clock=_WHOLE,  # tasks
    cpu_time=_REAL,  # since time 0, where that is metered
    cpu_before_sample=_REAL,
    # Its CPU limit
    cores_in_use=_REAL,  # while it runs
    period_end=_REAL,
    quota_left=_REAL,
    is_throttled=np.bool_,  # in this period
    # For the balancer
    set_start=_LINK,  # the first replica of its set
    turn=_WHOLE,  # of round robin; kept in the row of the set's first replica
    rank=_LINK,  # this replica's position in its set's sorted order, as an index of the table
    ranked=_LINK,  # the inverse of `rank`: the replica whose position is this index
)

LINE = _record(first=_LINK, last=_LINK)

# From this time on, a station has so many servers or tokens in each of so many replicas, at this speed.
# A value of NONE stays as it is.
CHANGE = _record(time=_REAL, station=_LINK, count=_REAL, replicas=_WHOLE, speed=_REAL, starting=_WHOLE)

# The requests at the end of one long line: its row of `stored`, from the position `first` up to `end`.
STORE = _record(station=_LINK, line=_LINK, first=_WHOLE, end=_WHOLE, first_came_in=_LINK)
STORED = np.dtype([("time", _REAL), ("flow", np.uint8)])

# For each interval and station. A visit counts towards the interval in which it began.
TOTALS = _record(
    present_time=_REAL,
    busy_time=_REAL,
    full_time=_REAL,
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
    refused=_REAL,
    stranded=_REAL,  # who were still there when nothing more could happen
    time=_REAL,
    server_time=_REAL,
    capacity_time=_REAL,  # `server_time`, times the speed
    replica_time=_REAL,  # of those that are open
    paid_time=_REAL,  # of those that are starting, open or draining
    cpu_time=_REAL,  # only where it differs from `busy_time`: under a CPU limit, or on shared cores
    throttled_periods=_REAL,
)

# For each interval and flow. A request counts towards the interval in which it began.
FLOW_TOTALS = _record(
    arrived=_REAL, begun=_REAL, answered=_REAL, answered_in_time=_REAL, failed=_REAL, attempts=_REAL
)

# For each station and number present.
LEVEL = _record(pace=_REAL, time=_REAL, seen=_REAL)

LOG_ROW = _record(
    request=_WHOLE, time=_REAL, work=_REAL, wait=_REAL, sojourn=_REAL, outcome=_WHOLE, session=_WHOLE
)
TIMING = _record(timer=_WHOLE, value=_REAL)

_Reals: TypeAlias = Annotated[Floats, np.float64]


class State(Shared):
    now: float
    closing: float  # after which users send no more
    needs_space: bool  # a table is used up, and Python must make it longer
    # The program
    flows: Annotated[Array, FLOW]
    steps: Annotated[Array, STEP]
    laws: Annotated[Array, LAW]
    numbers: _Reals  # the tables of the laws, end to end
    forced_step: int  # the next task to take this step draws `forced_draw`; or NONE
    forced_draw: float
    # Time
    intervals: Annotated[Array, INTERVAL]
    work_factors: _Reals  # interval × flow
    interval: int
    own_intervals: int  # those of the timetable. Copies of them follow, for each pace of sampling.
    cycle_start: float
    changes: Annotated[Array, CHANGE]  # in order of time
    next_change: int
    changes_made: int  # ever
    series_rows: int
    # Stations
    stations: Annotated[Array, STATION]
    replicas: Annotated[Array, REPLICA]
    lines: Annotated[Array, LINE]  # replica × priority: those who wait
    serving: Annotated[Array, LINE]  # replica × priority: those in service, at stations that preempt
    budgets: _Reals
    # Tasks and their events
    tasks: Annotated[Array, TASK]
    ledgers: _Reals  # task × part
    free: int  # the first task that is not in use
    ready: int  # the first task that can go on at once
    calendar: Annotated[Array, EVENT]
    scheduled: int  # events in the calendar
    is_first_vacant: bool  # its event has been taken, and has an order below any other
    sequence: int  # events ever scheduled
    arrival_times: _Reals  # those that were last handed in
    arrival_flows: Annotated[Array, np.int64]
    arrived: int  # how many of them have come
    requests: int  # ever offered to a server
    failures: int  # visits that were ever refused or gave up, and attempts that timed out
    last_request: float
    # Those in the system: requests, and attempts that go on after their caller has timed out
    in_system: int
    in_system_since: float
    watched_level: int  # `level_reached` is set when their number falls to this; or NONE
    level_reached: float
    # Backlogs
    stores: Annotated[Array, STORE]
    stored: Annotated[Array, STORED]  # store × position
    unreleased: int  # requests that have no task yet
    has_stored: bool  # ever
    drained_at: float  # infinite while a backlog is being watched
    # While a request that has just got its task is on its way to its line
    lag: float  # how long ago it came
    lag_in_intervals: int
    is_of_backlog: bool
    # Tallies
    tallied_at: float  # when all stations were last brought up to date
    totals: Annotated[Array, TOTALS]  # interval × station
    flow_totals: Annotated[Array, FLOW_TOTALS]  # interval × flow
    in_system_time: _Reals  # for each interval
    time_spent: _Reals  # band of response times × column: for each flow a count, and then its parts
    levels: Annotated[Array, LEVEL]  # station × number present
    timers: _Reals  # a histogram in each row
    # Coarse histograms: for each timer, or each station, one for each row of the series
    timers_by_row: _Reals
    present_by_row: _Reals
    held_by_row: _Reals
    log: Annotated[Array, LOG_ROW]  # empty unless requests are logged
    logged: int  # rows in use
    timings: Annotated[Array, TIMING]  # each value that a timer records; empty unless those are kept
    timed: int  # rows in use
