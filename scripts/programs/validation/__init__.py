"""Predictions against real programs, all on loopback and on free ports.

processes.py    finding, starting and ending the programs
cores.py        a core for a server, its CPU time, and a CPU limit
app.py          the web application, which computes and sleeps
load.py         a client that sends on a timetable, and may time out and retry
workloads.py    kinds of traffic and work, and a real log of each
web.py          gunicorn, nginx and HAProxy
database.py     PostgreSQL and pgbench
predictions.py  what qplan says of a server that computes, from a log or a stepped test
traced_app.py   services that call each other, traced by OpenTelemetry
comparison.py   a prediction beside its measurement

The experiments whose work is a sleep: from_a_log.py, balancers.py, pool.py, storm.py
Those that compute: workers.py, computing.py, transactions.py, traced.py
"""
