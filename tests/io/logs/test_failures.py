"""Requests that failed are demand, and their time is not work."""

import heapq
import json

import numpy as np
import pytest

import qplan
from qplan.core.errors import InputError
from qplan.io.logs.failures import without_refused_sessions
from qplan.io.logs.options import Need
from qplan.io.logs.reading.reader import read_log
from tests.io.logs.programs import (
    ADDRESS,
    ARRIVALS,
    DURATION,
    PROGRAMS,
    combined,
    haproxy,
    iso,
    lines_of,
    millis,
    otlp_span,
)

HAPROXY = "haproxy, less its wait"


def alb(start, time, reply):
    return (
        f"https {iso(time)} app/lb/5 {ADDRESS}:2817 {reply} - 34 366 "
        f'"GET https://example.org:443/ HTTP/1.1" "curl" - - arn "Root=1" "-" "-" 0 {iso(start)} "forward"'
    )


def jmeter(exception):
    return lambda start, end: f"{millis(start)},30000,Home,Non HTTP response code: {exception},Users 1-1,0,0"


def gatling(message):
    return lambda start, end: f"REQUEST\tbuy\tpay\t{millis(start)}\t{millis(start) + 60000}\tKO\t{message}"


def envoy(reply):
    return lambda start, end: f'[{iso(start)}] "GET /a HTTP/1.1" {reply} 0 81 15000 - "{ADDRESS}"'


def otlp(key, code):
    attributes = [{"key": key, "value": {"intValue": code}}]
    return lambda start, end: {
        "resourceSpans": [
            {"scopeSpans": [{"spans": [otlp_span(start, start, kind=2, attributes=attributes)]}]}
        ]
    }


def later(start, seconds):
    return start.fromtimestamp(start.timestamp() + seconds, start.tzinfo)


# The program, one request of it that fails, and how
FAILURES = [
    (
        "nginx",
        lambda start, end: combined(later(start, 60.25)).replace(" 200 ", " 504 ") + " 60.250",
        "timed_out",
    ),
    (
        "nginx",
        lambda start, end: combined(later(start, 5.25)).replace(" 200 ", " 499 ") + " 5.250",
        "timed_out",
    ),
    (
        "nginx",
        lambda start, end: combined(later(start, 3.25)).replace(" 200 ", " 502 ") + " 3.250",
        "refused",
    ),
    (HAPROXY, lambda start, end: haproxy(start, "0/300/-1/-1/300 503 217 - - sQ-- 1/1"), "timed_out"),
    (HAPROXY, lambda start, end: haproxy(start, "0/90/-1/-1/90 -1 0 - - CQ-- 1/1"), "timed_out"),
    (HAPROXY, lambda start, end: haproxy(start, "0/0/-1/-1/3003 503 217 - - SC-- 1/1"), "refused"),
    (HAPROXY, lambda start, end: haproxy(start, "0/-1/-1/-1/0 429 217 - - PR-- 1/1"), "refused"),
    ("haproxy, TCP", lambda start, end: haproxy(start, "5000/-1/5000 0 sQ 1/1/0/0/0 0/0"), "timed_out"),
    ("envoy", envoy("503 UO"), "refused"),
    ("envoy", envoy("504 UT"), "timed_out"),
    ("envoy", envoy("0 DC"), "timed_out"),
    ("envoy", envoy("0 SI"), "timed_out"),
    ("alb", lambda start, end: alb(start, later(start, 60), "10.0.0.1:80 -1 -1 -1 504"), "timed_out"),
    ("alb", lambda start, end: alb(start, later(start, 9), "10.0.0.1:80 0.001 -1 -1 460"), "timed_out"),
    ("alb", lambda start, end: alb(start, start, "- -1 -1 -1 503"), "refused"),
    ("jmeter", jmeter("org.apache.http.conn.ConnectTimeoutException"), "refused"),
    ("jmeter", jmeter("java.net.SocketTimeoutException"), "timed_out"),
    ("jmeter", jmeter("org.apache.http.NoHttpResponseException"), "refused"),
    ("gatling", gatling("Request timeout to example.org/10.0.0.1:80 after 60000 ms"), "timed_out"),
    ("gatling", gatling("j.n.ConnectException: Connection refused"), "refused"),
    ("gatling", gatling("status.find.in(200,304), found 503"), "refused"),
    ("pgbench", lambda start, end: f"0 1 skipped 0 {start.timestamp() // 1:.0f} 750000", "refused"),
    ("k6", lambda start, end: f"dropped_iterations,{start.timestamp() + 0.001},1.0,", "refused"),
    ("k6", lambda start, end: f"http_req_duration,{start.timestamp()},0.0,0", "refused"),
    (
        "postgres",
        lambda start, end: f"{start:%F %T.%f} UTC [41] ERROR:  canceling statement due to statement timeout",
        "timed_out",
    ),
    (
        "postgres",
        lambda start, end: f"{start:%F %T.%f} UTC [9] FATAL:  sorry, too many clients already",
        "refused",
    ),
    (
        "uwsgi",
        lambda start, end: f"{start.ctime()} - HARAKIRI [core 0] {ADDRESS} - GET /a since 17",
        "timed_out",
    ),
    (
        "cloudflare",
        lambda start, end: PROGRAMS["cloudflare"][1](start, later(start, 100)) | {"EdgeResponseStatus": 524},
        "timed_out",
    ),
    ("otlp", otlp("http.response.status_code", "503"), "refused"),
    ("otlp", otlp("rpc.grpc.status_code", "4"), "timed_out"),
]


@pytest.mark.parametrize(("program", "failure", "outcome"), FAILURES, ids=[each[0] for each in FAILURES])
def test_a_failure_arrives_when_it_did_and_has_the_work_of_the_others(read, program, failure, outcome):
    head, request = PROGRAMS[program]
    lines = lines_of(request)
    lines[3] = lines_of(failure)[3]
    log = read(head + "\n".join(lines))
    assert log.times.tolist() == pytest.approx(ARRIVALS)
    assert log.service.tolist() == pytest.approx([DURATION] * len(ARRIVALS))
    counts = log.reading.to_dict()
    assert counts[outcome] == counts["refused"] + counts["timed_out"] == 1
    assert "among the 5 that were served" in next(
        n.message for n in log.reading.notices if n.code == "never-served"
    )


def overloaded(servers=3, patience=0.3, count=6000):
    """A queue that drops whoever has waited too long, and the true work of all who came."""
    rng = np.random.default_rng(1)
    times, is_slow = np.cumsum(rng.exponential(1 / 80, count)), rng.random(count) < 0.5
    work = np.where(is_slow, 0.12, 0.02) * rng.uniform(0.5, 1.5, count)
    free, lines = [0.0] * servers, []
    for time, own, slow in zip(times, work, is_slow, strict=True):
        wait = max(free[0] - time, 0.0)
        reply = f"0/{patience * 1000:.0f}/-1/-1/{patience * 1000:.0f} 503 217 - - sQ--"
        if wait <= patience:
            heapq.heapreplace(free, time + wait + own)
            reply = f"0/{wait * 1000:.0f}/0/1/{round(wait * 1000) + round(own * 1000)} 200 9 - - ----"
        clock = f"{time // 60:02.0f}:{time % 60 // 0.001 / 1000:06.3f}"
        path = f"/{'report' if slow else 'item'}/{len(lines)}?a={len(lines)}"
        lines.append(
            f'{ADDRESS}:1 [14/Mar/2024:08:{clock}] f b/s {reply} 1/1/0/0/0 0/0 "GET {path} HTTP/1.1"'
        )
    return "\n".join(lines), times, work


def test_a_server_that_turned_half_away_is_sized_for_all_who_came(log_file, columns_file):
    text, times, work = overloaded()
    question = {"servers": "1..20", "targets": "wait_p99 <= 100ms", "session": "none"}
    truth = qplan.replay(columns_file(time=times, service=work), **question)
    assert qplan.replay(log_file(text), **question).optimum == truth.optimum == {"servers": 8}
    assert qplan.replay(log_file(text), failed="omit", **question).optimum["servers"] <= 5


def table(*rows):
    lines = (f"{second}.5,{row}\n" for second, row in enumerate(rows))
    return "time,path,status,duration_ms\n" + "".join(lines)


MIXED = table(*["/item/7?x=1,200,10", "/report/1,200,900", "/report/2f,503,0", "/item/8,200,10"] * 10)


def test_work_is_drawn_from_the_same_operation(read):
    assert read(MIXED).service.tolist() == pytest.approx([0.01, 0.9, 0.9, 0.01] * 10)


@pytest.mark.parametrize("status", ["503.0", "503 Service Unavailable", " 503", "Rejected"])
def test_a_status_may_be_spelt_in_other_ways(read, status):
    assert read(MIXED.replace("503", status)).reading.refused == 10


def test_a_scenario_s_formula_takes_the_row_that_was_drawn(log_file, scenario_file):
    path = json.dumps(str(log_file(MIXED)))
    text = f"model: queue\nservers: 9\narrivals: {{type: log, path: {path}}}\n"
    text += "service: {type: log, formula: duration_ms}\n"
    assert qplan.solve(scenario_file(text)).metrics["sojourn_mean"] == pytest.approx(0.455)


def test_an_operation_that_never_finishes_keeps_its_time(read):
    rows = [*["/item,200,10"] * 9, "/export,504,60000"] * 5
    assert read(table(*rows)).service.max() == 60
    assert read(table(*rows[:19])).service.max() == 0.01  # one timeout may be an accident


def test_failures_may_be_omitted_or_keep_their_time(read):
    text = table("/a,200,10", "/a,504,60000", "/a,503,0", "/a,200,10")
    assert read(text, failed="omit").service.tolist() == [0.01, 0.01]
    assert read(text, failed="keep").service.tolist() == [0.01, 60, 0.01, 0.01]


def test_only_the_failures_in_the_chosen_part_of_all_files_are_counted(log_file):
    first = log_file(table("/a,200,10", "/a,503,0", "/a,200,10"), "a.csv")
    second = log_file("time,path,status,duration_ms\n7.5,/a,504,9\n8.5,/a,200,10\n", "b.csv")
    log = read_log([first, second], {"start": "2"}, need=Need.ALWAYS)
    assert (log.reading.refused, log.reading.timed_out, log.service.tolist()) == (0, 1, [0.01] * 3)


def test_a_log_in_which_nothing_was_served_is_refused(read):
    with pytest.raises(InputError, match="3 refused with the status 503"):
        read(table(*["/a,503,0"] * 3))
    assert read(table(*["/a,503,0"] * 3), service="50ms").service.tolist() == [0.05] * 3


def test_the_status_of_http_counts_before_any_other(read):
    rows = (f"{n}.5,10,info,{503 if n == 1 else 200}\n" for n in range(3))
    assert read("time,duration_ms,status,http.status_code\n" + "".join(rows)).reading.refused == 1


def test_a_fit_takes_a_refused_session_as_a_whole_one(read):
    rows = ["0.5,1,served,1", "1.5,1,lost,2", "2.5,1,served,1", "3.5,1,served,1", "4.5,1,served,1"]
    log = read("\n".join(["time,service,outcome,session", *rows]))
    assert "only 62% of the demand" in log.reading.notices[-1].message
    let_in, turned_away = without_refused_sessions(log)
    assert (let_in.times.tolist(), turned_away.tolist()) == ([0, 2, 3, 4], [1])
