"""A count for each interval of a day.

schedule.py  from a scenario to the answer
steady.py    the first guess: each interval as a steady state
slack.py     how far a schedule meets each target in each interval
search.py    the search, which sees only those slacks
effects.py   its linear model of the slacks
outcome.py   the answer
"""
