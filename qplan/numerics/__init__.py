"""Markov chains, quasi-birth-death processes and transform inversion: arrays in, arrays out.

Row vectors multiply from the left, and 1 is a column of ones.
"""
