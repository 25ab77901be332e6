"""One request as each program logs it. It arrives at `start`, and is answered at `end`, 0.25 s later."""

import json
from datetime import UTC, datetime, timedelta

ADDRESS = "203.0.113.7"
FIRST = datetime(2024, 3, 14, 8, 0, 0, 750_000, UTC)
ARRIVALS = [0, 2, 3, 7, 8, 61]
DURATION = 0.25


def iso(moment):
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def combined(moment):
    return f'{ADDRESS} - - [{moment:%d/%b/%Y:%H:%M:%S} +0000] "GET /a HTTP/1.1" 200 612 "-" "curl/8.5"'


def haproxy(start, timers):
    return f"{ADDRESS}:4431 [{start:%d/%b/%Y:%H:%M:%S}.750] web app/a1 {timers}"


def millis(moment):
    return round(moment.timestamp() * 1000)


def postgres_steps(end, write):
    """The extended protocol logs three durations, which add up to that of the request."""
    steps = [("100.000", "parse"), ("140.000", "bind"), ("10.000", "execute")]
    time = f"{end:%Y-%m-%d %H:%M:%S}.000 UTC"
    return "\n".join(write(time, f"duration: {ms} ms  {step} <unnamed>: SELECT 1") for ms, step in steps)


def caddy(end, duration):
    request = {"remote_ip": "10.0.0.1", "client_ip": ADDRESS, "method": "GET", "proto": "HTTP/2.0"}
    return {"ts": end.timestamp(), "logger": "http.log.access", "duration": duration, "request": request}


def zipkin_span(start, duration, **more):
    trace = f"{millis(start):016x}"
    return {"traceId": trace, "id": "a", "timestamp": 1000 * millis(start), "duration": duration, **more}


def otlp_span(start, end, **more):
    nanos = [str(round(each.timestamp() * 1000) * 10**6) for each in (start, end)]
    return {"name": "GET", "startTimeUnixNano": nanos[0], "endTimeUnixNano": nanos[1], **more}


def jaeger_span(start, duration, **more):
    return {"spanID": "a", "startTime": round(start.timestamp() * 1e6), "duration": duration, **more}


# name: (the lines above the first request, the lines of one request)
PROGRAMS = {
    "nginx": ("", lambda start, end: f"{combined(end)} 0.250"),
    "nginx, named": ("", lambda start, end: f"{combined(end)} uct=0.001 rt=0.250 urt=0.100, 0.140"),
    "nginx, upstream times alone": ("", lambda start, end: f'{combined(end)} urt="0.100, 0.150"'),
    "nginx, a bare list of upstream times": ("", lambda start, end: f"{combined(end)} 0.100, - : 0.150"),
    "nginx, JSON": (
        "",
        lambda start, end: {"time_iso8601": iso(end), "request_length": "90", "request_time": "0.250"},
    ),
    "ingress-nginx": (
        "",
        lambda start, end: f"{combined(end)} 451 0.250 [shop-web-80] [] 10.0.0.5:80 612 0.248 200 9f2c",
    ),
    "traefik": ("", lambda start, end: f'{combined(start)} 17 "web@docker" "http://10.0.0.5:80" 250ms'),
    "traefik, JSON": (
        "",
        lambda start, end: {
            "StartUTC": iso(start), "Duration": 250_000_000, "OriginDuration": 9, "time": iso(end),
            "ClientHost": ADDRESS, "DownstreamStatus": 200,
        },
    ),
    "haproxy, less its wait": (
        "",
        lambda start, end: haproxy(start, '0/40/1/248/290 200 612 - - ---- 1/1/0/0/0 0/0 "GET /a HTTP/1.1"'),
    ),
    "haproxy, TCP": ("", lambda start, end: haproxy(start, "40/1/290 612 -- 1/1/0/0/0 0/0")),
    "envoy": (
        "",
        lambda start, end: f'[{iso(start)}] "GET /a HTTP/1.1" 200 - 0 612 250 248'
        f' "{ADDRESS}" "curl" "i" "h" "u"',
    ),
    "envoy, JSON": (
        "",
        lambda start, end: {"start_time": iso(start), "duration": 250, "response_flags": "-", "bytes": 6},
    ),
    "caddy": ("", lambda start, end: caddy(end, 0.25)),
    "caddy, in milliseconds": ("", lambda start, end: caddy(end, 250)),
    "caddy, in nanoseconds": ("", lambda start, end: caddy(end, 250_000_000)),
    "caddy, with units": ("", lambda start, end: caddy(end, "250ms")),
    "caddy, console": (
        "",
        lambda start, end: f"{end:%Y/%m/%d %H:%M:%S}.000\t\x1b[34mINFO\x1b[0m\thttp.log.access\tdone\t"
        + json.dumps({key: caddy(end, 0.25)[key] for key in ("request", "duration")}),
    ),
    "uwsgi": (
        "*** Starting uWSGI ***\n",
        lambda start, end: f"[pid: 7|app: 0|req: 1/1] {ADDRESS} () {{22 vars in 230 bytes}} [{start.ctime()}]"
        " GET /a => generated 2 bytes in 250 msecs (HTTP/1.1 200) 1 headers in 19 bytes",
    ),
    "uwsgi, in microseconds": (
        "",
        lambda start, end: f"{{rss usage: 9 bytes/0MB}} [pid: 7|app: 0|req: 1/1] {ADDRESS} (ann)"
        f" {{2 vars in 9 bytes}} [{start.ctime()}] GET /a => generated 2 bytes in 250000 micros"
        " via sendfile() (HTTP/1.1 200)",
    ),
    "ltsv": ("", lambda start, end: f"time:{iso(end)}\thost:{ADDRESS}\treqtime:0.250\tapptime:0.1"),
    "ltsv, from Apache": (
        "",
        lambda start, end: f"host:{ADDRESS}\ttime:[{start:%d/%b/%Y:%H:%M:%S} +0000]\treqtime_microsec:250000",
    ),
    "cloudflare": (
        "",
        lambda start, end: {
            "ClientIP": ADDRESS, "EdgeStartTimestamp": millis(start) * 10**6,
            "EdgeEndTimestamp": millis(end) * 10**6, "EdgeTimeToFirstByteMs": 90,
        },
    ),
    "cloudflare, with times in whole seconds": (
        "",
        lambda start, end: {
            "EdgeStartTimestamp": f"{start:%Y-%m-%dT%H:%M:%SZ}",
            "EdgeEndTimestamp": f"{end:%Y-%m-%dT%H:%M:%SZ}", "OriginResponseDurationMs": 250,
        },
    ),
    "alb": (
        "",
        lambda start, end: f"https {iso(end)} app/lb/5 {ADDRESS}:2817 10.0.0.1:80 0.001 0.248 0.001 200"
        ' 200 34 366 "GET https://example.org:443/ HTTP/1.1" "curl" - -',
    ),
    "iis": (
        "#Software: Microsoft Internet Information Services 10.0\n"
        "#Fields: date time c-ip sc-status time-taken\n",
        lambda start, end: f"{end:%Y-%m-%d %H:%M:%S} {ADDRESS} 200 250",
    ),
    "cloudfront": (
        "#Version: 1.0\n#Fields: date time x-edge-location c-ip time-taken time-to-first-byte\n",
        lambda start, end: f"{end:%Y-%m-%d\t%H:%M:%S}\tFRA2\t{ADDRESS}\t0.250\t0.100",
    ),
    "google-cloud": (
        "",
        lambda start, end: {
            "timestamp": iso(start), "receiveTimestamp": iso(end),
            "httpRequest": {"latency": "0.250s", "status": 200, "remoteIp": ADDRESS},
        },
    ),
    "postgres": (
        "2024-03-14 07:59:00.000 UTC [7] LOG:  checkpoint starting: time\n",
        lambda start, end: postgres_steps(end, "{} [41] LOG:  {}\n\tFROM t".format),
    ),
    "postgres, from a local socket on RDS": (
        "",
        lambda start, end: postgres_steps(end, "{}:[local]:app@shop:[41]:LOG:  {}".format),
    ),
    "postgres, under syslog": (
        "",
        lambda start, end: postgres_steps(
            end, lambda _, text: f"{end:%b %d %H:%M:%S} db postgres[41]: [7-1] user=app LOG:  {text}"
        ),
    ),
    "postgres, with log_statement": (
        "",
        lambda start, end: "\n".join(
            f"{end:%Y-%m-%d %H:%M:%S} UTC [41] LOG:  {text}"
            for text in ("duration: 100 ms", "duration: 140 ms", "execute s: SELECT 1", "duration: 10 ms")
        ),
    ),
    "postgres, JSON": (
        "",
        lambda start, end: postgres_steps(
            end,
            lambda time, text: json.dumps(
                {"timestamp": time, "pid": 41, "error_severity": "LOG", "message": text}
            ),
        ),
    ),
    "postgres, CloudNativePG": (
        '{"level": "info", "ts": "2024-03-14T07:00:00Z", "logger": "instance-manager", "msg": "Starting"}\n',
        lambda start, end: postgres_steps(
            end,
            lambda time, text: json.dumps(
                {"ts": iso(end), "record": {"log_time": time, "process_id": "41", "message": text}}
            ),
        ),
    ),
    "postgres, Cloud SQL": (
        "",
        lambda start, end: postgres_steps(
            end, lambda time, text: json.dumps({"textPayload": f"{time} [41]: [9-1] LOG:  {text}"})
        ),
    ),
    "mysql": (
        "mysqld, Version: 8.4.0. started with:\nTime                 Id Command    Argument\n",
        lambda start, end: "\n".join(
            f"# Time: {iso(end)}\n# User@Host: app[app] @  [{ADDRESS}]  Id:     8\n"
            f"# Query_time: {seconds}  Lock_time: 0.000002 Rows_sent: 1\nSET timestamp=1710403200;\n{text};"
            for seconds, text in (
                (0.05, "# administrator command: Prepare"),
                (0.2, "SELECT\n1"),
                (0.01, "# administrator command: Quit"),
            )
        ),
    ),
    "mysql, from MariaDB": (
        "",
        lambda start, end: f"# Time: {end:%y%m%d} {end.hour:2}:{end:%M:%S}\n"
        "# User@Host: app[app] @ localhost []\n# Thread_id: 3  Schema: shop  QC_hit: No\n"
        "# Query_time: 0.250000  Lock_time: 0.000000\nSELECT 1;",
    ),
    "postgres, CSV": (
        "",
        lambda start, end: f'{end:%Y-%m-%d %H:%M:%S}.000 UTC,"app","shop",41,"[local]",65f2.29,1,"SELECT",'
        '2024-03-14 07:00:00 UTC,3/0,0,LOG,00000,"duration: 250.000 ms  statement: SELECT 1",,,,,,,,,"psql"',
    ),
    "pgbench": ("", lambda start, end: f"0 1 250000 0 {end.timestamp():.0f} 0"),
    "pgbench, less its lag": ("", lambda start, end: f"0 1 290000 0 {end.timestamp():.0f} 40000 40000"),
    "jmeter": (
        "timeStamp,elapsed,label,responseCode,threadName,Latency,Connect\n",
        lambda start, end: f"{start.timestamp() * 1000:.0f},250,Home,200,Users 1-1,120,3",
    ),
    "jmeter, XML": (
        '<?xml version="1.0" encoding="UTF-8"?>\n<testResults version="1.2">\n',
        lambda start, end: f'<sample t="250" ts="{millis(start)}" lb="Buy &amp; pay" tn="Users 1-1">\n'
        f'  <httpSample t="250" ts="{millis(start)}" lb="Pay" rc="200" tn="Users 1-1">\n'
        "    <java.net.URL>https://example.org/</java.net.URL>\n  </httpSample>\n</sample>",
    ),
    "gatling": (
        "RUN\tShop\tshop\t1710403200000\t \t3.10.5\n",
        lambda start, end: f"REQUEST\tbuy\tpay\t{millis(start)}\t{millis(end)}\tOK\t \n"
        f"GROUP\tbuy\t{millis(start)}\t{millis(end)}\t250\tOK",
    ),
    "gatling, with users": (
        "",
        lambda start, end: f"REQUEST\t7\t\tpay\t{millis(start)}\t{millis(end)}\tOK\t ",
    ),
    "gatling, version 2.1": (
        "",
        lambda start, end: f"Shop\t77-0\tREQUEST\t\tpay\t{millis(start)}\t{millis(start)}"
        f"\t{millis(end)}\t{millis(end)}\tOK\t ",
    ),
    "jmeter, with no header": (
        "",
        lambda start, end: f"{millis(start)},250,Home,200,OK,Users 1-1,text,true,,139,117,1,1,http://a/,55,0,3",
    ),
    "k6": (
        "metric_name,timestamp,metric_value,status\n",
        lambda start, end: f"http_reqs,{end.timestamp():.0f},1.0,200\n"
        f"http_req_duration,{end.timestamp():.0f},250.0,200",
    ),
    "k6, JSON": (
        '{"type":"Metric","data":{"type":"trend"},"metric":"http_req_duration"}\n',
        lambda start, end: "\n".join(
            json.dumps({"metric": name, "type": "Point", "data": {"time": iso(end), "value": value}})
            for name, value in (("http_reqs", 1), ("http_req_duration", 250.0))
        ),
    ),
    "otlp": (
        "",
        lambda start, end: {
            "resourceSpans": [
                {"scopeSpans": [{"spans": [otlp_span(start, end, kind=2), otlp_span(end, end, kind=3)]}]}
            ]
        },
    ),
    "jaeger": (
        "",
        lambda start, end: {
            "data": [{"spans": [jaeger_span(start, 250_000), jaeger_span(start, 9, references=[{}])]}]
        },
    ),
    "zipkin": (
        "",
        lambda start, end: json.dumps(
            [[zipkin_span(start, 250_000, kind="SERVER"), zipkin_span(start, 9, kind="CLIENT", id="b")]]
        ),
    ),
    "zipkin, version 1": (
        "",
        lambda start, end: zipkin_span(
            start, 9, binaryAnnotations=[],
            annotations=[
                {"value": mark, "timestamp": 1000 * millis(at)} for mark, at in (("sr", start), ("ss", end))
            ],
        ),
    ),
    "spans": (
        "TraceId,SpanId,ParentSpanId,SpanKind,Timestamp,duration_ns\n",
        lambda start, end: f"t{millis(start)},a,,Server,{iso(start)},250000000\n"
        f"t{millis(start)},b,a,Client,{iso(start)},9",
    ),
    "spans, with no kinds": (
        "trace_id,span_id,parent_id,start_time_unix_nano,end_time_unix_nano\n",
        lambda start, end: "\n".join(
            f"t{millis(start)},{ids},{millis(start)}000000,{millis(end)}000000" for ids in ("a,", "b,a")
        ),
    ),
    "logfmt": ("", lambda start, end: f'ts={iso(end)} level=info msg="request done" duration=250ms'),
}  # fmt: skip


def lines_of(request):
    starts = [FIRST + timedelta(seconds=each) for each in ARRIVALS]
    written = [request(start, start + timedelta(seconds=DURATION)) for start in starts]
    return [each if isinstance(each, str) else json.dumps(each) for each in written]


def log_of(program):
    head, request = PROGRAMS[program]
    return head + "\n".join(lines_of(request)) + "\n"
