"""From a log to a scenario, judged by how well it gives the waits of the replay.

`candidates` joins `arrival_shapes` and `session_shapes`, which build a `draft` from `processes` and `laws`.
`search` has `tuning` bend each candidate towards the replay in a few `trials`. `fit` then has `checking`
solve the best, tests it on a `holdout`, and has `writing` set it down with its `verdict`.
"""
