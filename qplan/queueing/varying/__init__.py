"""A queue with exponential service and patience, whose load and servers change from one segment to the next.

When the number of servers falls, those in service finish. With `overtime` they no longer count as busy, so
they keep nobody waiting. Without it they do count, and the busy servers above the new number are said to be
"past the count".

states.py         the chain on (busy, waiting) within one segment
day.py            its law through all the segments
arrival.py        the wait of one who arrives, followed across changes of staff
memory.py         what earlier days have solved, for a search
first_passage.py  the time until the queue has recovered, or its backlog has drained
"""
