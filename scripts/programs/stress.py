"""Random scenarios: exact answers against brute force and simulation, and choices against far longer runs."""

from __future__ import annotations

import argparse
import json
import sys
from collections import Counter
from typing import Any

import numpy as np

import qplan
from tests.oracles import days, decisions, networks, random_scenarios
from tests.oracles.agreement import assert_agrees_with_brute_force

# Each with the places that stand in for an unlimited room, and for an unlimited line for tokens.
WITH_BRUTE_FORCE = {
    random_scenarios.small_tokens: (45,),
    random_scenarios.small_queue: (150,),
    random_scenarios.small_paced_queue: (40,),
    random_scenarios.small_paced_tokens: (25,),
    random_scenarios.small_pool: (25, 30),
}
WITH_AN_EXACT_ANSWER = (
    *WITH_BRUTE_FORCE,
    random_scenarios.one_server,
    random_scenarios.several_servers,
    random_scenarios.any_patience,
    random_scenarios.constant_service,
    random_scenarios.other_model,
    networks.product_form,
    days.random_day,
    days.busy_day,
)
KINDS = {kind.__name__: kind for kind in (*WITH_AN_EXACT_ANSWER, networks.tangled, *decisions.DECISIONS)}

_EFFORT: dict[str, Any] = {"precision": 0.03, "budget": 20_000_000}


def simulation_faults(scenario: dict[str, Any], seed: int, tally: Counter[str]) -> list[str]:
    result = qplan.simulate(scenario, compare=True, seed=seed, **_EFFORT)
    for name, (low, high) in (result.intervals or {}).items():
        pair = result.details["comparison"].get(name)
        if pair and pair.exact is not None and low < high:
            tally["intervals"] += 1
            tally["intervals that hold the exact value"] += low <= pair.exact <= high
    return [f"{name}: {pair}" for name, pair in result.details["comparison"].items() if not pair.agrees]


def faults_between_seeds(scenario: dict[str, Any], seed: int, _tally: Counter[str]) -> list[str]:
    """Where nothing is exact, two runs must agree with each other, within twice their intervals."""
    first, second = (qplan.simulate(scenario, seed=each, **_EFFORT) for each in (seed, seed + 1))
    if first.status != second.status:
        return [f"the status is {first.status}, and then {second.status}"]
    ours, theirs = first.intervals or {}, second.intervals or {}
    faults = []
    for name in ours.keys() & theirs.keys():
        (low, high), (other_low, other_high) = ours[name], theirs[name]
        apart = max(low - other_high, other_low - high)
        if apart > (high - low + other_high - other_low) / 2 + 1e-9:
            faults.append(f"{name}: {ours[name]}, and then {theirs[name]}")
    return faults


def faults_in(kind: Any, scenario: Any, seed: int, tally: Counter[str]) -> list[str]:
    if kind in decisions.DECISIONS:
        tally["choices"] += 1
        return decisions.faults_of_choice(*scenario, seed, **_EFFORT)
    if kind in WITH_BRUTE_FORCE:
        assert_agrees_with_brute_force(scenario, *WITH_BRUTE_FORCE[kind])
    # One comparison in a thousand is flagged by chance, so a flag must come twice.
    faults_of = simulation_faults if kind in WITH_AN_EXACT_ANSWER else faults_between_seeds
    return faults_of(scenario, seed, tally) and faults_of(scenario, seed + 10**6, Counter())


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/stress", description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="scenarios of each kind")
    parser.add_argument("--seed", type=int, default=1000, help="the first seed")
    parser.add_argument("--kind", action="append", choices=KINDS, help="only this kind; may be repeated")
    options = parser.parse_args()
    tally: Counter[str] = Counter()
    for seed in range(options.seed, options.seed + options.count):
        for kind in map(KINDS.__getitem__, options.kind or KINDS):
            scenario = kind(np.random.default_rng(seed))
            tally["scenarios"] += 1
            try:
                faults = faults_in(kind, scenario, seed, tally)
            except qplan.NoAnswerError as error:
                tally["declined"] += 1
                print(f"declined {kind.__name__} {seed}: {error.faults[0].message}")
                continue
            except AssertionError as error:
                faults = [str(error)]
            if faults:
                tally["wrong"] += 1
                print(f"WRONG {kind.__name__} {seed}", *faults, json.dumps(scenario), sep="\n  ", flush=True)
    for name in (
        "scenarios",
        "choices",
        "wrong",
        "declined",
        "intervals",
        "intervals that hold the exact value",
    ):
        print(f"{tally[name]:>8} {name}")
    return 1 if tally["wrong"] else 0


if __name__ == "__main__":
    sys.exit(main())
