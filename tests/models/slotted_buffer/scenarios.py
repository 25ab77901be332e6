"""Scenarios that several tests share."""

import numpy as np
from scipy.special import zeta

import qplan

PERFECT = {"transitions": [[1]], "success": [1]}
LOSSY = {"transitions": [[1]], "success": [0.8]}
ON_OFF = {"transitions": [[0.95, 0.05], [0.2, 0.8]], "success": [1, 0]}
CYCLE = {"transitions": [[0, 1, 0], [0, 0, 1], [1, 0, 0]], "success": [1, 1, 0]}


def table(probabilities):
    return {"type": "table", "probabilities": probabilities}


def poisson(mean, **more):
    return {"type": "poisson", "mean": mean, **more}


def geometric(mean):
    return {"type": "geometric", "mean": mean}


def heavy(exponent):
    return {"type": "zeta", "exponent": exponent}


def buffer(line, *types, **more):
    """Each type is (starts, length, packets)."""
    sessions = [dict(zip(("starts", "length", "packets"), each, strict=True)) for each in types]
    return {"model": "slotted-buffer", "line": line, "sessions": sessions, **more}


def example_1(stickiness, load):
    """Example 1 of Kim."""
    states = np.arange(1, 10)
    weights = np.exp(-stickiness * np.abs(states - states[:, None]))
    line = {"transitions": (weights / weights.sum(1)[:, None]).tolist(), "success": (states / 10).tolist()}
    starts = load * 0.5 / sum(zeta(k + 2) / zeta(k + 3) * (k + 1) / 2 for k in range(1, 11))
    types = [(geometric(starts), heavy(k + 3), {"type": "uniform", "min": 1, "max": k}) for k in range(1, 11)]
    return buffer(line, *types)


def at_load(scenario, load):
    return {**scenario, "scale": load / model_of(scenario).system.load}


def model_of(scenario):
    return qplan.load(scenario).checked.model


def solution_of(scenario):
    return model_of(scenario).solve()
