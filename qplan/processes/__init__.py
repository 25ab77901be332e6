"""Durations, counts, arrivals and profiles: their moments, transforms and samples. It reads no file."""
