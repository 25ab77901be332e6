"""The event engine: tasks follow steps through stations.

A model describes itself as a `Layout`, which is data, so a new scenario needs no new compilation.

    rules.py       how a station works
    layout.py      stations, steps and timers: what a model writes
    draws.py       random numbers that belong to a task
    state.py       the arrays of a run in progress
    tasks.py       making, waking and freeing tasks
    calendar.py    events in order of time
    work_clock.py  service at a pace that follows the number present
    routing.py     which replica of a station a task goes to
    lines.py       the lists of those who wait, by priority
    station.py     taking and giving back servers and tokens
    tallies.py     what is counted, by station and interval
    requests.py    what is counted by flow, and where a request's time goes
    branches.py    tasks that wait for other tasks: joins, timeouts and cancelling
    shifts.py      changes of servers, replicas and speed from one interval to the next
    steps.py       what each kind of step does
    loop.py        the compiled main loop
    redraw.py      new random numbers for a run in progress
    start.py       the state at time 0
    run.py         the loop's driver in Python

In compiled code, `index` is a row of `state.tasks`, `at` a row of `state.stations`, and `place` a row of
`state.replicas`. A task's own field `place` is another thing: its request's row in a log.
"""
