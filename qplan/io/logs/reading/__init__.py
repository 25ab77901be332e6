"""Bytes to requests: source, formats, columns, then numbers and times. `reader` runs the steps."""
