"""Small tables as spreadsheets save them, and what Prometheus writes.

The log reader shares the names and the sniffing.
"""
