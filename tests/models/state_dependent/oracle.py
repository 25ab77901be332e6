"""Scenarios, and their answers from the definitions, by a linear solve in 120 digits."""

import math

import mpmath
import numpy as np

import qplan

mp = mpmath.mp.clone()
mp.dps = 120


def scenario(rate=1.0, mean=1.0, **fields):
    base = {
        "model": "state-dependent",
        "arrivals": {"type": "poisson", "rate": rate},
        "service": {"type": "exponential", "mean": mean},
    }
    if "intended" in fields:
        del base["arrivals"]
    if "load_test" in fields:
        del base["service"]
    return base | fields


def solve(data, **options):
    return qplan.solve(data, **{"method": "exact"} | options)


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    servers, mean = int(rng.integers(1, 6)), float(10 ** rng.uniform(-3, 3))
    fields = {"servers": servers, "waiting_room": int(rng.choice([0, 0, 1, 4])), "sources": 9}
    kind = rng.integers(4)
    if kind == 0:
        fields["usl"] = {
            "contention": float(rng.uniform(0, 0.5)),
            "coherency": float(rng.choice([0, 0.01, 0.3])),
        }
    elif kind == 1:
        fields["load_test"] = {n: float(rng.uniform(0.5, 2)) * n**0.7 / mean for n in (1, 3, 4, 9)}
    else:
        fields["peaked_factor"] = float(rng.choice([1, 2, rng.uniform(-1, 3), rng.uniform(0.5, 1.5)]))
    load = float(rng.choice([1e-9, 1e4, *10 ** rng.uniform(-1, 0.5, 4)]))
    return scenario(load * servers / mean, mean, **fields)


def unit_rate(data, present, servers):
    """The rate at which one request in service finishes."""
    busy = min(present, servers)
    if "load_test" in data:
        return mp.mpf(np.interp(busy, *zip(*data["load_test"].items(), strict=True))) / busy
    alone = 1 / mp.mpf(data["service"]["mean"])
    if "usl" in data:
        usl = data["usl"]
        return alone / (1 + usl["contention"] * (busy - 1) + usl["coherency"] * busy * (busy - 1))
    return alone * mp.mpf(present) ** (1 - mp.mpf(data["peaked_factor"]))


def stationary(data, servers, capacity):
    balance = mp.zeros(capacity + 1)
    for j in range(capacity):
        up, down = data["arrivals"]["rate"], min(j + 1, servers) * unit_rate(data, j + 1, servers)
        for source, goal, rate in ((j, j + 1, up), (j + 1, j, down)):
            balance[goal, source] += rate
            balance[source, source] -= rate
    balance[0, :] = mp.ones(1, capacity + 1)
    return list(mp.lu_solve(balance, mp.eye(capacity + 1)[:, 0]))


def brute_force(data):
    servers, rate = data["servers"], mp.mpf(data["arrivals"]["rate"])
    capacity = servers + data["waiting_room"]
    law, wanted = stationary(data, servers, capacity), stationary(data, data["sources"], data["sources"])

    def mean(function, probabilities=law):
        return mp.fsum(function(j) * p for j, p in enumerate(probabilities))

    throughput = mean(lambda j: j and min(j, servers) * unit_rate(data, j, servers))
    carried, present, intended = mean(lambda j: min(j, servers)), mean(int), mean(int, wanted)
    offered = rate * mean(lambda j: 1 / unit_rate(data, j + 1, servers))
    metrics = {
        "loss": 1 - throughput / rate,
        "throughput": throughput,
        "utilization": carried / servers,
        "sojourn_mean": present / throughput,
        "wait_mean": (present - carried) / throughput,
        "holding_mean": carried / throughput,
        "requests_mean": present,
        "requests_std": mp.sqrt(mean(lambda j: (j - present) ** 2)),
        "idle_probability": law[0],
        "intended_traffic": intended,
        "peakedness": mean(lambda j: (j - intended) ** 2, wanted) / intended,
        "offered_traffic": offered,
        "carried_traffic": carried,
        "time_congestion": law[-1],
        "call_congestion": 1 - carried / offered,
        "traffic_congestion": 1 - carried / intended,
    }
    return {name: float(value) for name, value in metrics.items()}


def erlang_b(servers, load):
    blocking = 1.0
    for n in range(1, servers + 1):
        blocking = load * blocking / (n + load * blocking)
    return blocking


def erlang_c(servers, load):
    blocking = erlang_b(servers, load)
    return blocking / math.fsum([1, -load / servers, load / servers * blocking])
