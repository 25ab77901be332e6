"""A load test as its steps, each with its load and what was measured under it.

steps.py     what a step is
tables.py    a table with a row for each step
locust.py    Locust's history, which has a row for each second
records.py   a tester's record of each request
plateaus.py  where the steps lie in a series of users, or of arrivals
"""
