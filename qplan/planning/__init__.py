"""Questions that take many evaluations of a scenario.

optimize.py    where a search starts: `optimize` and `headroom`
evaluator.py   the trials of a search, and all its state
axes.py        the settings that are varied, and their ranges
single/        the search on one setting
joint/         the search on several
scheduling/    the search for a count in each interval
autoscalers.py what a search on autoscalers adds
other_days.py  how a choice from a log would fare on other days
sweeps/        the points of a grid, or the rows of a table
checks/        targets and drift, for CI
report.py      what goes into the report
"""
