"""A network on the event engine.

chart.py       the network as a layout
deadlock.py    where holders of tokens may come to wait for each other
backlogs.py    where a backlog waits, and which lines need no task for each request
autoscalers.py what the autoscalers must know of their stations
program.py     the layout with its sources, its settings and its hazards
long_run.py    how long a run must warm up
readings.py    what is known in advance of each station and flow, and where a flow's time goes
unseen.py      the rare values, steps and flows that a run may have missed
heavy_tails.py which means are infinite
solution.py    the metrics of the whole
"""
