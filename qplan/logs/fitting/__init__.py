"""From a log to a scenario, judged by how well it gives the waits of the replay.

`candidates` proposes drafts from `laws` and `arrivals`, `tuning` bends each towards the `trials` of the
replay, and `fit` picks one, has `checking` solve what `writing` wrote, and says how wrong it is.
"""
