"""Bytes to requests: unpacking, formats, columns, then numbers and times. `reader` runs the steps."""
