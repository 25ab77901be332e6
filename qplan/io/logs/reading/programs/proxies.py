"""Load balancers, proxies and content delivery networks."""

from __future__ import annotations

import polars as pl

from qplan.io.logs.reading.programs.format import (
    Format,
    RowKind,
    Rule,
    gave_up,
    matches,
    never_connected,
    number,
    refused,
    status_is,
    timed_out,
)
from qplan.io.logs.reading.programs.http import (
    AGENTS,
    COMMON,
    REQUEST,
    answered_by_the_proxy,
    empty_connections,
)

_TRAEFIK = rf'{COMMON}{AGENTS} \d+ "?(?P<router>[^\s"]*)"? "?(?P<server>[^\s"]*)"? (?P<duration>\d+)ms$'
_HAS_NO_SERVER = (pl.col("server") == "-").fill_null(False) | (number("OriginStatus") == 0).fill_null(False)
_TRAEFIK_RULES = (answered_by_the_proxy(_HAS_NO_SERVER & ~_HAS_NO_SERVER.all()),)

_HAPROXY_START = (
    r"^(?P<client>\S+):\d+ \[(?P<time>\d[^\]]+)\] (?P<frontend>\S+) (?P<backend>[^\s/]+)/(?P<server>\S+) "
)
_HAPROXY_HTTP = (
    _HAPROXY_START
    + r"(?P<TR>-?\d+)/(?P<Tw>-?\d+)/(?P<Tc>-?\d+)/(?P<Tr>-?\d+)/\+?(?P<Ta>\d+) (?P<status>-?\d+)"
    r' \+?(?P<bytes>\d+) (?:\S+ \S+ (?P<state>\S{4}) )?[^"]*(?:"(?P<method>[^\s"]*) ?(?P<path>[^\s"]*))?'
)
_HAPROXY_TCP = _HAPROXY_START + r"(?P<Tw>-?\d+)/(?P<Tc>-?\d+)/\+?(?P<Tt>\d+) \+?(?P<bytes>\d+) (?P<state>\S*)"
# The first letter of the state is who ended the session: the Client, the Server, the Proxy, or in lower case
# a timeout. The second is when: at the Request, in the Queue, while Connecting, or waiting for Headers.
_HAPROXY_RULES = (
    empty_connections(matches("state", "^[Cc]R")),
    answered_by_the_proxy(matches("state", "^(LR|PR|.T)")),
    Rule(RowKind.TIMED_OUT, "timed out in the queue", matches("state", "^[scC]Q")),
    never_connected(matches("state", "^.[QC]")),
    timed_out(matches("state", "^[sc]H")),
    gave_up(matches("state", "^CH")),
)

# Istio adds three fields after the flags, and the cluster after the upstream host.
_ENVOY = (
    rf"^\[(?P<time>\d[^\]]+)\] {REQUEST} (?P<status>\d+) (?P<flags>\S+)"
    r'(?: (?P<details>\S+) \S+ "[^"]*"| "[^"]*" "[^"]*")?'
    r" (?P<bytes_received>\d+) (?P<bytes>\d+) (?P<duration>\d+|-) (?P<upstream_service_time>\d+|-)"
    r' "(?P<client>[^",]*)[^"]*"(?: "(?:[^"\\]|\\.)*" "[^"]*" "(?P<authority>[^"]*)" "(?P<upstream>[^"]*)"'
    r"(?: (?P<upstream_cluster>\S+))?)?"
)
_ENVOY_ALIASES = {
    "x_forwarded_for": "session",
    "x-forwarded-for": "session",
    "response_flags": "flags",
    "response_code_details": "details",
}
_HAS_A_METHOD = matches("method", "^[A-Z]")
_ENVOY_RULES = (
    Rule(
        RowKind.NO_WORK,
        "outbound calls, in a sidecar's log that has inbound requests too",
        matches("upstream_cluster", "^(outbound|Passthrough)")
        & matches("upstream_cluster", "^inbound").any(),
    ),
    Rule(
        RowKind.NO_WORK,
        "TCP connections, among requests of HTTP",
        status_is(0) & ~_HAS_A_METHOD & _HAS_A_METHOD.any(),
    ),
    never_connected(matches("flags", r"\b(UF|UH)\b")),  # the connection failed; no healthy upstream
    refused(matches("flags", r"\b(UO|RL|OM)\b")),  # a circuit breaker; a rate limit; the overload manager
    timed_out(matches("flags", r"\bUT\b") | (matches("flags", r"\b(SI|UMSDR)\b") & status_is(0))),
    gave_up(matches("flags", r"\bDC\b") & status_is(0)),
    answered_by_the_proxy(
        matches("flags", r"\b(NR|UAEX)\b")  # no route; not authorized
        | matches("details", "^(direct_response|cors_response|route_not_found)|_denied")
    ),
)

_ALB = (
    r"^(?:https?|h2|grpcs|wss?) (?P<time>\d\S+) \S+ (?P<client>\S+):\d+ (?P<target>\S+)"
    r" (?P<request_processing_time>[\d.-]+) (?P<target_processing_time>[\d.-]+)"
    r" (?P<response_processing_time>[\d.-]+) (?P<status>\S+) (?P<target_status>\S+) (?P<bytes_received>\d+)"
    rf" (?P<bytes>\d+) {REQUEST}(?:.* (?P<request_creation_time>\d{{4}}-[\d:.T-]+Z))?"
)
_ALB_TIMERS = [number(f"{part}_processing_time") for part in ("request", "target", "response")]
_ALB_LACKS_A_TIMER = pl.min_horizontal(_ALB_TIMERS) < 0  # it writes -1 where no target replied


def _alb_total_time() -> pl.Expr:
    def moment(column: str) -> pl.Expr:
        cell = pl.when(_ALB_LACKS_A_TIMER).then(column)
        return cell.str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="us", strict=False)

    by_the_clock = (moment("time") - moment("request_creation_time")).dt.total_microseconds() / 1e6
    by_the_timers = pl.sum_horizontal(_ALB_TIMERS, ignore_nulls=False)
    return pl.when(_ALB_LACKS_A_TIMER).then(by_the_clock).otherwise(by_the_timers)


def _cache_hits(column: str, pattern: str) -> Rule:
    advice = f"to plan the origin, leave them out with --where on `{column}`"
    return Rule(RowKind.DOUBTFUL, "hits in the cache", matches(column, pattern), advice)


def _cloudflare(duration: str, *has: str, mentions: str = "", unit: str | None = None) -> Format:
    return Format(
        "cloudflare", "a Cloudflare log", "start", "EdgeStartTimestamp", duration, unit,
        has=("EdgeStartTimestamp", *has), mentions=mentions,
        aliases={
            "ClientIP": "session", "EdgeResponseStatus": "status", "ClientRequestMethod": "method",
            "ClientRequestPath": "operation", "ClientRequestURI": "operation",
        },
        rules=(
            never_connected(status_is(521, 522, 523)),
            timed_out(status_is(524)),
            _cache_hits("CacheCacheStatus", "^(hit|stale|updating)$"),
        ),
    )  # fmt: skip


_EDGE_TIME = "EdgeEndTimestamp - EdgeStartTimestamp"
_FINER_THAN_SECONDS = r"\b1\d{12}(\d{6})?\b|:\d\d\.\d+Z"  # an epoch in ms or ns, or a time with decimals

FORMATS = (
    Format(
        "traefik", "a Traefik log", "start", "time", "duration", "ms", line=_TRAEFIK, rules=_TRAEFIK_RULES
    ),
    Format(
        "traefik", "a Traefik log", "start", "StartUTC", "Duration", "ns", has=("StartUTC", "Duration"),
        aliases={"ClientHost": "session", "DownstreamStatus": "status"}, rules=_TRAEFIK_RULES,
    ),
    *(
        Format(
            "haproxy", "an HAProxy log", "start", "time", total, "ms",
            wait="max(Tw, 0)", line=line, rules=_HAPROXY_RULES,
        )
        for total, line in (("Ta", _HAPROXY_HTTP), ("Tt", _HAPROXY_TCP))
    ),
    Format("envoy", "an Envoy log", "start", "time", "duration", "ms", line=_ENVOY, rules=_ENVOY_RULES),
    *(
        Format(
            "envoy", "an Envoy log", "start", time, "duration", "ms",
            has=(time, "duration", other), aliases=_ENVOY_ALIASES, rules=_ENVOY_RULES,
        )
        for time in ("start_time", "@timestamp")
        for other in ("response_flags", "upstream_cluster", "upstream_host")
    ),
    Format(
        "alb", "an AWS ALB log", "end", "time", "total_time", "s",
        line=_ALB, computed={"total_time": _alb_total_time()},
        rules=(answered_by_the_proxy(_ALB_LACKS_A_TIMER & (pl.col("target") == "-")),),
    ),
    Format(
        "cloudfront", "a CloudFront log", "end", None, "`time-taken`", "s",
        has=("x-edge-location", "time-taken"),
        rules=(gave_up(status_is(0)), _cache_hits("x-edge-result-type", "^Hit$")),
    ),
    # Cloudflare's times may be in whole seconds. A timer in milliseconds is then the better duration.
    _cloudflare(_EDGE_TIME, "EdgeEndTimestamp", mentions=_FINER_THAN_SECONDS),
    _cloudflare("OriginResponseDurationMs", "OriginResponseDurationMs"),
    _cloudflare("OriginResponseTime", "OriginResponseTime", unit="ns"),
    _cloudflare("EdgeTimeToFirstByteMs", "EdgeTimeToFirstByteMs"),
    _cloudflare(_EDGE_TIME, "EdgeEndTimestamp"),
    Format(
        "google-cloud", "a Google Cloud log", "start", "timestamp", "httpRequest.latency", "s",
        has=("timestamp", "httpRequest.latency"),
        aliases={"httpRequest.remoteIp": "session", "httpRequest.status": "status"},
        rules=(gave_up(status_is(0) | matches("jsonPayload.statusDetails", "^client_disconnected_before")),),
    ),
)  # fmt: skip
