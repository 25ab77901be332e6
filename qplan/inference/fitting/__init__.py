"""From a log to a scenario, judged by how well it gives the waits of the replay where a planner will buy.

request.py      what is asked of a fit
yardstick.py    the log's own waits in a few situations, and how far other waits are from them
situations.py   which situations those are
candidates.py   the kinds of scenario that are tried, from `arrival_shapes.py` and `session_shapes.py`
draft.py        one scenario in the making, from `processes.py` and `laws.py`
effort.py       how much work the time budget buys
tuning.py       moves a candidate's knobs towards the yardstick
search.py       tunes the candidates in turn, and ranks them
margin.py       slows the best draft until it asks for no less capacity than the replay does
solving.py      a draft's true waits, from the ordinary solvers
holdout.py      how well half of the log forecasts the other half
outcome.py      what a fit answers with
fit.py          all of that in order; `verdict.py` and `writing.py` put the outcome in words and YAML

These words are used throughout:

candidate  a kind of scenario, with some parameters left free
knobs      those parameters, each mapped so that any real number is a valid setting
draft      a candidate at one setting of its knobs
situation  servers, tokens and a stretch of the service times, under which a draft is compared with the log
figures    an array of situations × 3: the mean wait, the p99 wait and the throughput
misses     the weighted log ratios of a draft's figures to the log's, which tuning makes small
score      the misses as one number, by which drafts are ranked
"""
