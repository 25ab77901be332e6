"""Presents every layout of log in one way: as named columns, which are fetched on demand.

recognise.py  which layout a file has, and which of the `programs` wrote it
raw.py        the contract of a layout; `delimited`, `json_files`, `lines` and `spans` are layouts
prefixes.py   what syslog, Docker and the like put around each line
jmeter_xml.py JMeter's XML, rewritten as its CSV
unknown.py    the refusal of a file that is none of these
"""
