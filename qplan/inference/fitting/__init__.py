"""From a log to a scenario, judged by how well it gives the replay's waits near the planner's decision.

request.py      what is asked of a fit
reference.py    the log's own waits in a few situations, and how far other waits are from them
situations.py   which situations those are
candidates.py   the kinds of scenario that are tried, from `arrival_shapes.py` and `session_shapes.py`
draft.py        one scenario in the making, from `processes.py` and `laws.py`
effort.py       how much work the time budget buys
tuning.py       fits a candidate's parameters to the reference
search.py       tunes the candidates in turn, and ranks them
margin.py       slows the best draft until it asks for no less capacity than the replay does
solving.py      a draft's true waits, from the ordinary solvers
holdout.py      how well half of the log forecasts the other half
outcome.py      what a fit answers with
fit.py          all of that in order

These words are used throughout:

candidate   a kind of scenario, with some parameters left free
parameters  each is transformed so that any real number is valid
draft       a candidate with values for its parameters
situation   servers, tokens and a factor on the service times, under which a draft is compared with the log
figures     an array of situations × 3: the mean wait, the p99 wait and the throughput
residuals   the weighted log ratios of a draft's figures to the log's, which tuning makes small
score       the residuals as one number, by which drafts are ranked
"""
