"""From a load test, or a server's log with its CPU use, to one replica: workers, cores and a flow.

app.py        the scenario, with its CPU time and its calls left open
evidence.py   what is fitted to
from_test.py  a load test's steps as evidence
from_log.py   a server's log as evidence
search.py     the simplest kind of application that fits it
outcome.py    what such a fit answers with
sources.py    which of those a file is
fit.py        calibrates the scenario to the evidence, and writes it under random traffic
"""
