"""Scenarios that several tests share."""

import qplan

WAVE = {"type": "sinusoid", "amplitude": 0.8, "period": 8}
STEPS = {"type": "piecewise", "times": [0, 2, 4], "factors": [0.5, 2, 1]}
BURSTS = {"type": "mmpp", "rates": [10, 1], "generator": [[-0.5, 0.5], [0.25, -0.25]]}
BATCHES = {
    "type": "bmap",
    "D": [[[-6.2, 0.2], [0.1, -1.1]], [[2, 1], [0, 0.5]], [[1, 2], [0.25, 0]], [[0, 0], [0, 0.25]]],
}


def poisson(rate, **more):
    return {"type": "poisson", "rate": rate, **more}


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def constant(value):
    return {"type": "constant", "value": value}


def system(arrivals, service, horizon=5, **more):
    """With a short series, unless `step` says otherwise."""
    fields = {"arrivals": arrivals, "service": service, "horizon": horizon, "step": horizon / 2}
    return {"model": "infinite-server", **fields, **more}


def solution_of(scenario):
    return qplan.load(scenario).checked.model.solve()
