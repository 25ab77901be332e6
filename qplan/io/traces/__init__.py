"""Traces of several services, as the calls that each request made.

reader.py      files in; `Traces` out, or a plain log where there is only one service
spans.py       the spans of the files, as one table
parents.py     each span's parent, and the spans that belong to no request
clocks.py      one clock for all hosts
names.py       operations and stations, without ids, addresses or values
roles.py       which spans are visits, and which are calls
stations.py    the station that each call goes to
calls.py       from spans to calls
own_time.py    the time of a visit that no call of its own covers

A *call* has two sides: the caller's, from `sent` to `answered`, and the *visit* to the called station.
"""
