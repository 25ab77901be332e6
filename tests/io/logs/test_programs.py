"""Logs as real programs write them, and as they are collected."""

import gzip
import json
import re
from contextlib import suppress

import pytest
from hypothesis import given, settings, strategies as st

import qplan
from qplan.core.errors import InputError, LimitError, QplanError
from qplan.io.logs.options import Need
from qplan.io.logs.reading import unpacking as source
from qplan.io.logs.reading.programs import FORMATS
from qplan.io.logs.reading.reader import read_log
from tests.io.logs.programs import (
    ADDRESS,
    ARRIVALS,
    DURATION,
    FIRST,
    PROGRAMS,
    combined,
    iso,
    lines_of,
    log_of,
    millis,
)
from tests.io.logs.test_fuzzing import fuzz
from tests.packing import zipped

NGINX = log_of("nginx")
MARK_THE_START = ("traefik", "haproxy", "envoy", "google-cloud", "jmeter", "otlp", "jaeger")
MARK_THE_START += ("zipkin", "spans", "gatling", "uwsgi", "cloudflare", "ltsv, from Apache")


def assert_read_whole(log):
    assert (log.times - log.times[0]).tolist() == pytest.approx(ARRIVALS)
    assert log.service.tolist() == pytest.approx([DURATION] * len(ARRIVALS))
    assert not {"dropped-rows", "unread-lines", "never-served"} & {each.code for each in log.reading.notices}


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_program_needs_no_option(read, program):
    log = read(log_of(program))
    assert_read_whole(log)
    assert log.reading.stamp == ("start" if program.startswith(MARK_THE_START) else "end")


def test_every_known_format_has_an_example():
    assert {each.name for each in FORMATS} <= {program.split(",")[0] for program in PROGRAMS}


@pytest.mark.parametrize(
    ("told", "request_"),
    [
        (
            """log_format timed '$remote_addr - $remote_user [$time_local] "$request" $status '
            '$body_bytes_sent "$http_referer" "$http_user_agent" $upstream_connect_time $request_time';""",
            lambda start, end: f"{combined(end)} 0.001 0.250",
        ),
        (
            "$msec|$upstream_addr|${request_time}s",
            lambda start, end: f"{end.timestamp():.3f}|a:1, b:1|0.250s",
        ),
        (
            r'LogFormat "%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-agent}i\" %I %D" timed',
            lambda start, end: f"{combined(start)} 451 250000",
        ),
        ("%{begin:msec}t %{end:msec}t %T", lambda start, end: f"{millis(start)} {millis(end)} 0"),
        ("%t %{end:usec}t %D", lambda start, end: f"[{start:%d/%b/%Y:%T} +0000] {millis(end)}000 250000"),
        (
            "%{X-Forwarded-For}i %{msec}t %^FB %D",
            lambda start, end: f"10.0.0.1, 10.0.0.2 {millis(start)} 90 250000",
        ),
        ("%{end}t %T/%D", lambda start, end: f"[{end:%d/%b/%Y:%T} +0000] 0/250000"),
        (
            "$time $level [$thread] took $duration_ms ms $rest",
            lambda start, end: f"{end:%F %T},000  INFO [exec 1] took 250 ms for a b c",
        ),
        ("%{msec}t %{ms}T %U", lambda start, end: f"{start.timestamp() * 1000:.0f} 250 /a"),
    ],
)
def test_a_format_string_names_the_fields(read, told, request_):
    assert_read_whole(read("\n".join(lines_of(request_)), log_format=told))


@pytest.mark.parametrize(
    ("told", "written", "marks"),
    [
        ("%{sec}t.%{msec_frac}t %D", "1710403200.750", "start"),
        ("%{%F %T}t.%{usec_frac}t %{%z}t %D", "2024-03-14 08:00:00.750000 +0000", "start"),
        ("%t %{msec_frac}t %D", "[14/Mar/2024:08:00:00 +0000] 750", "start"),
        (
            "%t %{end:%F %T}t.%{end:msec_frac}t %D",
            "[14/Mar/2024:08:00:00 +0000] 2024-03-14 08:00:01.000",
            "end",
        ),
        ("%{begin:msec}t %{end:sec}t %D", "1710403200750 1710403201", "start"),
    ],
)
def test_apache_s_finest_time_is_used_for_its_own_end(read, told, written, marks):
    later = written.replace("08:00:0", "08:00:1").replace("171040320", "171040321")
    log = read(f"{written} 250000\n{later} 250000\n", log_format=told)
    assert (log.reading.stamp, log.times.tolist()) == (marks, pytest.approx([0, 10]))
    assert log.clock.origin == pytest.approx(FIRST.timestamp(), abs=1e-4, rel=0)


def test_apache_s_whole_seconds_do_only_for_long_requests(log_file):
    def replayed(*seconds):
        path = log_file("".join(f"171040320{index} {each}\n" for index, each in enumerate(seconds)))
        return qplan.replay(path, log_format="%{sec}t %T", servers=9).metrics["sojourn_mean"]

    assert replayed(7, 9, 11) == 9.5
    with pytest.raises(InputError, match="whole seconds"):
        replayed(0, 0, 1)


@pytest.mark.parametrize(
    ("program", "column", "seconds"),
    [
        ("envoy", "upstream_service_time", 0.248),
        ("haproxy, less its wait", "Tr", 0.248),
        ("jmeter", "Latency", 0.12),
    ],
)
def test_a_program_s_other_timers_have_its_unit(read, program, column, seconds):
    assert read(log_of(program), service=column).service == pytest.approx(seconds)


def test_caddy_s_client_is_the_one_behind_the_proxy(read):
    assert read(log_of("caddy")).reading.columns["session"] == "request.client_ip"


def test_a_quote_in_an_iis_log_is_only_a_character(read):
    head, request = PROGRAMS["iis"]
    lines = [
        line.replace(" 200 ", ' "><a 200 ' if n == 1 else " - 200 ")
        for n, line in enumerate(lines_of(request))
    ]
    assert_read_whole(read("".join(f"{head}{line}\n" for line in lines).replace("c-ip", "c-ip cs-uri-query")))


def test_iis_may_log_more_fields_from_midway(read):
    head, request = PROGRAMS["iis"]
    lines = lines_of(request)
    wider = [line.replace(" 200 ", " 200 612 90 ") for line in lines[2:]]
    changed = head.replace("sc-status", "sc-status sc-bytes cs-bytes")
    assert_read_whole(read(head + "\n".join(lines[:2]) + "\n" + changed + "\n".join(wider)))


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (NGINX.replace(" 0.250", " 0.001 0.250"), {}, "--log-format"),
        (NGINX.replace(" 0.250", " 250000"), {}, "--service-unit"),
        (NGINX.replace(" 0.250", ' "2.50"'), {}, "gzip_ratio"),
        (log_of("nginx, JSON").replace('"0.250"', "250"), {}, "--service-unit"),
        (NGINX, {"log_format": "$msec $request_time"}, "none of the log's first lines"),
        (NGINX, {"log_format": "haproxy"}, "does not have the format"),
        (NGINX, {"log_format": "ngnix"}, "did you mean 'nginx'"),
        (NGINX, {"time": "client"}, "no readable time"),
        (NGINX, {"service": "client"}, "no readable service time"),
        ("time,service\n0.5,cart\n1.5,search\n", {}, "--service"),
        ("Time,req/s\n" + "".join(f"2024-03-14 08:0{n}:00,40.{n}\n" for n in range(9)), {}, "forecast"),
        ('{"status":"success","data":{"resultType":"matrix","result":[]}}', {}, "forecast"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_could_be_misread_is_refused_and_shows_no_address(log_file, content, options, words):
    with pytest.raises(InputError, match=words) as raised:
        read_log(log_file(content), options, need=Need.ALWAYS)
    assert ADDRESS not in str(raised.value)


@pytest.mark.parametrize(
    "collected",
    [
        lambda line: f"Mar 14 08:00:01 web1 nginx[812]: {line}",
        lambda line: f"<134>1 2024-03-14T08:00:01Z web1 nginx 812 - - {line}",
        lambda line: json.dumps(
            {"log": line + "\n", "stream": "stdout", "time": "2024-03-14T08:00:01Z"}, separators=",:"
        ),
        lambda line: f"2024-03-14T08:00:01.123456789Z stdout F {line}",
        lambda line: f"web-1  | {line}",
        lambda line: f"logs/access.log.1:17:{line}",
        lambda line: f"2024/03/14 08:00:01 [warn] 8#8: upstream is slow\n{line}",
    ],
    ids=["syslog", "syslog 5424", "Docker", "CRI", "Compose", "grep", "other events"],
)
@pytest.mark.parametrize("program", ["nginx", "caddy"])
def test_what_a_collector_adds_is_passed_over(read, collected, program):
    assert_read_whole(read("\n".join(map(collected, log_of(program).splitlines()))))


def test_several_files_are_one_log(log_file):
    lines = NGINX.splitlines(keepends=True)
    parts = {"access.log": "".join(lines[4:]), "access.log.1.gz": gzip.compress("".join(lines[:4]).encode())}
    paths = [log_file(content, name) for name, content in parts.items()]
    for given_ in (paths, log_file(zipped(parts))):
        assert_read_whole(read_log(given_, {}, need=Need.ALWAYS))


def test_a_folder_is_read_as_the_files_in_it(tmp_path, scenario_file):
    lines = NGINX.splitlines(keepends=True)
    (tmp_path / "logs" / "03").mkdir(parents=True)
    (tmp_path / "logs" / "a.log").write_text("".join(lines[4:]))
    (tmp_path / "logs" / "03" / "b.log.gz").write_bytes(gzip.compress("".join(lines[:4]).encode()))
    (tmp_path / "logs" / "current").symlink_to("a.log")
    (tmp_path / "logs" / ".DS_Store").write_bytes(b"\0\1")
    assert_read_whole(read_log(tmp_path / "logs", {}, need=Need.ALWAYS))
    scenario = scenario_file(
        "model: queue\nservers: 1\narrivals: {type: log, path: logs}\nservice: {type: log}\n"
    )
    assert qplan.solve(scenario).details["log"]["requests"] == len(ARRIVALS)


@pytest.mark.parametrize(
    ("program", "idle"),
    [
        ("postgres", "2024-03-15 07:59:00.000 UTC [7] LOG:  checkpoint starting: time\n"),
        ("mysql", PROGRAMS["mysql"][0]),
        ("iis", PROGRAMS["iis"][0]),
        ("alb", "Enable AccessLog for ELB: app/lb/5 at 2024-03-14T07:00:00.123Z"),
    ],
    ids=range(4),
)
def test_a_file_with_no_request_does_not_cost_the_others(log_file, program, idle):
    log = read_log([log_file(idle, "a.log"), log_file(log_of(program), "b.log")], {}, need=Need.ALWAYS)
    assert_read_whole(log)
    assert log.formula("1s")[log.rows].tolist() == [1] * len(ARRIVALS)
    assert "found no request in a.log" in [notice.message for notice in log.reading.notices]


def test_a_file_of_requests_in_an_unknown_format_is_not_passed_over(log_file):
    unknown = log_file("INFO: the request for page one took 12 ms in all\n" * 3, "a.log")
    with pytest.raises(InputError, match="not one that qplan knows"):
        qplan.inspect([unknown, log_file(NGINX, "b.log")])


def test_a_copy_of_a_file_adds_nothing(log_file):
    text = "time,service\n" + "".join(f"{n}.5,0.{n + 1}\n" for n in range(12))
    copies = [log_file(text, "a.csv"), log_file(gzip.compress(text.encode()), "a.csv.gz")]
    assert qplan.inspect(copies).requests == 12
    assert qplan.inspect([copies[0], log_file(text.replace(".5,", ".6,"), "b.csv")]).requests == 24


def test_files_that_do_not_belong_together_are_refused(log_file):
    with pytest.raises(InputError, match="has dates, but"):
        qplan.inspect([log_file(NGINX, "a.log"), log_file("time,service\n0.5,1.5\n2.5,1.5\n", "b.csv")])


def test_a_header_may_change_midway(read):
    first = lines_of(lambda start, end: f"{iso(start)},250,9")[:3]
    second = lines_of(lambda start, end: f"9,{iso(start)},250")[3:]
    assert_read_whole(read("\n".join(["time,duration_ms,size", *first, "size,time,duration_ms", *second])))


def test_a_duration_may_be_a_start_and_an_end(read):
    assert_read_whole(
        read("\n".join(["start,end", *lines_of(lambda start, end: f"{iso(start)},{iso(end)}")]))
    )


def test_a_json_array_has_nested_keys(read):
    objects = lines_of(lambda start, end: {"time": iso(start), "http": {"duration_ms": 250}})
    assert_read_whole(read(f"[{','.join(objects)}]"))


@pytest.mark.parametrize(
    ("name", "seconds"), [("duration_min", 120), ("Duration (mins)", 120), ("t_micros", 2e-6)]
)
def test_a_unit_in_a_name_counts_when_the_user_names_the_column(read, name, seconds):
    assert read(f"time,{name}\n0.5,2\n1.5,2\n", service=name).service.tolist() == [seconds] * 2


def test_whole_numbers_are_questioned_when_the_user_names_the_column(read):
    log = read("time,took\n0.5,120\n1.5,80\n", service="took")
    assert "service-unit" in [notice.code for notice in log.reading.notices]


def test_dates_that_name_little(read):
    log = read("Dec 31 23:59:58\nDec 31 23:59:59\nJan  1 00:00:03\n")
    assert log.times.tolist() == [0, 1, 5]
    log = read("date,time\n241130,23:59:58\n241201,00:00:03\n", date_order="ymd")
    assert log.times.tolist() == [0, 5]
    log = read("2411-01-02 08:00:00\n2411-01-02 08:00:05\n")
    assert "odd-year" in [notice.code for notice in log.reading.notices]


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.log": content})])
def test_a_file_that_unpacks_absurdly_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(source, "_ALWAYS_UNPACKED", 1000)
    with pytest.raises(LimitError, match="times its size"):
        read(pack(b"1\n" * 2_000_000))


NOISE = st.sampled_from(
    ["", "-", '"', "\n", " ", "-1", "9" * 25, "1e999", "{", "]", "null", "\\", "é", "<", "\t"]
)


@pytest.mark.parametrize("program", PROGRAMS)
@settings(fuzz, max_examples=max(fuzz.max_examples // 10, 1))
@given(st.integers(0, 400), st.integers(0, 12), NOISE, st.booleans())
def test_any_damage_gives_a_log_or_a_clear_error(log_file, program, index, length, noise, everywhere):
    text = log_of(program)
    old = text[index % len(text) :][: length + 1]
    with suppress(QplanError):
        found = qplan.inspect(log_file(text.replace(old, noise, -1 if everywhere else 1)))
        assert found.log.rows == found.requests + sum(each.rows for each in found.log.dropped)


SPAN_KEYS = "data spans traceId id spanID resourceSpans scopeSpans tags kind references attributes key value"
SPAN_KEYS += (
    " timestamp duration startTime startTimeUnixNano endTimeUnixNano traceState localEndpoint processes"
)
JSON = st.recursive(
    st.sampled_from([None, True, 0, -1, 2.5, 10**30, 1710403200000000, "", "a", "SERVER", "ot=th:8"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(SPAN_KEYS.split()), inner),
    max_leaves=6,
)


def _places(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(inner, dict | list):
            yield from _places(inner)


@fuzz
@given(st.sampled_from(["otlp", "jaeger", "zipkin"]), st.integers(0, 99), JSON)
def test_any_value_in_a_trace(log_file, program, index, value):
    first, *others = map(json.loads, log_of(program).splitlines())
    indices = list(_places(first))
    owner, key = indices[index % len(indices)]
    owner[key] = value
    try:
        found = qplan.inspect(log_file("\n".join(map(json.dumps, [first, *others]))))
    except InputError as error:
        assert not re.search("object (has|is)|indices|subscriptable|Error", error.faults[0].message)
    else:
        assert found.requests >= len(ARRIVALS) - 1


FIELDS = ["%{end:sec}t", "%{msec_frac}t", "%T", "$time", "$rest"]
FIELDS += [
    "$msec",
    "$time_local",
    "$request_time",
    "$request",
    "${a}",
    "$1",
    "%t",
    "%D",
    "%{ms}T",
    "%{",
    "%%",
]


@fuzz
@given(st.lists(st.sampled_from([*FIELDS, *' "[]\\(é$%']), max_size=7).map("".join))
def test_any_format_string(read, told):
    with suppress(QplanError):
        assert len(read("1710403200.5 0.25\n1710403201.5 0.25\n", log_format=told).times) == 2
