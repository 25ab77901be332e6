"""Optimize, headroom, sweep and check. Knows no model by name."""
