"""Simulation: compiled loops, random streams and confidence intervals.

It shares the scenario and the samplers with the exact solvers, and none of their methods.
"""
