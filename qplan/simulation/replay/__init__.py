"""A log sent through a system once, from empty. Unless chance has a part in it, the answer is exact.

simulator.py   any program, on the event engine
plain.py       a fast path for plain first-come, first-served servers, and a cross-check of the engine
recursions.py  the loops of the fast path
observed.py    laws of what was seen, with exact percentiles
"""
