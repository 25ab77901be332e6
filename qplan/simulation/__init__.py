"""Simulation. It shares the scenario and the laws with the exact solvers, and none of their methods.

One run:

    program.py      what a model hands over: stations, steps, sources and controllers
    patterns.py     steps that several models use, such as retries
    runner.py       a run of a program on the engine
    sources.py      where tasks come from: arrival processes (arrivals.py) or a log
    read_ahead.py   draws them in blocks, for a run that is stopped often
    controllers.py  what steers a run: schedules, incidents and backlogs
    autoscaling/    autoscalers, which steer it too
    monitor.py      whether a run has settled, grows without end or is deadlocked

The windows in which runs are measured, each a `Simulator` (simulator.py):

    long_run.py     after a warm-up
    days/           over a horizon
    replay/         over a log
    collapse/       until the system collapses

From runs to metrics:

    experiment.py   adds batches (batches.py) or replications (replications.py) until an answer is precise
    statistics.py   confidence intervals, with control variates (controls.py)
    readings.py     a station's metrics from its tallies, and by_interval.py for a series
    blind_spots.py  rare draws that a run has not seen often enough
"""
