"""Durations, counts, arrivals and profiles: their moments, transforms and samples.

Each `*_fields` module reads the scenario's mapping and builds the law of the module beside it.
"""
