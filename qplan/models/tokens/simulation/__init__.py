"""The program, the plan of its long run, and the metrics that are read from its tallies."""
