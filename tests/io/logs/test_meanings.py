"""One request is one request, and none is dropped in silence."""

import json

import pytest

import qplan
from qplan.core.errors import InputError
from tests.io.logs.programs import ADDRESS, ARRIVALS, PROGRAMS, combined, haproxy, iso, lines_of, log_of

JMETER = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,Latency,IdleTime\n"
TRANSACTION = '200,"Number of samples in transaction : 2, number of failing samples : 0"'


def warnings(log):
    return {notice.code: notice.message for notice in log.reading.notices}


def jmeter(*rows):
    """Each row is its start, its time, its label and its reply. Two threads send them, interleaved."""
    lines = (
        f"{1710403200000 + start + 7 * thread},{elapsed},{label},{reply},U 1-{thread},{min(elapsed, 40)},0"
        for start, elapsed, label, reply in rows
        for thread in (1, 2)
    )
    return JMETER + "\n".join(lines)


@pytest.mark.parametrize(
    "rows",
    [
        [(0, 100, "a", "200,OK"), (101, 300, "b", "200,OK"), (0, 400, "all", TRANSACTION)],
        [(0, 100, "a", "200,OK"), (5101, 300, "b", "200,OK"), (0, 400, "without timers", TRANSACTION)],
        [(0, 400, "all", TRANSACTION), (1, 100, "a", "200,OK"), (101, 300, "b", "200,OK")],
        [(0, 400, "a", "200,OK"), (0, 100, "a-0", "302,Found"), (100, 300, "a-1", "200,OK")],
        [(0, 400, "a", "200,OK"), (0, 100, "/old", "302,Found"), (100, 300, "/new", "200,OK")],
        [(0, 100, "alone", TRANSACTION), (100, 300, "alone too", TRANSACTION)],
        [(0, 100, "step", "200,OK"), (100, 300, "step-0", "200,OK")],
        [(0, 400, "a", "200,OK"), (0, 100, "a-0", "200,OK"), (0, 300, "a-1", "200,OK")],
    ],
    ids=[
        "after",
        "think times",
        "before",
        "redirect",
        "not renamed",
        "no parts",
        "like names",
        "in parallel",
    ],
)
def test_jmeter_s_sums_are_left_out_where_their_parts_are_there(read, rows):
    assert sorted(read(jmeter(*rows)).service) == [0.1, 0.1, 0.3, 0.3]


@pytest.mark.parametrize("message", [TRANSACTION, "200,"], ids=["named", "with no message"])
def test_a_transaction_around_one_sampler_leaves_that(read, message):
    log = read(jmeter((0, 100, "a", "200,OK"), (0, 100, "A", message), (200, 300, "b", "200,OK")))
    assert sorted(log.service) == [0.1, 0.1, 0.3, 0.3]


def test_a_debug_sampler_is_no_request(read):
    rows = [
        f"171040320{n}000,{cells},200,U 1-1" for n in range(3) for cells in ("90,a,http://a/", "0,Debug,null")
    ]
    log = read("\n".join(["timeStamp,elapsed,label,URL,responseCode,threadName", *rows]))
    assert log.service.tolist() == [0.09] * 3


def test_jmeter_s_header_may_be_spelt_in_other_ways(read):
    text = jmeter((0, 100, "a", "200,OK"), (101, 300, "b", "200,OK"), (0, 400, "all", TRANSACTION))
    header = "Time Stamp,Elapsed,Label,Response Code,Response Message,Thread Name,Latency,Idle Time\n"
    assert sorted(read(text.replace(JMETER, header)).service) == [0.1, 0.1, 0.3, 0.3]


def postgres(*lines):
    return "".join(
        f"2024-03-14 08:00:{second:02}.000 UTC [{pid}] {text}\n" for second, (pid, text) in enumerate(lines)
    )


def test_postgres_steps_are_joined_within_their_own_session_and_query(read):
    log = read(
        postgres(
            (1, "LOG:  duration: 1 ms  parse s: SELECT a"),
            (2, "LOG:  duration: 10 ms  bind t: SELECT b"),
            (1, "LOG:  duration: 2 ms  bind s: SELECT a"),
            (1, "DETAIL:  parameters: $1 = '7'"),
            (2, "LOG:  duration: 20 ms  execute t: SELECT b"),
            (1, "LOG:  duration: 3 ms  plan:"),
            (1, "LOG:  duration: 4 ms  execute s: SELECT a"),
            (1, "LOG:  duration: 100 ms  bind u: SELECT whose execute was too quick to be logged"),
            (1, "LOG:  duration: 200 ms  statement: SELECT c"),
        )
    )
    assert log.service.tolist() == pytest.approx([0.03, 0.007, 0.1, 0.2])


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    "prefix",
    [
        "{time} UTC:192.0.2.1(5432):app@shop:[{pid}]:",
        "{time} UTC-65f2ab00.{pid:x}-",
        "[{time} UTC] [{pid}] ",
        "{time} UTC|app|shop|{pid}|",
        "2024-03-14 07:00:00 UTC {time} UTC [{pid}] ",
        "17104032{line:02}.000 [{pid}] ",
        "2024-03-14T08:00:{line:02}Z app[postgres.{pid}]: [RED] [{line}-1] sql_error_code = 00000 ",
        "{time} UTC [{line}-1] pid={pid},user=app ",
        "{time} UTC ",
    ],
)
def test_postgres_steps_are_joined_under_any_prefix(read, prefix, newest_first):
    steps = [(pid, step) for _ in range(2) for step in ("parse", "bind", "execute") for pid in (41, 42)]
    lines = [
        prefix.format(time=f"2024-03-14 08:00:{line:02}", pid=pid, line=line)
        + f"LOG:  duration: 10 ms  {step} s: SELECT 1"
        for line, (pid, step) in enumerate(steps)
    ]
    log = read("\n".join(lines[::-1] if newest_first else lines))
    assert (len(log.times), log.service.sum(), log.span) == pytest.approx((4, 0.12, 7), rel=0.01)


def test_a_prepared_query_that_timed_out_is_one_request(read):
    served = [(1, f"LOG:  duration: 1 ms  {step} s: SELECT a") for step in ("bind", "execute")] * 2
    log = read(postgres(*served, served[0], (1, "ERROR:  canceling statement due to statement timeout")))
    assert (log.service.tolist(), log.reading.timed_out) == ([0.002] * 3, 1)


def test_long_statements_and_idle_hours_do_not_hide_the_format(read):
    query = "LOG:  duration: 5 ms  statement: SELECT" + "\n\ta," * 100
    idle = "2024-03-14 07:00:00.000 UTC [7] LOG:  checkpoint starting: time\n" * 6000
    assert read(idle + postgres(*[(1, query)] * 3)).service.tolist() == [0.005] * 3


def test_the_plans_of_auto_explain_are_requests_where_nothing_else_is(read):
    assert read(postgres(*[(1, "LOG:  duration: 3 ms  plan:")] * 4)).service.tolist() == [0.003] * 4


@pytest.mark.parametrize(
    ("program", "setting"), [("mysql", "long_query_time"), ("postgres", "log_min_duration")]
)
def test_a_log_of_slow_queries_alone_is_pointed_out(read, program, setting):
    assert setting in warnings(read(log_of(program)))["slow-only"]


def test_a_log_with_quick_queries_is_taken_as_whole(read):
    assert "slow-only" not in warnings(read(postgres(*[(1, "LOG:  duration: 0.2 ms  statement: BEGIN")] * 4)))


@pytest.mark.parametrize(
    ("program", "line", "words"),
    [
        ("traefik", lambda start, end: f'{combined(start)} 18 "old@docker" "-" 0ms', "answered itself"),
        ("nginx", lambda start, end: f"{combined(end).replace(' 200 ', ' 101 ')} 900.000", "status 101"),
        (
            "nginx",
            lambda start, end: combined(end).replace('GET /a HTTP/1.1" 200', '-" 408') + " 20.000",
            "no whole",
        ),
        (
            "haproxy, less its wait",
            lambda start, end: haproxy(start, "0/-1/-1/-1/0 302 8 - - LR-- 1/1"),
            "itself",
        ),
        (
            "haproxy, less its wait",
            lambda start, end: haproxy(start, "-1/-1/-1/-1/5000 408 8 - - cR-- 1"),
            "no whole",
        ),
    ],
)
def test_what_is_no_work_is_left_out_with_a_warning(read, program, line, words):
    log = read(log_of(program) + lines_of(line)[2])
    assert log.service.tolist() == [0.25] * len(ARRIVALS)
    assert words in warnings(log)["no-work"]


def istio(start, request='GET /a HTTP/1.1" 200 - via_upstream', cluster="inbound|80||"):
    return f'[{iso(start)}] "{request} - "-" 0 9 250 248 "-" "curl" "id" "shop" "10.0.0.1:80" {cluster} a b c'


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"cluster": "outbound|80||db"}, "outbound calls"),
        ({"request": '- - -" 0 - -'}, "TCP connections"),
        ({"request": 'GET /a HTTP/1.1" 403 - rbac_access_denied_matched_policy[none]'}, "answered itself"),
        ({"request": 'GET /a HTTP/1.1" 301 - direct_response'}, "answered itself"),
    ],
)
def test_a_sidecar_logs_more_than_its_service_s_requests(read, other, words):
    log = read("\n".join(lines_of(lambda start, end: f"{istio(start)}\n{istio(end, **other)}")))
    assert log.times.tolist() == ARRIVALS
    assert words in warnings(log)["no-work"]


def test_caddy_s_error_log_does_not_double_a_request(read):
    error = json.loads(log_of("caddy").splitlines()[0]) | {"logger": "http.log.error.log0"}
    assert len(read(log_of("caddy") + json.dumps(error)).times) == len(ARRIVALS)


TEXT, JSON = (log_of(each).splitlines() for each in ("envoy", "envoy, JSON"))


@pytest.mark.parametrize(
    "lines", [TEXT[:4] + JSON[4:], JSON[:4] + TEXT[4:], TEXT[::2] + JSON[1::2], TEXT + JSON], ids=range(4)
)
def test_a_program_s_two_layouts_in_one_file_give_each_request_once(read, lines):
    log = read("\n".join(["[info] starting main dispatch loop", *lines]))
    assert log.times.tolist() == pytest.approx(ARRIVALS)
    assert log.reading.to_dict()["requests"] == len(ARRIVALS)
    assert log.formula("duration")[log.rows].tolist() == [0.25] * len(ARRIVALS)


@pytest.mark.parametrize(
    ("program", "stray"),
    [
        ("nginx", '{"time": "2024-03-14T08:00:09Z", "latency": 0.3}'),
        ("caddy", "2024-03-14 08:00:09 Completed 200 OK in 300ms"),
        ("caddy", '{"ts": 1710403209.5, "logger": "app", "elapsed_ms": 300}'),
        ("logfmt", "ts=2024-03-14T08:00:09Z level=info time_taken_ms2=300"),
        ("gatling", "REQUEST\tcut sho"),
    ],
)
def test_any_other_line_with_a_duration_is_warned_of(read, program, stray):
    log = read(f"{log_of(program)}{stray}\nshutting down\n")
    assert len(log.times) == len(ARRIVALS)
    assert "1 line with a duration" in warnings(log)["unread-lines"]
    assert f"line {log_of(program).count(chr(10)) + 1};" in warnings(log)["unread-lines"]


def spans(*rows):
    header = "trace_id,span_id,parent_id,kind,service_name,start_time,duration_ms\n"
    return header + "".join(f"t{n},{row},2024-03-14 08:00:0{n},{10 + n}\n" for n in range(3) for row in rows)


@pytest.mark.parametrize(
    "rows",
    [
        ["a,,server,web", "b,a,server,web"],  # a framework and its server both trace the request
        ["a,,server,web", "a,,server,web"],
        ["a,,client,browser", "b,a,server,web"],
        ["a,z,consumer,mail", "b,a,internal,mail"],
        ["a,z,,web", "b,a,,web"],
        ["a,,,web", "b,,client,web"],
    ],
    ids=["nested", "exported twice", "client", "messages", "no root", "a call with no parent"],
)
def test_a_request_is_one_span(read, rows):
    assert read(spans(*rows)).service.tolist() == [0.010, 0.011, 0.012]


def test_jobs_beside_the_requests_are_warned_of(read):
    assert "jobs or messages" in warnings(read(spans("a,,server,web", "b,,internal,web")))["no-work"]


def test_an_application_s_log_with_ids_of_spans_is_no_trace(read):
    assert len(read(spans("a,,,web", "b,a,,web").replace("kind", "level")).times) == 6


UNKNOWN = {
    "rails": "I, [2024-03-14T08:00:{0:02}.1 #1]  INFO -- : Started GET for {1}\nI, [2024-03-14T08:00:{0:02}.3"
    " #1]  INFO -- : Completed 200 OK in 200ms (Views: 1.0ms | ActiveRecord: 3.1ms)",
    "squid": "17104032{0:02}.123    250 {1} TCP_MISS/200 900 GET http://example.org/secret - DIRECT/a",
    "gin": '[GIN] 2024/03/14 - 08:00:{0:02} | 200 |  250.5ms |  {1} | GET      "/secret"',
    "uvicorn": 'INFO:     {1}:50{0:02} - "GET /secret HTTP/1.1" 200 OK',
    "a balancer": "tls 2.0 2024-03-14T08:00:{0:02} net/secret/1 abc {1}:5 10.0.0.1:443 5 2 98 246 - arn",
    "a summary": '{{"date": "20240314-0800{0:02}", "duration": 101.5, "completed": {0}00}}',
    "xml": '<row t="{0}" client="{1}"/>',
    "indented json": '{{\n "requests": {0}\n}}',
}


@pytest.mark.parametrize("name", UNKNOWN)
def test_an_unknown_format_is_named_as_the_cause(log_file, name):
    path = log_file("".join(UNKNOWN[name].format(second, ADDRESS) + "\n" for second in range(20)))
    for command in (qplan.inspect, qplan.replay):
        with pytest.raises(InputError, match="the format is not one that qplan knows") as raised:
            command(path)
        assert not any(word in str(raised.value) for word in ("secret", "ActiveRecord", "column_", ADDRESS))


def test_locust_s_history_is_a_series(log_file):
    header = "Timestamp,User Count,Type,Name,Requests/s,Failures/s,50%,99.9%,100%,Total Request Count\n"
    rows = "".join(
        f"171040320{n},10,,Aggregated,9.5,0.0,{'20,90,95' if n else 'N/A,N/A,N/A'},{n}\n" for n in range(9)
    )
    with pytest.raises(InputError, match="forecast"):
        qplan.replay(log_file(header + rows), service="250ms")


XML = log_of("jmeter, XML")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (XML.replace("<testResults", '<!DOCTYPE t [<!ENTITY a "b">]>\n<testResults'), "DOCTYPE"),
        (XML.replace("<testResults", '<!DOCTYPE t SYSTEM "other.dtd">\n<testResults'), "DOCTYPE"),
        (XML.replace("&amp;", "&other;"), "damaged at line 3"),
        (b"\0\0\0\0\x063.13.1\0\0\0\0\x04Shop", "Gatling's binary log"),
        (log_of("jaeger")[:-9], "cut short, at line 6"),
    ],
    ids=["entity", "outside", "undeclared", "gatling", "cut traces"],
)
def test_a_refusal_names_its_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_jaeger_s_data_may_be_one_trace(read):
    traces = [each["data"][0] for each in lines_of_json("jaeger")]
    one = {"data": {"spans": [span for trace in traces for span in trace["spans"]]}}
    assert read(json.dumps(one, indent=1)).times.tolist() == ARRIVALS


def lines_of_json(program):
    return map(json.loads, lines_of(PROGRAMS[program][1]))
