"""Random decisions that must be simulated, and the long run that a choice must hold in."""

from scipy import stats

import qplan
from tests.scenarios import constant, exponential, flow, network, poisson

TIMES_AS_LONG = 100
RUNS_AFTER_A_COLLAPSE = 20


def _lognormal(rng, mean):
    return {"type": "lognormal", "mean": mean, "cv": float(rng.uniform(0.3, 2))}


def lossy_queue(rng):
    """Requests can be turned away or give up, and the only target is on a time."""
    ways = [
        {"waiting_room": int(rng.integers(0, 10))},
        {"patience": _lognormal(rng, float(rng.uniform(0.5, 5)))},
    ]
    statistic, limit = [("wait_mean", 0.2), ("wait_p95", 1), ("sojourn_p90", 3.5)][rng.integers(3)]
    scenario = {
        "model": "queue",
        "arrivals": poisson(float(rng.uniform(2, 40))),
        "service": _lognormal(rng, 1),
        **ways[rng.integers(2)],
        "method": "simulate",
        "targets": [f"{statistic} <= {limit}"],
    }
    return scenario, "servers"


def retrying_service(rng):
    """It can collapse."""
    steps = {"at": "app", "service": _lognormal(rng, 1)}
    client = {"timeout": constant(float(rng.uniform(15, 30))), "retry": {"attempts": int(rng.integers(2, 5))}}
    requests = flow(float(rng.uniform(3, 20)), steps, **client)
    return network(
        [{"name": "app", "servers": 1}], requests, targets=["sojourn_p95 <= 8"]
    ), "stations.app.servers"


def rare_stalls(rng):
    """A step that one request in tens of thousands takes holds a server for long."""
    stall = {
        "probability": float(10 ** rng.uniform(-5, -4)),
        "service": constant(float(rng.uniform(100, 1000))),
    }
    requests = flow(float(rng.uniform(0.3, 3)), {"at": "db", "steps": [{"service": exponential(1)}, stall]})
    target = ["sojourn_p99 <= 15", "sojourn_mean <= 2"][rng.integers(2)]
    return network([{"name": "db", "servers": 1}], requests, targets=[target]), "stations.db.servers"


def nested_pool(rng):
    """It can deadlock."""
    inner = {"at": "pool", "delay": exponential(float(rng.uniform(0.1, 1)))}
    requests = flow(float(rng.uniform(1, 5)), {"at": "pool", "steps": [{"delay": _lognormal(rng, 1)}, inner]})
    return network(
        [{"name": "pool", "tokens": 1}], requests, targets=["sojourn_mean <= 3"]
    ), "stations.pool.tokens"


DECISIONS = (lossy_queue, retrying_service, rare_stalls, nested_pool)


def faults_of_choice(scenario, setting, seed, **effort):
    """The targets that the optimizer's choice misses in a far longer run, with other random numbers."""
    plan = qplan.optimize(scenario, vary=setting, seed=seed, **effort)
    if plan.optimum is None:
        return []
    events = TIMES_AS_LONG * plan.details["simulation"]["events"]
    chosen = qplan.load(scenario).with_settings(plan.optimum)
    runs = (
        qplan.simulate(chosen, seed=seed + 1 + number, precision=1e-6, budget=events)
        for number in range(1 + RUNS_AFTER_A_COLLAPSE)
    )
    long = next(runs)
    promised = next((check.limit for check in plan.targets if check.metric == "time_to_collapse"), None)
    if promised and _has_collapsed(long):  # which a right choice may do, that seldom
        others = list(runs)
        if _collapse_too_often(others, scenario, promised):
            return [f"with {plan.optimum}, {sum(map(_has_collapsed, others))} of {len(others)} runs collapse"]
        long = next(run for run in others if not _has_collapsed(run))
    missed = [check for check in long.targets if check.verdict is qplan.Verdict.MISSED]
    return [f"with {plan.optimum}, {check.target} is missed: {check.value}" for check in missed]


def _has_collapsed(run):
    return run.details["simulation"]["stopped_by"] == "breakdown"


def _collapse_too_often(runs, scenario, promised):
    """Whether they all do, or so many that the promised time to a collapse gives it a chance below 1%."""
    collapses = sum(map(_has_collapsed, runs))
    rate = scenario["flows"][0]["arrivals"]["rate"]
    time = sum(run.details["simulation"]["requests"] for run in runs) / rate
    return collapses == len(runs) or stats.poisson.sf(collapses - 1, time / promised) < 0.01
