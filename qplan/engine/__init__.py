"""The event engine: tasks follow steps through stations.

A model describes itself as a `Layout`, which is data, so a new scenario needs no new compilation.
Other packages use only these modules:

    layout.py      stations, steps and timers: what a model writes
    rules.py       how a station works
    timetable.py   the intervals by which a run is tallied
    engine.py      a run in progress: advance it, change its stations, and read its tallies
    census.py      who is where at this moment
    space.py       how, and how far, the tables grow
    histogram.py   how durations are tallied

The rest is private, and mostly compiled:

    state.py       the tables of a run
    shared.py      how compiled code reaches those tables
    start.py       the tables at time 0
    loop.py        the main loop
    calendar.py    events in order of time
    steps.py       what each kind of step does
    tasks.py       making, waking and freeing tasks
    branches.py    tasks that wait for other tasks: joins, timeouts and cancelling
    stations.py    taking and giving back servers and tokens
    lines.py       the lists of those who wait, by priority
    routing.py     which replica of a station a task goes to
    work_clock.py  service at a pace that follows the number present
    throttling.py  the stops that a CPU limit puts in that service
    cores.py       workers that share cores for a part of their work
    backlog.py     requests that wait without a task
    sampling.py    a short sample that stands for a quiet stretch
    changes.py     new servers, replicas or speed for a station
    tallies.py     what is counted by station
    requests.py    what is counted by flow, and where a request's time goes
    draws.py       random numbers that belong to a task
    redraw.py      new random numbers for a run in progress
"""
