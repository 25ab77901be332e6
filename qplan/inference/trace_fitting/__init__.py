"""From traces of several services to a `network`, and how nearly that gives them back.

options.py        what the options and a manifest say of each service
loads.py          the stretches of the traces that had different loads, and their bursts
waiting.py        each service's workers, and the waiting for them
sampled_waits.py  the same where the traces are a sample
cores.py          its CPU time, and the slowdown on shared cores
stations.py       those together: each service's capacity, and each call's times without its crowd
evidence.py       the loads and the services together, and the loads that give the laws
flows.py          the requests by their root operation, with rare ones folded together
representative.py the traces of a flow that give its laws
structure.py      which calls of a visit are in order, in parallel, optional or repeated
laws.py           a short law for each time
correlation.py    how alike the times of one request are
steps.py          a flow's structure as the steps of a scenario
scenario.py       the whole scenario, folded until it fits
comparison.py     a figure of the traces, and the scenario's beside it
report.py         all those figures, by load, flow and service
measuring.py      traces as measurements, for `calibrate`
outcome.py        what the fit answers with
fit.py            all of that in order
"""
