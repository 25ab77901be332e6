"""The metrics of the `tokens` model."""

from dataclasses import replace
from functools import partial

from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Unit

_of_queue = partial(Metric, needs_stability=True)
_delay = partial(_of_queue, unit=Unit.TIME, is_law=True)

METRICS = Catalog(
    [
        Metric("throughput", Unit.RATE, "Requests served", "Requests admitted per unit of time."),
        Metric("utilization", Unit.SHARE, "Server load", "Admitted work over the servers' capacity."),
        Metric(
            "occupancy",
            Unit.SHARE,
            "Servers busy",
            "The share of the servers' time that is busy.",
            default=False,
        ),
        Metric(
            "session_loss",
            Unit.SHARE,
            "Sessions turned away",
            "The share of sessions that get no token: turned away, or gave up.",
        ),
        Metric(
            "admission_timeout",
            Unit.SHARE,
            "Sessions that give up",
            "The share of sessions that give up waiting for a token.",
        ),
        Metric(
            "admission_wait_probability",
            Unit.SHARE,
            "Sessions that wait",
            "The share that must wait for a token, of those not turned away.",
            needs_stability=True,
        ),
        Metric(
            "admission_wait",
            Unit.TIME,
            "Wait for a token",
            "Until a session has a token or gives up, of those not turned away.",
            needs_stability=True,
            is_law=True,
        ),
        Metric(
            "request_loss",
            Unit.SHARE,
            "Requests lost",
            "Lost over offered requests; a session that is turned away offers one.",
        ),
        Metric("sessions", Unit.COUNT, "Tokens held", "Tokens held, over time.", is_law=True),
        _of_queue("requests", Unit.COUNT, "Requests present", "Requests waiting or in service.", is_law=True),
        _delay("sojourn", label="Response time", meaning="Wait plus service, of any admitted request."),
        _delay("wait", label="Wait", meaning="From a request's arrival to the start of its service."),
        _delay("first_sojourn", label="First response", meaning="The sojourn of a session's first request."),
        _delay("later_sojourn", label="Later responses", meaning="The sojourn of its other requests."),
        _delay(
            "session_sojourn",
            label="Session length",
            meaning="From admission until the token is back and the request that was sent last has left.",
        ),
        Metric(
            "session_response",
            Unit.TIME,
            "Session response time",
            "Admission wait plus session sojourn, of those that got a token.",
            needs_stability=True,
            is_law=True,
        ),
        _of_queue(
            "session_request_time",
            Unit.TIME,
            "Responses of a session, summed",
            "The mean sum of the sojourns of a session's requests.",
        ),
        Metric("token_hold", Unit.TIME, "Token held for", "How long a session holds its token.", is_law=True),
        _of_queue("idle_probability", Unit.SHARE, "No request present", "The share of time with no request."),
        Metric("arrival_rate", Unit.RATE, "Sessions offered", "Sessions per unit of time, admitted or not."),
        Metric(
            "arrival_scv",
            Unit.NUMBER,
            "Session gaps, variability",
            "The squared coefficient of variation of the gaps between sessions; 1 for Poisson.",
        ),
        Metric(
            "arrival_correlation",
            Unit.NUMBER,
            "Session gaps, correlation",
            "The correlation of one gap between sessions with the next; 0 for Poisson.",
        ),
    ],
    main="sojourn",
    leading=("throughput", "utilization", "session_loss", "sessions_mean", "sojourn_mean", "*_p99"),
)

_OF_ADMISSION = ("admission_timeout", "admission_wait_probability", "admission_wait", "session_response")

WITHOUT_ADMISSION = Catalog(
    (metric for name, metric in METRICS.declared.items() if name not in _OF_ADMISSION),
    METRICS.main,
    absent=dict.fromkeys(_OF_ADMISSION, "sessions wait for a token only with `admission: {}`"),
    leading=METRICS.leading,
)
WITH_ADMISSION = Catalog(
    (
        replace(metric, label="Sessions lost") if name == "session_loss" else metric
        for name, metric in METRICS.declared.items()
    ),
    main="admission_wait",
    leading=(*METRICS.leading, "admission_wait_mean", "session_response_mean"),
)

_OF_A_LOG = (
    Metric("wait_probability", Unit.SHARE, "Have to wait", "The share of requests that wait.", default=False),
    Metric(
        "service_level",
        Unit.SHARE,
        "Answered in time",
        "The share that reach a server within `answer_within`.",
    ),
)


def with_log(catalog: Catalog) -> Catalog:
    return catalog.extended(_OF_A_LOG)
