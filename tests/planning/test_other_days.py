"""Logs of several days: the hours that are kept, how the need varies, and a margin for that."""

import numpy as np
import pytest

import qplan

MONDAY = 1_704_067_200  # 1 January 2024, at midnight in UTC
DAY = 86_400
CHOICE = {"servers": "1..60", "targets": "wait_p99 <= 100s"}


@pytest.fixture
def days(columns_file):
    """Poisson requests of 300 s each, so many on each day."""

    def write(counts, seed=0):
        rng = np.random.default_rng(seed)
        times = np.concatenate([DAY * (day + np.sort(rng.random(int(n)))) for day, n in enumerate(counts)])
        return columns_file(start=MONDAY + times.round(3), service=rng.exponential(300, len(times)).round(3))

    return write


def test_rates_are_over_the_hours_that_were_kept(days):
    path = days([2400] * 14)
    found = qplan.inspect(path, where="hour() >= 9 and hour() < 17 and weekday() <= 5 and service >= 0")
    assert found.span == pytest.approx(10 * 8 * 3600, rel=0.002)
    assert found.rate == pytest.approx(2400 / DAY, rel=0.03)
    assert (found.start[:14], found.end[:14]) == ("2024-01-01 09:", "2024-01-12 16:")
    assert found.log.concluded == ["Kept Monday to Friday; 09:00 to 17:00 (UTC). Rates are over that time."]
    assert "hole" not in [notice.code for notice in found.warnings]


def test_hours_are_those_of_the_zone_and_days_may_be_named(days):
    found = qplan.inspect(
        days([2400] * 7), where="hour() == 9 and weekday() in ('Sat', 'Sun')", zone="Asia/Kolkata"
    )
    assert (found.start[:14], found.end[:14]) == ("2024-01-06 09:", "2024-01-07 09:")
    assert found.span == pytest.approx(2 * 3600, rel=0.03)


@pytest.mark.parametrize(
    ("where", "words"), [("weekday() == 0", "1 to 7"), ("hour(start) > 1", "takes nothing")]
)
def test_a_doubtful_condition_is_refused(days, where, words):
    with pytest.raises(qplan.InputError, match=words):
        qplan.inspect(days([50]), where=where)


def test_windows_are_aligned_to_the_clock(columns_file):
    windows = qplan.inspect(columns_file(start=MONDAY + np.arange(600, 7500, 10)), window="30min").windows
    assert [start[11:19] for start in windows.start] == ["00:30:00", "01:00:00", "01:30:00"]
    assert windows.rate == pytest.approx([0.1] * 3)


def test_a_choice_says_how_the_need_varies(days):
    path = days([2000, 4000, 2000, 3000, 2000])
    plan = qplan.replay(path, **CHOICE)
    alone = [
        qplan.replay(path, start=f"2024-01-0{day}", end=f"2024-01-0{day + 1}", **CHOICE).optimum["servers"]
        for day in range(1, 6)
    ]
    assert plan.details["variation"]["optimum"] == alone
    assert f"5 days, the best value is {min(alone)} to {max(alone)}" in " ".join(plan.summary)
    assert plan.details["variation"]["trend"] is None


def test_a_margin_holds_on_the_next_days_more_often_than_the_plain_choice(days):
    held = {"plain": 0, "margin": 0}
    for seed in range(20):
        counts = np.random.default_rng(seed).lognormal(7, 0.2, 14)
        plan = qplan.replay(days(counts[:7], seed), confidence="90%", **CHOICE)
        need = qplan.replay(days(counts[7:], seed + 100), **CHOICE).optimum["servers"]
        held["plain"] += plan.details["confidence"]["without"] >= need
        held["margin"] += plan.optimum["servers"] >= need
    assert held["plain"] < 17 <= held["margin"]


def test_a_trend_is_named_and_allowed_for(days):
    counts = 2000 + 200 * np.arange(14)
    need = qplan.replay(days(counts[7:]), **CHOICE).optimum["servers"]
    plain, safe = (qplan.replay(days(counts[:7]), confidence=share, **CHOICE) for share in (None, 0.9))
    assert plain.details["variation"]["trend"] == pytest.approx(200 / 2600, rel=0.15)
    assert "from one day to the next" in " ".join(plain.summary)
    assert "trend" in [notice.code for notice in plain.warnings]
    assert plain.optimum["servers"] < need - 2 <= safe.optimum["servers"]
    assert safe.binding == ["confidence"]


def test_a_margin_past_the_range_is_infeasible_and_a_short_log_has_none(days):
    counts = 2000 + 400 * np.arange(7)
    assert qplan.replay(days(counts), confidence=0.9, **CHOICE | {"servers": "1..24"}).status == "infeasible"
    with pytest.raises(qplan.InputError, match="at least 300 requests"):
        qplan.replay(days([100]), confidence=0.9, **CHOICE)


@pytest.mark.parametrize("command", [qplan.replay, qplan.fit])
def test_a_stuck_clock_and_a_placeholder_client_reach_the_decision(columns_file, command):
    row = np.arange(400)
    clients = np.where(row % 3, "0", row.astype(str))
    path = columns_file(
        time=MONDAY + row // 20 * 3600 + 300 + row % 20 * 2.5, client=clients, service=[0.5] * 400
    )
    options = {"budget": "1s"} if command is qplan.fit else {}
    assert {"stuck-clock", "placeholder-client"} <= {each.code for each in command(path, **options).warnings}
