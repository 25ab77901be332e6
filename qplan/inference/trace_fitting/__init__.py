"""From traces of several services to a `network`, and how nearly that gives them back.

options.py     what the options and a manifest say of each service
loads.py       the stretches of the traces that had different loads, and their bursts
waiting.py     each service's workers, and the waiting for them
cores.py       its CPU time, and the slowdown on shared cores
stations.py    those three together: what is known of each service, and each call's times without its crowd
flows.py       the requests by their root operation, with rare ones folded together
structure.py   which calls of a visit are in order, in parallel, optional or repeated
laws.py        a short law for each time
correlation.py how alike the times of one request are
steps.py       a flow's structure as the steps of a scenario
scenario.py    the whole scenario, folded until it fits
comparison.py  the scenario's figures beside those of the traces
outcome.py     what the fit answers with
fit.py         all of that in order
"""
