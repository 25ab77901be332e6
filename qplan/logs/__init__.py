"""Read a request log, inspect it, form sessions, replay it, and fit a scenario to it."""
