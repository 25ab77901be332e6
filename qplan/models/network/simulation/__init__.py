"""A network on the event engine.

chart.py      the network as a layout
plan.py       how long a run must warm up, from the scenario alone
watch.py      a path that stops when a backlog grows without end
deadlock.py   tokens that can never be given back
settling.py   a first path, which shows how long the network really takes to settle
simulator.py  puts those together
readings.py   the metrics of a flow, a station or a step, from the tallies
unseen.py     the rare values, steps and flows that a run may have missed
heavy_tails.py which means are infinite
solution.py   the metrics of the whole
"""
