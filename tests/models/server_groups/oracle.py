"""Scenarios, and their answers from the chain on every customer's remaining units.

It knows nothing of product forms, stages or convolution: a customer draws all its units on arrival.
"""

import itertools
import math
from collections import defaultdict

import numpy as np

import qplan
from qplan.numerics.markov import gth


def poisson(rate):
    return {"type": "poisson", "rate": rate}


def group(name, servers, load=None, rate=1.0, **fields):
    own = {} if load is None else {"arrivals": poisson(load)}
    return {"name": name, "servers": servers, "service": {"type": "exponential", "rate": rate}} | own | fields


def scenario(*groups, **fields):
    return {"model": "server-groups", "groups": list(groups)} | fields


def solve(data, **options):
    return qplan.solve(data, **{"method": "exact"} | options)


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    load = float(rng.choice([1e-9, 1e3, 1, 1, 1, 1]))

    def arrivals():
        rate = load * float(rng.uniform(0.2, 2))
        finite = {"type": "finite-source", "sources": int(rng.integers(1, 6)), "rate": rate}
        return finite if rng.random() < 0.3 else poisson(rate)

    count, mixed = int(rng.integers(1, 4)), rng.random() < 0.5
    laws = [{1: 1.0}, {2: 1.0}, {1: 0.7, 2: 0.3}, {1: 0.4, 3: 0.6}][: 3 if count == 3 else 4]
    groups = [
        group(
            name,
            int(rng.integers(1, 3 if count == 3 else 4)),
            rate=float(rng.uniform(0.5, 3)),
            units={"type": "table", "probabilities": laws[rng.integers(len(laws))]},
            width=int(rng.integers(1, 4)) if mixed else 1,
            peaked_factor=float(rng.choice([1, 1, 0.5, 1.6, 2.5])),
        )
        for name in "abc"[:count]
    ]
    fields = {"shared_limit": int(rng.integers(3, 7))} if rng.random() < 0.6 else {}
    kind = rng.choice(["own", "own", "overflow", "random-free", "table"])
    if kind == "own":
        groups = [each | {"arrivals": arrivals()} for each in groups]
    elif kind == "table":
        states = itertools.product(*(range(each["servers"] + 1) for each in groups))
        rates = [(s, load * rng.choice([0.5, 1, 2, 0][: 4 if any(s) else 3], count)) for s in states]
        fields["arrival_rates"] = [{"busy": list(s), "rates": each.tolist()} for s, each in rates]
    else:
        fields |= {"arrivals": arrivals(), "routing": str(kind)}
    return scenario(*groups, **fields)


def _rate(arrivals, busy):
    return arrivals["rate"] * (arrivals["sources"] - busy if "sources" in arrivals else 1)


def _traffic(data, busy):
    """Which groups are full, the rates at which each is tried and entered, and all arrivals and losses."""
    groups = data["groups"]
    spare = data.get("shared_limit", math.inf) - sum(
        n * g["width"] for n, g in zip(busy, groups, strict=True)
    )
    full = np.array([n == g["servers"] or g["width"] > spare for n, g in zip(busy, groups, strict=True)])
    if "routing" not in data:
        rows = [row["rates"] for row in data.get("arrival_rates", []) if row["busy"] == busy]
        tried = np.array(
            rows[0] if rows else [_rate(g["arrivals"], n) for n, g in zip(busy, groups, strict=True)]
        )
        return full, tried, tried * ~full, tried.sum(), tried @ full
    rate = _rate(data["arrivals"], sum(busy))
    if data["routing"] == "overflow":
        tried = np.array([rate * full[:i].all() for i in range(len(groups))])
        return full, tried, tried * ~full, rate, rate * full.all()
    free = np.array([g["servers"] - n for n, g in zip(busy, groups, strict=True)]) * ~full
    return full, np.full(len(groups), rate), rate * free / max(free.sum(), 1), rate, rate * full.all()


def _moves(data, state):
    entered = _traffic(data, [len(each) for each in state])[2]
    for i, (spec, left) in enumerate(zip(data["groups"], state, strict=True)):
        changes = [((*left, units), entered[i] * p) for units, p in spec["units"]["probabilities"].items()]
        for k, units in enumerate(left):
            rate = spec["service"]["rate"] * len(left) ** (1 - spec["peaked_factor"])
            changes.append(((*left[:k], units - 1, *left[k + 1 :]), rate))
        for changed, rate in changes:
            if rate > 0:
                yield (*state[:i], tuple(sorted(filter(None, changed))), *state[i + 1 :]), rate


def stationary(data):
    """By state: for each group, the units that its customers have left."""
    states = [((),) * len(data["groups"])]
    offsets, rates = {states[0]: 0}, defaultdict(float)
    for state in states:
        for goal, rate in _moves(data, state):
            if offsets.setdefault(goal, len(states)) == len(states):
                states.append(goal)
            rates[offsets[state], offsets[goal]] += rate
    matrix = np.zeros((len(states),) * 2)
    matrix[tuple(zip(*rates, strict=True))] = list(rates.values())
    return dict(zip(states, gth(matrix), strict=True))


def brute_force(data):
    by_state = stationary(data)
    law = np.array(list(by_state.values()))
    busy = np.array([[len(each) for each in state] for state in by_state])
    traffic = [_traffic(data, counts) for counts in busy.tolist()]
    full, tried, entered, arrived, lost = (np.array(each) for each in zip(*traffic, strict=True))
    total = busy.sum(axis=1)
    metrics = {
        "loss": law @ lost / (law @ arrived),
        "throughput": (law @ entered).sum(),
        "busy_mean": law @ total,
        "busy_std": math.sqrt(law @ (total - law @ total) ** 2),
        "idle_probability": law[0],
    }
    for i, name in enumerate(each["name"] for each in data["groups"]):
        metrics[f"{name}.time_congestion"] = law @ full[:, i]
        metrics[f"{name}.busy_mean"] = in_service = law @ busy[:, i]
        if tried[:, i].any():
            metrics[f"{name}.loss"] = law @ (tried * full)[:, i] / (law @ tried[:, i])
        if in_service:
            mean = law @ [sum(state[i]) for state in by_state] / in_service
            variance = law @ [sum((r - mean) ** 2 for r in state[i]) for state in by_state] / in_service
            metrics[f"{name}.remaining_units_mean"] = mean
            metrics[f"{name}.remaining_units_std"] = math.sqrt(variance) * (variance > 1e-25)
    return metrics
