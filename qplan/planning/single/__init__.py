"""The search on one setting.

choice.py       from the feasible values to the best of them, as a plan
ordered.py      finds the feasible values, by the orders that the model declares
grid.py         or point by point
valley.py       or where both too much and too little miss the targets
edge.py         the bisection that those three use
trials.py       the evaluator's trials, seen along the axis
explanation.py  the findings: what binds the choice, or why there is none
remedies.py     what would help, if nothing is feasible
"""
