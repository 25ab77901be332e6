"""A stretch of time, such as a day, simulated over and over.

stages.py     the time that a run goes through: a warm-up, the day, and the time after it
day.py        a program in that time: its arrivals, and the changes of its stations
cells.py      the rates from which a run with autoscalers tells its quiet stretches
pilot.py      first runs, which show how long a warm-up must be and what can be shortened
simulator.py  puts those together, and runs the days
solution.py   the metrics
"""
