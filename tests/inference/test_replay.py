import math
import statistics
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from qplan.api.logs import replay
from qplan.core.errors import InputError
from qplan.simulation.replay.observed import percentile


def brute_force(rows, servers, tokens, timeout, linger, scale):
    """Everything from its definition, in exact fractions, by looking through all rows again and again."""
    rows = sorted(rows, key=lambda row: row[0])
    sessions = []
    for index, (time, _, client) in enumerate(rows):
        same = [s for s in sessions if rows[s[-1]][2] == client and time - rows[s[-1]][0] <= timeout]
        same[0].append(index) if same else sessions.append([index])
    at = [(row[0] - rows[0][0]) / scale for row in rows]
    admitted = []
    for session in sessions:
        holding = [s for s in admitted if s[-1] > session[0] or at[s[-1]] + linger > at[session[0]]]
        if len(holding) < tokens:
            admitted.append(session)
    ends, waits = {}, {}
    for index in sorted(index for session in admitted for index in session):
        moments = [at[index], *(end for end in ends.values() if end > at[index])]
        start = min(moment for moment in moments if sum(end > moment for end in ends.values()) < servers)
        waits[index], ends[index] = start - at[index], start + rows[index][1]
    sojourns, span = {index: ends[index] - at[index] for index in ends}, at[-1]

    def shares(intervals):
        edges = sorted({0, span, *(min(edge, span) for pair in intervals for edge in pair)})
        law = [0] * (len(intervals) + 1)
        for low, high in pairwise(edges):
            law[sum(start <= low < end for start, end in intervals)] += (high - low) / span
        return law

    present = shares([(at[index], ends[index]) for index in ends])
    held = shares([(at[s[0]], at[s[-1]] + linger) for s in admitted])
    lost = len(sessions) - len(admitted)
    return {
        "throughput": len(ends) / span,
        "utilization": sum(rows[index][1] for index in ends) / (servers * span),
        "occupancy": sum(max(min(ends[i], span) - at[i] - waits[i], 0) for i in ends) / (servers * span),
        "session_loss": lost / len(sessions),
        "request_loss": lost / (lost + len(ends)),
        "wait_mean": statistics.mean(waits.values()),
        "wait_p90": sorted(waits.values())[math.ceil(Fraction(9, 10) * len(waits)) - 1],
        "wait_probability": statistics.mean(wait > 0 for wait in waits.values()),
        "sojourn_std": statistics.pstdev(sojourns.values()),
        "first_sojourn_mean": statistics.mean(sojourns[s[0]] for s in admitted),
        "later_sojourn_mean": statistics.mean(sojourns[index] for s in admitted for index in s[1:]),
        "session_sojourn_mean": statistics.mean(
            max(at[s[-1]] + linger, ends[s[-1]]) - at[s[0]] for s in admitted
        ),
        "session_request_time": sum(sojourns.values()) / len(admitted),
        "token_hold_mean": statistics.mean(at[s[-1]] + linger - at[s[0]] for s in admitted),
        "idle_probability": present[0],
        "requests_mean": sum(count * share for count, share in enumerate(present)),
        "requests_p80": next(
            count for count in range(len(present)) if sum(present[: count + 1]) >= Fraction(4, 5)
        ),
        "sessions_mean": sum(count * share for count, share in enumerate(held)),
        "arrival_rate": len(sessions) / span,
    }


@pytest.mark.parametrize("seed", range(24))
def test_against_brute_force(columns_file, seed):
    """Times are on a grid of tenths, so that ties abound and floating point would blur them."""
    rng = np.random.default_rng(seed)
    times, service, clients = rng.integers(0, 150, 90), rng.integers(1, 6, 90), rng.integers(1, 9, 90)
    servers, tokens, timeout, linger, scale = map(int, rng.integers([1, 1, 5, 0, 1], [4, 7, 30, 4, 3]))
    rows = [
        (Fraction(int(t), 10), Fraction(int(s), 10), c)
        for t, s, c in zip(times, service, clients, strict=True)
    ]
    wanted = brute_force(rows, servers, tokens, Fraction(timeout, 10), Fraction(linger, 10), scale)
    path = columns_file(time=times / 10, service=service / 10, client=clients)
    got = replay(
        path,
        servers=servers,
        tokens=tokens,
        session_timeout=timeout / 10,
        linger=linger / 10,
        scale=scale,
        metrics=wanted,
    )
    assert {name: got.metrics[name] for name in wanted} == pytest.approx(
        {k: float(x) for k, x in wanted.items()}
    )


def test_many_clients_stay_apart(columns_file):
    clients = np.tile(np.arange(40_000), 2)
    path = columns_file(time=np.arange(80_000) / 4, client=clients)
    assert "in 40000 sessions" in replay(path, service="1ms", session_timeout="1d").summary[0]


def test_requests_that_name_no_client_are_sessions_of_their_own(columns_file):
    result = replay(columns_file(time=[0, 0.5, 1, 2], client=["-", "", "-", "a"]), service="1ms")
    assert result.metrics["arrival_rate"] == 2
    assert "no-client" in [notice.code for notice in result.warnings]


@pytest.fixture
def waves(columns_file):
    """Six sessions that each send a 1 s request at 0 s and at 100 s: K tokens give waits up to K - 1."""
    return columns_file(time=[0.5] * 6 + [100.5] * 6, client=[*"abcdef"] * 2, service=[1] * 12)


def test_keep_gaps_brings_sessions_closer_without_shortening_them(columns_file):
    path = columns_file(time=[0.5, 8.5, 10.5, 18.5], client=[*"aabb"], service=[1] * 4)
    assert replay(path, tokens=1, scale=2).metrics["session_loss"] == 0
    assert replay(path, tokens=1, scale=2, keep_gaps=True).metrics["session_loss"] == 0.5


def test_a_range_of_tokens(qplan_cli, waves):
    done = qplan_cli(
        "replay",
        waves,
        "--tokens",
        "1..9",
        "--target",
        "wait_p99 <= 3s",
        "--target",
        "session_loss < 70%",
        "--json",
    )
    assert done.status == 0
    assert {key: done.json[key] for key in ("optimum", "feasible", "binding", "search")} == {
        "optimum": {"tokens": 4},
        "feasible": [[2, 4]],
        "binding": ["wait_p99 <= 3s"],
        "search": "exhaustive",
    }
    assert [row["metrics"]["wait_p99"] for row in done.json["evaluated"]] == [0, 1, 2, 3, 4, 5]
    assert done.json["metrics"]["wait_mean"] == 1.5


def test_the_ends_of_a_range(waves):
    needless = replay(waves, tokens="1..1000000", targets="wait_p99 <= 9s")
    assert (needless.optimum, needless.feasible, needless.binding) == ({"tokens": 6}, [(1, None)], [])
    assert needless.summary[0].startswith("No limit is needed")
    assert replay(waves, tokens=range(1, 4), targets="wait_p99 <= 9s").binding == ["range"]
    hopeless = replay(waves, tokens="3..6", targets="wait_p99 <= 1s")
    assert (hopeless.status, hopeless.optimum, hopeless.reported, hopeless.exit_status) == (
        "infeasible",
        None,
        3,
        1,
    )


def test_a_range_of_servers(qplan_cli, waves):
    done = qplan_cli("replay", waves, "--servers", "1..8", "--target", "wait_p99 <= 1s")
    assert "Use 3 servers:" in done.out
    assert "With 2 servers, wait_p99 is 2 s, which misses wait_p99 <= 1s." in done.out


def test_an_overloaded_replay_has_waits_but_meets_no_target(waves):
    plain, judged = replay(waves, scale=20), replay(waves, scale=20, targets="wait_mean <= 1h")
    assert (plain.status, judged.status) == ("ok", "unstable")
    assert plain.metrics["wait_mean"] == judged.metrics["wait_mean"] == 3
    assert "overloaded" in [notice.code for notice in plain.warnings]


def test_ties_that_matter_are_shown_both_ways(waves):
    (notice,) = (notice for notice in replay(waves).warnings if notice.code == "ties")
    assert "mean wait of 2.5 s; spread out, they give 0 s" in notice.message
    assert "ties" not in [notice.code for notice in replay(waves, ties="keep").warnings]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tokens": 2, "session": "none"}, "--tokens needs sessions"),
        ({"tokens": "1..4"}, "--target"),
        ({"tokens": "4..1"}, "--tokens"),
        ({"servers": 0}, "--servers"),
        ({"servers": "1..2", "tokens": "1..2"}, "only one"),
        ({"scale": 0}, "--scale"),
        ({"linger": "-1s"}, "--linger"),
        ({"ties": "sprad"}, "did you mean 'spread'"),
        ({"targets": "wait_p99 < soon"}, "--target"),
    ],
)
def test_bad_options_are_named(waves, options, words):
    with pytest.raises(InputError, match=words):
        replay(waves, **options)


def test_the_service_level(waves):
    assert replay(waves, answer_within="2s").metrics["service_level"] == 0.5
    assert replay(waves, session="none", answer_within="2s", servers=2).metrics["service_level"] == 1
    with pytest.raises(InputError, match=r"answer.within"):
        replay(waves, targets="service_level >= 80%")


@pytest.mark.parametrize("share", [0.001, 0.5, 0.7, 0.99, 0.99999])
def test_a_percentile_of_very_many_is_that_of_a_full_sort(share):
    values = np.maximum(np.random.default_rng(0).normal(-0.5, 1, 1_200_001), 0)
    assert percentile(values, share) == np.sort(values)[math.ceil(share * len(values)) - 1]
