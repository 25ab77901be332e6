"""The mean time until ordinary traffic tips a system into a state that it does not leave.

Timeouts, retries and slowdowns can give a system a second state, in which the backlog itself makes the work
that keeps it up (Bronson, Aghayev, Charapko and Zhu, "Metastable Failures in Distributed Systems", 2021). A
deadlock is such a state too. Either may come once a day, which an ordinary run is too short to see.

subject.py    the system at steady settings, and the counts that are watched
healthy.py    its healthy state
burst.py      whether it has a collapsed one, and which counts show it
triggers.py   what can start a collapse: chance alone, or a rare event
splitting.py  the chance that a trigger does
estimate.py   puts those together
by_segment.py the same for a load or a capacity that varies
"""
