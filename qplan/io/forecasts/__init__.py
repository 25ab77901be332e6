"""Reading a forecast from a file.

`rows`, `grid` and `query` each read one layout. They share the reading of time (`days`, `plain_times`,
`row_times`, `intervals`), of arrivals (`amounts`, `counters`) and of `service_means`.
"""
